"""The systems measured, described so that every program can build them."""

import math
from dataclasses import dataclass, replace
from itertools import combinations

HUBBARD_T, HUBBARD_U = 1.68, 12.6
XXZ_JZ = 0.5
FLUX = 1.0  # the angle through the cylinder


@dataclass(frozen=True)
class Workload:
    model: str  # heisenberg, xxz, haldane-shastry, hubbard, or flux: Hubbard with complex hopping
    length: int
    bond_dim: int  # multiplets; states for xxz, which has U(1) only
    width: int = 1
    grown_from: int = 0  # if set, a few sweeps from that bond dimension serve for timing
    holes: int = 0  # in a Hubbard model

    @property
    def sites(self) -> int:
        return self.length * self.width

    @property
    def label(self) -> str:
        shape = f"{self.length}x{self.width}" if self.width > 1 else self.length
        return f"{self.model}-{shape}-D{self.bond_dim}"

    @property
    def fixed(self) -> dict[str, object]:
        """The options of `ground_state` that pose the problem which the peers are given."""
        sector = {"Sz": 0} if self.model == "xxz" else {"S": 0}
        if self.model in ("hubbard", "flux"):
            sector["N"] = self.sites - self.holes
        return {"sector": sector, "order": range(self.sites), "average": False}

    @property
    def is_short_ranged(self) -> bool:
        return self.model in ("heisenberg", "xxz")

    @property
    def tolerance(self) -> float:
        """Energies this close count as equal. On the cylinder, truncation costs more."""
        return 1e-3 if self.model == "hubbard" else 1e-8

    def couplings(self) -> list[tuple[int, int, float]]:
        """(i, j, J) of each exchange, or (i, j, t) of each hopping."""
        n, width = self.sites, self.width
        if self.model == "haldane-shastry":
            return [
                (i, j, (math.pi / n / math.sin(math.pi * (j - i) / n)) ** 2)
                for i, j in combinations(range(n), 2)
            ]
        pairs = {(i, i + width) for i in range(n - width)}
        if width > 1:
            pairs |= {tuple(sorted((i, i - i % width + (i + 1) % width))) for i in range(n)}
        return [(i, j, HUBBARD_T if self.model == "hubbard" else 1.0) for i, j in sorted(pairs)]

    def shrunk(self) -> "Workload":
        length, width = (2, 3) if self.width > 1 else (12, 1)
        bond_dim = 24 if self.grown_from else 16
        return replace(
            self, length=length, width=width, bond_dim=bond_dim, grown_from=self.grown_from and 16
        )


WORKLOADS = {
    "heisenberg-128": Workload("heisenberg", 64, 128),
    "heisenberg-256": Workload("heisenberg", 64, 256),
    "heisenberg-512": Workload("heisenberg", 64, 512),
    "haldane-shastry-256": Workload("haldane-shastry", 40, 256),
    "haldane-shastry-700": Workload("haldane-shastry", 40, 700, grown_from=256),
    "hubbard-500": Workload("hubbard", 10, 500, width=4),
    "hubbard-1000": Workload("hubbard", 10, 1000, width=4, grown_from=500),
    "hubbard-2000": Workload("hubbard", 10, 2000, width=4, grown_from=1000),
    "xxz-128": Workload("xxz", 128, 128),
    "flux-300": Workload("flux", 6, 300, width=4),
}


# Each model at a small and a large size.
STANDARD = tuple(
    name for name in WORKLOADS if name not in ("heisenberg-256", "hubbard-2000", "flux-300")
)


def smaller(workload: Workload) -> Workload:
    """The workload that this one is grown from."""
    wanted = replace(workload, bond_dim=workload.grown_from, grown_from=0)
    return next((w for w in WORKLOADS.values() if w.label == wanted.label), wanted)
