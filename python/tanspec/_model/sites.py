"""The local Hilbert spaces of a model, and the operators that act on them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from tanspec._runtime import checks as _checks

_MAX_SPIN = 50
_FIRST_CUTOFF, _MAX_BOSONS = 4, 255
SPIN_NAMES = ("Sx", "Sy", "Sz", "Sp", "Sm")

_Matrices = dict[str, NDArray[Any]]


class Site(ABC):
    """What `Spin`, `Electron` and the other sites have in common. Not for subclassing.

    >>> site = ts.sites.Spin(1)
    >>> isinstance(site, ts.sites.Site), site.dimension
    (True, 3)
    """

    _names: ClassVar[tuple[str, ...]]

    @property
    def dimension(self) -> int:
        """The number of states."""
        return sum(twice_spin + 1 for _, _, twice_spin in self._multiplets())

    @property
    def operators(self) -> tuple[str, ...]:
        """The names of its operators."""
        return self._names

    def matrix(self, name: str) -> NDArray[Any]:
        """The matrix [bra, ket] of the operator `name`, without a Jordan-Wigner string."""
        return self._matrices()[_checks.choice(f"an operator of {self}", name, self._names)]

    @abstractmethod
    def _multiplets(self) -> list[tuple[int, int, int]]:
        """(fermions, bosons, 2S) per multiplet. The basis lists them in turn, m descending."""

    @abstractmethod
    def _matrices(self) -> _Matrices:
        """All operators by name. Each is real or purely imaginary."""


@dataclass(frozen=True)
class Spin(Site):
    """A `spin` S from 1/2 to 50, with the basis m = S, S-1, .., -S and Sx, Sy, Sz, Sp, Sm.

    >>> ts.sites.Spin(1).matrix("Sz").diagonal()
    array([ 1.,  0., -1.])
    """

    spin: float = 0.5
    _names = SPIN_NAMES

    def __post_init__(self) -> None:
        twice_spin = _checks.twice_half_integer("spin", self.spin)
        if not 1 <= twice_spin <= 2 * _MAX_SPIN:
            raise ValueError(f"spin must be from 1/2 to {_MAX_SPIN}, not {self.spin}")
        object.__setattr__(self, "spin", twice_spin / 2)

    def _multiplets(self) -> list[tuple[int, int, int]]:
        return [(0, 0, round(2 * self.spin))]

    def _matrices(self) -> _Matrices:
        m = self.spin - np.arange(self.dimension)
        raising = np.diag(np.sqrt((self.spin - m[1:]) * (self.spin + m[1:] + 1)), 1)
        return _spin_matrices(raising, np.diag(m))


@dataclass(frozen=True)
class Electron(Site):
    """A spin-1/2 orbital, with the basis |0>, |up>, |dn>, Cdag_up Cdag_dn |0>.

    Its operators are C_up, C_dn, Cdag_up, Cdag_dn, N_up, N_dn, N, Sx, Sy, Sz, Sp and Sm.

    >>> ts.sites.Electron().matrix("N").diagonal()
    array([0., 1., 1., 2.])
    """

    _names = ("C_up", "C_dn", "Cdag_up", "Cdag_dn", "N_up", "N_dn", "N", *SPIN_NAMES)

    def _multiplets(self) -> list[tuple[int, int, int]]:
        return [(0, 0, 0), (1, 0, 1), (2, 0, 0)]

    def _matrices(self) -> _Matrices:
        up, down = np.zeros((2, 4, 4))
        up[0, 1] = up[2, 3] = down[0, 2] = 1.0
        down[1, 3] = -1.0
        n_up, n_down = up.T @ up, down.T @ down
        return {
            "C_up": up,
            "C_dn": down,
            "Cdag_up": up.T,
            "Cdag_dn": down.T,
            "N_up": n_up,
            "N_dn": n_down,
            "N": n_up + n_down,
            **_spin_matrices(up.T @ down, (n_up - n_down) / 2),
        }


@dataclass(frozen=True)
class TJ(Electron):
    """An orbital of the t-J model: an `Electron` with the basis |0>, |up>, |dn> alone.

    Each operator is projected on these states, so C and Cdag do not anticommute to 1 on one site.

    >>> ts.sites.TJ().matrix("N").diagonal()
    array([0., 1., 1.])
    """

    def _multiplets(self) -> list[tuple[int, int, int]]:
        return super()._multiplets()[:2]

    def _matrices(self) -> _Matrices:
        return {name: matrix[:3, :3] for name, matrix in super()._matrices().items()}


@dataclass(frozen=True)
class Fermion(Site):
    """A spinless fermion, with the basis |0>, |1> and the operators C, Cdag and N.

    >>> ts.sites.Fermion().matrix("Cdag")
    array([[0., 0.],
           [1., 0.]])
    """

    _names = ("C", "Cdag", "N")

    def _multiplets(self) -> list[tuple[int, int, int]]:
        return [(0, 0, 0), (1, 0, 0)]

    def _matrices(self) -> _Matrices:
        return {"C": np.eye(2, k=1), "Cdag": np.eye(2, k=-1), "N": np.diag([0.0, 1.0])}


@dataclass(frozen=True, init=False, repr=False)
class Boson(Site):
    """A site of 0 to `n_max` bosons, in that order, with the operators B, Bdag and N.

    `n_max` is at most 255. Without it, the cutoff is at least 4 and `grows` until states and
    spectra no longer depend on it.

    >>> ts.sites.Boson(2).matrix("N").diagonal()
    array([0., 1., 2.])
    >>> ts.sites.Boson()
    Boson(n_max=4, grows=True)
    """

    n_max: int
    grows: bool
    _names = ("B", "Bdag", "N")

    def __init__(self, n_max: int | None = None, *, grows: bool = False) -> None:
        cutoff = _FIRST_CUTOFF if n_max is None else _checks.integer("n_max", n_max, 1, _MAX_BOSONS)
        vars(self).update(n_max=cutoff, grows=_checks.boolean("grows", grows) or n_max is None)

    def __repr__(self) -> str:
        return f"Boson(n_max={self.n_max}{', grows=True' * self.grows})"

    def _multiplets(self) -> list[tuple[int, int, int]]:
        return [(0, n, 0) for n in range(self.n_max + 1)]

    def _matrices(self) -> _Matrices:
        n = np.arange(self.n_max + 1.0)
        lowering = np.diag(np.sqrt(n[1:]), 1)
        return {"B": lowering, "Bdag": lowering.T, "N": np.diag(n)}


def as_given(site: Site) -> Site:
    """The site before its cutoff grew."""
    return Boson() if isinstance(site, Boson) and site.grows else site


def multiplets_of(site: Site) -> list[tuple[int, int, int]]:
    return site._multiplets()


def _spin_matrices(raising: NDArray[Any], z: NDArray[Any]) -> _Matrices:
    lowering = raising.T
    return {
        "Sx": (raising + lowering) / 2,
        "Sy": (raising - lowering) / 2j,
        "Sz": z,
        "Sp": raising,
        "Sm": lowering,
    }


class RepeatedSites(tuple[Site, ...]):
    """The sites of one cell of an infinite lattice. Any running site number is an index."""

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(index if isinstance(index, slice) else index % len(self))
