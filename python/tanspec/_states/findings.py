"""What the search for a ground state has learnt beside the state."""

import math
from dataclasses import dataclass
from typing import NamedTuple


class SectorEnergy(NamedTuple):
    """The lowest energy seen in a sector. The true one lies below, by up to about `error`."""

    sector: dict[str, float]
    energy: float
    error: float
    bond_dim: int


@dataclass(frozen=True)
class Findings:
    warnings: tuple[str, ...] = ()
    energies: tuple[SectorEnergy, ...] = ()
    gap: float = math.inf  # to the next state of the sector that is no member, roughly
    is_mended: bool = False  # whether the sites were reordered without being asked

    @property
    def compared(self) -> set[str]:
        """The quantum numbers of which several values were tried."""
        pairs = {pair for row in self.energies for pair in row.sector.items()}
        return {key for key, value in pairs if value != self.energies[0].sector[key]}
