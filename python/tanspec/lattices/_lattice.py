"""Where the sites are, and which of them are neighbours."""

import copy
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec import _checks

MAX_SITES = 100_000

Bond = tuple[int, int]
Periods = tuple[int | None, ...]  # the length after which each axis wraps, if it does


class Lattice:
    """Sites at `positions` (n x dim, or n numbers), joined by `bonds` (pairs of site indices).

    The MPS visits the sites in the order given. A pair that is listed twice, in either
    direction, counts once. All directions are open.
    """

    def __init__(self, positions: ArrayLike, bonds: Iterable[Sequence[int]]) -> None:
        self._positions = _checked_positions(positions)
        self._bonds = _one_per_pair(_checked_bonds(bonds, len(self._positions)))
        self._periods: Periods = (None,) * self._positions.shape[1]

    @property
    def positions(self) -> NDArray[np.float64]:
        """The coordinates [site, direction], read-only."""
        view = self._positions.view()
        view.flags.writeable = False
        return view

    @property
    def bonds(self) -> tuple[Bond, ...]:
        """The pairs of neighbouring sites, each once."""
        return self._bonds

    def __len__(self) -> int:
        return len(self._positions)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Lattice)
            and type(self) is type(other)
            and (self._periods, self._bonds) == (other._periods, other._bonds)
            and np.array_equal(self._positions, other._positions)
        )

    def __hash__(self) -> int:
        return hash((len(self), self._periods, self._bonds))

    def __repr__(self) -> str:
        return f"<Lattice of {len(self)} sites and {len(self._bonds)} bonds>"

    def _next_nearest_bonds(self) -> tuple[Bond, ...]:
        """The pairs that share a neighbour but no bond."""
        neighbours: list[set[int]] = [set() for _ in range(len(self))]
        for i, j in self._bonds:
            neighbours[i].add(j)
            neighbours[j].add(i)
        pairs = (pair for group in neighbours for pair in combinations(sorted(group), 2))
        return _one_per_pair((i, j) for i, j in pairs if j not in neighbours[i])


class Chain(Lattice):
    """Sites at 0, 1, .., length - 1 with the bonds (i, i + 1); a ring if `periodic`."""

    def __init__(self, length: int, periodic: bool = False) -> None:
        length = _checks.integer("length", length, 1, MAX_SITES)
        periodic = _checks.boolean("periodic", periodic)
        super().__init__(np.arange(length), _chain_pairs(length, periodic, 1))
        self._periods = (length if periodic else None,)

    @property
    def length(self) -> int:
        """The number of sites."""
        return len(self)

    @property
    def periodic(self) -> bool:
        """Whether the last site is joined to the first."""
        return self._periods[0] is not None

    def __repr__(self) -> str:
        return f"Chain({self.length}{', periodic=True' if self.periodic else ''})"

    def _next_nearest_bonds(self) -> tuple[Bond, ...]:
        return _chain_pairs(self.length, self.periodic, 2)


class Cylinder(Lattice):
    """A square lattice, open in x and periodic in y, with site = x * width + y.

    A pair of sites has one bond at most, so width 2 is a ladder with single rungs.
    """

    def __init__(self, length: int, width: int) -> None:
        self._length = _checks.integer("length", length, 1, MAX_SITES)
        self._width = _checks.integer("width", width, 1, MAX_SITES)
        size = _checks.integer("length * width", self._length * self._width, 1, MAX_SITES)
        positions = np.column_stack(np.divmod(np.arange(size), self._width))
        super().__init__(positions, self._pairs([(0, 1), (1, 0)]))
        self._periods = (None, self._width)

    @property
    def length(self) -> int:
        """The number of sites along the open direction x."""
        return self._length

    @property
    def width(self) -> int:
        """The number of sites around the periodic direction y."""
        return self._width

    def __repr__(self) -> str:
        return f"Cylinder({self._length}, {self._width})"

    def _next_nearest_bonds(self) -> tuple[Bond, ...]:
        return self._pairs([(1, 1), (1, -1)]) if self._width > 1 else ()

    def _pairs(self, steps: list[tuple[int, int]]) -> tuple[Bond, ...]:
        width = self._width
        return _one_per_pair(
            (x * width + y, (x + dx) * width + (y + dy) % width)
            for x in range(self._length)
            for y in range(width)
            for dx, dy in steps
            if x + dx < self._length
        )


