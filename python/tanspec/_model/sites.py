"""The local Hilbert spaces of a model, and the operators that act on them."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import lru_cache, reduce
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike, NDArray

from tanspec._model.matrices import (
    Matrix,
    are_equal,
    checked_matrices,
    cleaned,
    summary,
    with_adjoints,
)
from tanspec._model.names import SPIN_NAMES, adjoint_name, exponent_of, plain_names, summands
from tanspec._runtime import checks as _checks

_MAX_SPIN = 50
_FIRST_CUTOFF, _MAX_BOSONS = 4, 255
_LARGEST_CHARGE = 255  # of a state of a custom site

_Matrices = dict[str, Matrix]
_Site = TypeVar("_Site", bound="Site")


class Numbers(NamedTuple):
    """Of each basis state of a site. Where fermions are not counted, they are their parity."""

    fermions: NDArray[np.int64]
    bosons: NDArray[np.int64]
    twice_sz: NDArray[np.int64]


@dataclass(frozen=True, init=False, repr=False)
class Site(ABC):
    """What `Spin`, `Electron` and the other sites have in common. For a new kind, see `Custom`.

    >>> site = ts.sites.Spin(1)
    >>> isinstance(site, ts.sites.Site), site.dimension
    (True, 3)
    """

    # Sites are compared by this, and checkpoints know them by it.
    _summary: str = field(default="", init=False, repr=False)
    _given: ClassVar[_Matrices] = {}  # `_with_matrices` gives a site its own
    _names: ClassVar[tuple[str, ...]] = ()

    @property
    def dimension(self) -> int:
        """The number of states."""
        return sum(twice_spin + 1 for _, _, twice_spin in self._multiplets())

    @property
    def operators(self) -> tuple[str, ...]:
        """The names of its operators. Each also has its adjoint, as "Xdag" is that of "X"."""
        return (*self._names, *self._given)

    def matrix(self, name: str) -> NDArray[Any]:
        """The matrix [bra, ket] of the operator `name`, without a Jordan-Wigner string."""
        if not (isinstance(name, str) and has_operator(self, name)):
            _checks.choice(f"an operator of {self}", name, self.operators)
        return _matrix(self, name).copy()

    def with_operators(self, operators: Mapping[str, ArrayLike]) -> Self:
        """The same site with further `operators`, which map new names to matrices in its basis.

        The site keeps all its symmetries, whatever the matrices are.

        >>> site = ts.sites.Spin(1).with_operators({"P": np.diag([-1, 1, -1])})
        >>> site.operators
        ('Sx', 'Sy', 'Sz', 'Sp', 'Sm', 'P')
        """
        if as_given(self) is not self:
            raise ValueError("a matrix cannot grow with the cutoff of the bosons; name n_max")
        added = checked_matrices(operators, self.dimension)
        if taken := [name for name in added if name in self.operators]:
            raise ValueError(f"{self} already has the operator {taken[0]!r}; choose another name")
        return _with_matrices(copy.copy(self), {**self._given, **added})

    def __repr__(self) -> str:
        further = f".with_operators({self._summary})" if self._given else ""
        return f"{type(self).__name__}({self._arguments()}){further}"

    def _arguments(self) -> str:
        return ", ".join(f"{f.name}={getattr(self, f.name)}" for f in fields(self) if f.repr)

    @abstractmethod
    def _multiplets(self) -> list[tuple[int, int, int]]:
        """(fermions, bosons, 2S) per multiplet. The basis lists them in turn, m descending."""

    def _twice_sz(self) -> list[int]:
        return [m for *_, spin in self._multiplets() for m in range(spin, -spin - 1, -2)]

    def _charges(self) -> tuple[str, ...]:
        """The operators whose sums over the sites may be conserved."""
        return tuple(name for name in ("N", "Sz") if name in self._names)

    def _matrices(self) -> _Matrices:
        """Those of `_names`. Each is real or purely imaginary, and has a rank of 1 at most."""
        return {}


@dataclass(frozen=True, repr=False)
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


@dataclass(frozen=True, repr=False)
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


@dataclass(frozen=True, repr=False)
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


@dataclass(frozen=True, repr=False)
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

    def _arguments(self) -> str:
        return f"n_max={self.n_max}{', grows=True' * self.grows}"

    def _multiplets(self) -> list[tuple[int, int, int]]:
        return [(0, n, 0) for n in range(self.n_max + 1)]

    def _matrices(self) -> _Matrices:
        n = np.arange(self.n_max + 1.0)
        lowering = np.diag(np.sqrt(n[1:]), 1)
        return {"B": lowering, "Bdag": lowering.T, "N": np.diag(n)}


@dataclass(frozen=True, init=False, repr=False)
class Custom(Site):
    """A site of 2 to 256 states, whose `operators` map names to matrices [bra, ket].

    The matrices may be complex, and need not be Hermitian. The adjoint of "X" is "Xdag", and that
    of "C_up" is "Cdag_up", whether you give it or not.

    `parity` lists 1 for each state with an odd number of fermions, and 0 for the others. Operators
    that change it anticommute between sites.

    `charges` maps names to the value of each state, in multiples of 1/2. Each becomes an operator
    too, and a quantum number of every model that conserves its sum. "Sz" adds to that of other
    sites, and "N" to their fermions if the site has a `parity`, or else to their bosons. Beside
    fermions, "Nb" counts bosons.

    Two sites of the Ising chain in a field:

    >>> qubit = ts.sites.Custom({"X": [[0, 1], [1, 0]], "Z": [[1, 0], [0, -1]]})
    >>> model = ts.Model(ts.Chain(2), qubit)
    >>> model.add(-3.0, ("Z", 0), ("Z", 1))
    >>> model.add(-2 * (ts.Operator("X", 0) + ts.Operator("X", 1)))
    >>> round(ts.ground_state(model).energy, 6)
    -5.0
    """

    parity: tuple[int, ...] | None
    _counted: tuple[str, ...]

    def __init__(
        self,
        operators: Mapping[str, ArrayLike],
        *,
        charges: Mapping[str, ArrayLike] | None = None,
        parity: ArrayLike | None = None,
    ) -> None:
        matrices = checked_matrices(operators)
        count = len(next(iter(matrices.values())))
        odd = None if parity is None else _checked_parity(parity, count)
        counters = {} if charges is None else _checked_charges(charges, count, odd)
        for name in matrices.keys() & counters.keys():
            if not are_equal(matrices[name], counters[name]):
                raise ValueError(f"the operator {name!r} must have the charge {name!r} as diagonal")
        vars(self).update(parity=odd, _counted=tuple(sorted(counters)))
        _with_matrices(self, matrices | counters)

    @property
    def dimension(self) -> int:
        """The number of states."""
        return len(next(iter(self._given.values())))

    @property
    def charges(self) -> dict[str, list[float]]:
        """The value of each charge in each state."""
        return {name: self._given[name].diagonal().tolist() for name in self._counted}

    def __repr__(self) -> str:
        charges = f", charges=<{' '.join(self._counted)}>" if self._counted else ""
        return f"Custom({self._summary}{charges}{f', parity={self.parity}' * bool(self.parity)})"

    def _multiplets(self) -> list[tuple[int, int, int]]:
        """Rotations of the spin are not known, so each state stands alone."""
        charges, none = self.charges, [0] * self.dimension
        fermions = charges.get("N", self.parity) if self.parity else none
        bosons = charges.get("Nb" if self.parity else "N", none)
        return [(int(f), int(b), 0) for f, b in zip(fermions, bosons, strict=True)]

    def _twice_sz(self) -> list[int]:
        return [round(2 * value) for value in self.charges.get("Sz", [0] * self.dimension)]

    def _charges(self) -> tuple[str, ...]:
        return self._counted


def _checked_parity(parity: object, count: int) -> tuple[int, ...]:
    values = _checks.entries(parity)
    if len(values) != count or not all(np.isscalar(each) and each in (0, 1) for each in values):
        raise ValueError(
            f"parity must list 0 (even) or 1 (odd) for each of the {count} states, "
            f"not {_checks.shown(parity)}"
        )
    return tuple(int(each == 1) for each in values)


def _checked_charges(charges: object, count: int, parity: tuple[int, ...] | None) -> _Matrices:
    """The charges as diagonal operators."""
    if not isinstance(charges, Mapping):
        raise ValueError(
            "charges must map names to the value of each state, as in {'N': [0, 1]}, "
            f"not {_checks.shown(charges)}"
        )
    counters = {}
    for name, given in charges.items():
        values = _checks.real_array(f"the charge {_checks.shown(name)}", given)
        if values.shape != (count,) or (values % 0.5).any() or max(abs(values)) > _LARGEST_CHARGE:
            raise ValueError(
                f"the charge {name!r} needs a multiple of 1/2 for each of the {count} states, up "
                f"to {_LARGEST_CHARGE} in size, not {_checks.shown(given)}"
            )
        if name in ("S", "parity") or (name == "Nb" and not parity):
            raise ValueError(f"{name!r} cannot name a charge of this site; choose another name")
        if name in ("N", "Nb") and ((values % 1).any() or values.min() < 0):
            raise ValueError(f"the charge {name!r} counts particles, from 0; choose another name")
        if name == "N" and parity and (values % 2 != parity).any():
            raise ValueError("the charge 'N' counts fermions, so it must be odd where parity is 1")
        counters[name] = np.diag(values)
    return checked_matrices(counters) if counters else {}


def _with_matrices(site: _Site, matrices: _Matrices) -> _Site:
    """Completes a site that is being made."""
    vars(site).update(_given=matrices, _summary=summary(matrices))
    for name in matrices:
        if parity_of(site, name) is None:
            raise ValueError(
                f"the operator {name!r} changes the fermion parity with some of its entries, and "
                "keeps it with others; give the two parts a name each"
            )
    return site


def as_given(site: Site) -> Site:
    """The site before its cutoff grew."""
    return Boson() if isinstance(site, Boson) and site.grows else site


def kind_of(site: Site) -> Site:
    """A built-in site without its further operators."""
    return _with_matrices(copy.copy(site), {}) if site._given and site._names else site


def given_matrices(site: Site) -> Mapping[str, Matrix]:
    return site._given


def is_built_in(site: Site, name: str) -> bool:
    """Whether the operator is one of the site's own, so that its name tells what it does."""
    return name in site._names


