"""A ground state as the solver meets it, with the further DMRG runs that it may need."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from tanspec._mpo.hamiltonian import analyse
from tanspec._mpo.model import definition
from tanspec._mpo.sectors import resolve_sector
from tanspec._mpo.sites import Electron, Fermion
from tanspec._progress import logger
from tanspec._resources import Resources
from tanspec._states.engine import checksum
from tanspec._states.interface import State
from tanspec._states.search import search
from tanspec._states.solved import Solved
from tanspec._states.tangent import Tangent


class Ground(State):
    def __init__(self, solved: Solved, mid_gap: float | None = None) -> None:
        self.solved, self.mid_gap = solved, mid_gap
        self.model, self.bond_dim = solved.model, solved.summary.bond_dim
        self.is_lowest = self.can_grow = not solved.summary.is_excited
        self.larger: dict[int, Ground] = {}  # by size; shared with the states in it

    @property
    def variance(self) -> float:
        return sum(self.solved.variances)

    @cached_property
    def checksum(self) -> int:
        return checksum(self.solved.bases)

    def tangent(self, resources: Resources | None = None) -> Tangent:
        return self.solved.tangent(resources)

    def grown(self, bond_dim: int, resources: Resources) -> Ground:
        if bond_dim not in self.larger:
            seed = self.solved.summary.seed
            self.adopt(
                Ground(
                    search(self.model, bond_dim, None, seed, start=self.solved, resources=resources)
                )
            )
        return self.larger[bond_dim]

    def adopt(self, grown: Ground) -> None:
        self.larger[grown.bond_dim], grown.larger = grown, self.larger

    def chemical_potential(self, resources: Resources) -> float:
        """(E_{N+1} - E_{N-1}) / 2, or 0 if only the parity is conserved."""
        if not self.solved.engine.reduced.group.fermions:
            return 0.0
        if self.mid_gap is None:
            seed = self.solved.summary.seed
            above, below = (
                min(
                    search(self.model, self.bond_dim, s, seed, resources=resources).summary.energy
                    for s in sectors
                )
                for sectors in [_reachable(self.solved, +1), _reachable(self.solved, -1)]
            )
            self.mid_gap = (above - below) / 2
            logger.info("mid-gap chemical potential: %.12g", self.mid_gap)
        return self.mid_gap

    def __reduce__(self) -> tuple[Any, ...]:
        return Ground, (self.solved, self.mid_gap)


def _reachable(state: Solved, change: int) -> list[dict[str, float]]:
    """The sectors that one more or one less fermion reaches, and that may lie lowest."""
    model, own = state.model, state.engine.reduced.sector
    candidates = [own | {"N": own["N"] + change}]
    for key in own.keys() & {"S", "Sz"}:
        kinds = {type(site) for site in model.sites}
        shifts = [-0.5, 0.5] * (Electron in kinds) + [0.0] * (Fermion in kinds)
        candidates = [candidates[0] | {key: own[key] + shift} for shift in shifts]
    sectors = [sector for sector in candidates if _exists(state, sector)]
    if not sectors:
        raise ValueError(
            f"there is no mid-gap chemical potential, since no fermion can be "
            f"{'added to' if change > 0 else 'removed from'} the sector {own}; "
            "give a number, such as mu=0.0"
        )
    if "Sz" in own and analyse(model.sites, definition(model).terms, "auto").symmetry.su2:
        # The smallest |Sz| holds a member of every multiplet that a larger one does.
        sectors.sort(key=lambda sector: -abs(sector["Sz"]))
        return list({sector["Sz"] % 1: sector for sector in sectors}.values())
    return sectors


def _exists(state: Solved, sector: dict[str, float]) -> bool:
    try:
        resolve_sector(state.model.sites, state.engine.reduced.group, sector)
    except ValueError:
        return False
    return True