def periods_of(lattice: Lattice) -> Periods:
    return lattice._periods


def with_periods(lattice: Lattice, periods: Iterable[int | None]) -> Lattice:
    """The same sites and bonds, wrapped along some axes. 0 and None leave an axis open."""
    wrapped = copy.copy(lattice)
    wrapped._periods = tuple(period or None for period in periods)
    return wrapped


def next_nearest_bonds(lattice: Lattice) -> tuple[Bond, ...]:
    return lattice._next_nearest_bonds()


def displacement(lattice: Lattice, origin: int, target: int) -> NDArray[np.float64]:
    """The vector from one site to another, the short way round in periodic directions."""
    step: NDArray[np.float64] = lattice.positions[target] - lattice.positions[origin]
    for direction, period in enumerate(lattice._periods):
        if period is not None and abs(step[direction]) > period / 2:
            step[direction] -= np.copysign(period, step[direction])
    return step


def checked_lattice(lattice: object) -> Lattice:
    """The argument, if it is a lattice."""
    if not isinstance(lattice, Lattice):
        raise ValueError(
            f"lattice must be a Chain, Cylinder or Lattice, not {_checks.shown(lattice)}"
        )
    return lattice


def checked_vector(lattice: Lattice, name: str, value: object) -> NDArray[Any]:
    """A momentum, direction or polarisation: one number for each direction of the lattice."""
    vector, dimension = np.atleast_1d(_checks.finite_array(name, value)), len(lattice._periods)
    if vector.shape != (dimension,):
        raise ValueError(
            f"{name} must have one component for each of the lattice's {dimension} direction(s), "
            f"not {_checks.shown(value)}"
        )
    return vector


def _chain_pairs(length: int, periodic: bool, distance: int) -> tuple[Bond, ...]:
    count = length if periodic else length - distance
    return _one_per_pair((i, (i + distance) % length) for i in range(count))


def _one_per_pair(pairs: Iterable[Bond]) -> tuple[Bond, ...]:
    """The first mention of each pair of distinct sites, in its own direction."""
    first: dict[Bond, Bond] = {}
    for i, j in pairs:
        if i != j:
            first.setdefault((min(i, j), max(i, j)), (i, j))
    return tuple(first.values())


def _checked_positions(positions: Any) -> NDArray[np.float64]:
    try:
        count = len(positions)
    except (TypeError, OverflowError):
        raise ValueError(
            f"positions must list one position per site, not {_checks.shown(positions)}"
        ) from None
    _checks.integer("the number of positions", count, 1, MAX_SITES)
    array = _checks.real_array("positions", positions)
    if array.ndim > 2 or array.size == 0:
        raise ValueError(f"positions must have the shape (n,) or (n, dim), not {array.shape}")
    return array.reshape(count, -1)


def _checked_bonds(bonds: object, size: int) -> list[Bond]:
    if not isinstance(bonds, Iterable):
        raise ValueError(f"bonds must list pairs of sites, not {_checks.shown(bonds)}")
    checked = []
    for bond in bonds:
        try:
            i, j = bond
        except (TypeError, ValueError):
            raise ValueError(f"a bond must be a pair of sites, not {_checks.shown(bond)}") from None
        i, j = (_checks.integer("a site of a bond", site, 0, size - 1) for site in (i, j))
        if i == j:
            raise ValueError(f"the bond ({i}, {j}) joins a site to itself; remove it")
        checked.append((i, j))
    return checked