def multiplets_of(site: Site) -> list[tuple[int, int, int]]:
    return site._multiplets()


def charges_of(site: Site) -> tuple[str, ...]:
    return site._charges()


@lru_cache(maxsize=1024)
def numbers_of(site: Site) -> Numbers:
    fermions, bosons, spins = np.array(site._multiplets()).T
    columns = np.repeat(fermions, spins + 1), np.repeat(bosons, spins + 1), site._twice_sz()
    return Numbers(*(_checks.read_only(np.array(each, np.int64)) for each in columns))


def can_rotate(site: Site) -> bool:
    """Whether its spin, if it has one, comes in known multiplets."""
    return "Sz" in site._names or "Sz" not in site.operators


@lru_cache(maxsize=1024)
def modes_of(site: Site) -> dict[str, int]:
    """The operators that remove a fermion, each with its spin index. Spinless ones count as up."""
    names = site._names or _table(site)
    spins = {"C_up": 0, "C_dn": 1} if "C_up" in names else {"C": 0}
    return {name: spin for name, spin in spins.items() if name in names and parity_of(site, name)}


def is_canonical(site: Site) -> bool:
    """Whether C and Cdag anticommute to 1 for each of its modes."""
    removers = [_matrix(site, name) for name in modes_of(site)]
    return all(are_equal(np.eye(len(c)), c @ c.conj().T + c.conj().T @ c) for c in removers)


def has_operator(site: Site, name: str) -> bool:
    return name in site._names or all(each in _table(site) for each in plain_names(name))


def own_name(site: Site, name: str) -> str:
    """The name, but "X" for the adjoint of a Hermitian X."""
    return name if name in site._names else _own_name(site, name)


@lru_cache(maxsize=4096)
def _own_name(site: Site, name: str) -> str:
    other = adjoint_name(name)
    is_alias = name not in site._given and other in site._given
    return other if is_alias and are_equal(_matrix(site, name), _matrix(site, other)) else name


def parity_of(site: Site, name: str) -> int | None:
    """1 for a fermion operator, 0 for one that keeps the parity, and None for a sum of both."""
    return name[0] == "C" if name in site._names else _parity(site, name)


@lru_cache(maxsize=4096)
def _parity(site: Site, name: str) -> int | None:
    changes = set(changes_of(_matrix(site, name), numbers_of(site).fermions) % 2) or {0}
    return int(changes.pop()) if len(changes) == 1 else None


def changes_of(matrix: Matrix, values: NDArray[np.int64]) -> NDArray[np.int64]:
    """The distinct amounts by which a matrix changes the `values` of the states."""
    bras, kets = np.nonzero(matrix)
    return np.unique(values[bras] - values[kets])


@lru_cache(maxsize=256)
def _table(site: Site) -> _Matrices:
    return with_adjoints(site._matrices() | dict(site._given))


@lru_cache(maxsize=256)
def _matrix(site: Site, name: str) -> Matrix:
    if name.isidentifier():
        return _table(site)[name]
    with np.errstate(all="ignore"):  # what overflows is refused as it is cleaned
        if exponent := exponent_of(name):
            if parity_of(site, exponent) != 0:
                raise ValueError(f"the exponent of {name} must keep the fermion parity")
            return cleaned(name, scipy.linalg.expm(_matrix(site, exponent)))
        products = (
            reduce(np.matmul, (_matrix(site, each) for each in names), np.eye(site.dimension))
            * value
            for value, names in summands(name)
        )
        return cleaned(name, reduce(np.add, products))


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
