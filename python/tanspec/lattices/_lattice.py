"""Where the sites are, and which of them are neighbours: as listed, or by tiling a cell."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from itertools import combinations, count, product
from operator import length_hint
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec.lattices import _cell, _drawing
from tanspec.lattices._cell import CellBond, UnitCell, reversed_bond
from tanspec.lattices._periods import Periods, Zone

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SITES = 100_000
_MAX_BONDS = 5_000_000
_DRAWN_CELLS = 4  # of an infinite lattice

_LINE = UnitCell([[1]], None, {"x": [(0, 0, (1,))]})
_SQUARE = UnitCell(np.eye(2), None, {"x": [(0, 0, (1, 0))], "y": [(0, 0, (0, 1))]})
_POINTS: dict[int, dict[str, tuple[int, ...]]] = {  # without a cell: by dimension, in units of pi
    1: {"Gamma": (0,), "Pi": (1,)},
    2: {"Gamma": (0, 0), "X": (1, 0), "Y": (0, 1), "Pi": (1, 1), "M": (1, 1)},
}

Bond = tuple[int, int]
Link = tuple[int, int, int]  # two sites, and which bond of the cell joins them
_Integers = NDArray[np.int64]


class Lattice:
    """Sites at `positions` (n x dim, or n numbers), joined by `bonds` (pairs of site indices).

    The MPS visits the sites in the order given. A pair that is listed twice, in either
    direction, counts once. `periods` lists the vectors by which the lattice wraps; without
    them all directions are open.

    >>> triangle = ts.Lattice([(0, 0), (1, 0), (0.5, 0.87)], [(0, 1), (1, 2), (2, 0)])
    >>> triangle
    <Lattice of 3 sites and 3 bonds>
    """

    _tiling: Tiling | None = None

    def __init__(
        self, positions: ArrayLike, bonds: Iterable[Sequence[int]], periods: ArrayLike | None = None
    ) -> None:
        self._positions = _checked_positions(positions)
        self._bonds = one_per_pair(checked_bonds(bonds, len(self._positions)))
        self._periods = Periods([] if periods is None else periods, self._positions.shape[1])

    @property
    def positions(self) -> NDArray[np.float64]:
        """The coordinates [site, direction], read-only; of one cell if the lattice is infinite."""
        return _checks.read_only(self._positions.view())

    @property
    def bonds(self) -> tuple[Bond, ...]:
        """The pairs of neighbouring sites, each once; if infinite, those that begin in cell 0."""
        return self._bonds

    @property
    def is_infinite(self) -> bool:
        """Whether its sites are one cell of an endless row, where j lies in cell j // len(self)."""
        return self._tiling is not None and self._tiling.is_infinite

    @property
    def translation(self) -> Reals:
        """The vector from one cell of an infinite lattice to the next."""
        if self._tiling is None or not self.is_infinite:
            raise ValueError(f"{self!r} is finite, so no translation repeats it")
        return np.asarray(self._tiling.layers * self._tiling.cell.vectors[0])

    @property
    def periods(self) -> Reals:
        """The vectors [period, direction] by which the lattice wraps."""
        return self._periods.vectors.copy()

    @property
    def cell(self) -> UnitCell | None:
        """The unit cell; None for a lattice that was given site by site."""
        return self._tiling.cell if self._tiling else None

    @property
    def tiling(self) -> Tiling | None:
        """The `cell`, `edges`, `periodic` and `atoms` that `tile` took, and the `cells` it placed.

        `edges` and `cells` are rows of whole lattice vectors. None if `cell` is None.
        """
        return copy.deepcopy(self._tiling, {id(self.cell): self.cell})

    @property
    def points(self) -> dict[str, Reals]:
        """The momenta that have names, such as "Gamma"."""
        dimension = self._positions.shape[1]
        named = _POINTS.get(dimension, {"Gamma": (0,) * dimension, "Pi": (1,) * dimension})
        return {name: np.pi * np.array(point) for name, point in named.items()}

    def enlarged(self, cells: int) -> Lattice:
        """The same infinite lattice, repeated only after so many of its `cells`.

        The sites keep their numbers, and the momenta their names.

        >>> ts.Chain(np.inf).enlarged(2).bonds
        ((0, 1), (1, 2))
        """
        if not self.is_infinite or not isinstance(twin := copy.copy(self), Tiled):
            raise ValueError(f"{self!r} is finite, so it has no repeated cell to enlarge")
        old = twin._tiling
        layers = old.layers * _checks.integer("cells", cells, 1, MAX_SITES)
        tiling = Tiling(old.cell, old.listed_edges, old.periodic.tolist(), old.atoms, layers)
        Tiled.__init__(twin, tiling)
        return twin

    def position(self, sites: ArrayLike) -> Reals:
        """The coordinates [.., direction] of `sites`, whose numbers run on if it is infinite."""
        if (numbers := np.asarray(sites)).dtype.kind not in "iu":
            raise ValueError(f"sites must be whole numbers, not {_checks.shown(sites)}")
        cells, places = np.divmod(numbers, len(self))
        if self.is_infinite:
            return np.asarray(self._positions[places] + cells[..., None] * self.translation)
        if cells.any():
            raise ValueError(f"sites must be from 0 to {len(self) - 1}, not {_checks.shown(sites)}")
        return np.array(self._positions[places])

    def neighbours(self, which: int | str | Sequence[Any] = 1) -> tuple[Bond, ...]:
        """The pairs of sites that form one kind of bond.

        `which` is a shell (1 is the nearest), the name of a class of bonds, or one bond (atom,
        atom, offset) that stands for its copies. Unlike `bonds`, it lists a pair twice if two such
        bonds join it round a short period.
        """
        tiling = tiling_of(self, "named bonds")
        links = tiling.links(_cell.selected_bonds(tiling.cell, which))
        return tuple((i, j) for i, j, _ in links if i != j)

    def shortest(self, steps: ArrayLike) -> Reals:
        """The `steps` [.., direction], each taken the short way round the periodic directions."""
        return self._periods.shortest(self._vectors("steps", steps))

    def nearest_allowed(self, k: ArrayLike) -> Reals:
        """The momenta that the periodic directions allow, nearest to each `k` [.., direction]."""
        return self._periods.nearest_allowed(self._vectors("k", k))

    def brillouin_zone(self) -> Reals:
        """The corners [corner, direction] of the first zone, in the directions of the tiling."""
        return self._zone().corners()

    def momentum_cuts(self) -> Reals:
        """The allowed lines [cut, end, direction] in the zone. On a torus, both ends are equal."""
        if (cuts := self._zone().cuts(self.periods)) is None:
            raise ValueError(
                "this lattice is open in several directions, so its momenta do not lie on lines"
            )
        return cuts

    def draw(self, ax: Axes | None = None) -> Axes:
        """Plot the sites and bonds. A bond across a seam ends on a hollow image of its site.

        It draws into `ax`, or into a new figure, and returns the axes. Of an infinite lattice it
        draws the first few cells.
        """
        if self.is_infinite:
            reach = max(map(max, self._bonds), default=0) // len(self)
            return piece_of(self, _DRAWN_CELLS + reach).draw(ax)
        named = _cell.classes_of(self.cell) if self.cell else {}
        groups = {name: self.neighbours(name) for name in named} or {"": self._bonds}
        lines = {name: self._lines(bonds) for name, bonds in groups.items()}
        ends = self._positions[[j for bonds in groups.values() for _, j in bonds]]
        drawn = np.concatenate(list(lines.values()))
        seams = drawn[~np.isclose(drawn[:, 1], ends).all(axis=1)]
        axes: Axes = _drawing.draw_sites(self._positions, lines, seams, ax)
        return axes

    def draw_zone(self, ax: Axes | None = None) -> Axes:
        """Plot the first Brillouin zone with its named points and its allowed momenta.

        It draws into `ax`, or into a new figure, and returns the axes.
        """
        zone = self._zone()
        axes: Axes = _drawing.draw_zone(zone.edges(), zone.cuts(self.periods), self.points, ax)
        return axes

    def __len__(self) -> int:
        return len(self._positions)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Lattice)
            and (self._bonds, self.cell) == (other._bonds, other.cell)
            and self.is_infinite == other.is_infinite
            and np.array_equal(self.periods, other.periods)
            and np.array_equal(self._positions, other._positions)
        )

    def __hash__(self) -> int:
        return hash((len(self), self._bonds))

    def __repr__(self) -> str:
        size = f"{len(self)} sites and {len(self._bonds)} bonds"
        return f"<Infinite lattice, {size} a cell>" if self.is_infinite else f"<Lattice of {size}>"

    def _vectors(self, name: str, value: ArrayLike) -> Reals:
        array, dimension = _checks.real_array(name, value), self._positions.shape[1]
        if array.shape[-1:] != (dimension,):
            raise ValueError(f"{name} must have the shape [.., {dimension}], not {array.shape}")
        return array

    def _zone(self) -> Zone:
        return Zone(tiling_of(self, "a Brillouin zone").translations)

    def _lines(self, bonds: Sequence[Bond]) -> Reals:
        ends: Reals = self._positions[np.array(bonds, int).reshape(-1, 2)]
        ends[:, 1] = ends[:, 0] + self._periods.shortest(ends[:, 1] - ends[:, 0])
        return ends

    def _next_nearest_bonds(self) -> tuple[Bond, ...]:
        """The pairs that share a neighbour but no bond."""
        neighbours: list[set[int]] = [set() for _ in range(len(self))]
        for i, j in self._bonds:
            neighbours[i].add(j)
            neighbours[j].add(i)
        paths = sum(math.comb(len(group), 2) for group in neighbours)
        _checks.integer("the number of paths of two bonds", paths, 0, _MAX_BONDS)
        pairs = (pair for group in neighbours for pair in combinations(sorted(group), 2))
        return one_per_pair((i, j) for i, j in pairs if j not in neighbours[i])


class Tiled(Lattice):
    """What `tile` returns."""

    _tiling: Tiling

    def __init__(self, tiling: Tiling) -> None:
        super().__init__(tiling.positions, (), tiling.periods)
        self._tiling, self._bonds = tiling, _pairs_of(tiling.links(tiling.cell.bonds))
        _checks.integer("the number of bonds", len(self._bonds), 0, _MAX_BONDS)

    @property
    def points(self) -> dict[str, Reals]:
        """The momenta that have names, such as "Gamma"."""
        return _cell.named_points(self._tiling.cell)

    @property
    def _enlargement(self) -> str:
        return f".enlarged({self._tiling.layers})" * (self._tiling.layers > 1)

    def _next_nearest_bonds(self) -> tuple[Bond, ...]:
        """The first shell that holds none of the bonds."""
        cell = self._tiling.cell
        joined = {min(bond, reversed_bond(bond)) for bond in cell.bonds}
        shells = (_cell.shell_bonds(cell, shell) for shell in count(1))
        free = next(s for s in shells if joined.isdisjoint(min(b, reversed_bond(b)) for b in s))
        return _pairs_of(self._tiling.links(free))


class Chain(Tiled):
    """A row of `length` sites at 0, 1, .., with the bonds (i, i + 1); a ring if `periodic`.

    >>> ts.Chain(3, periodic=True).bonds
    ((0, 1), (1, 2), (2, 0))

    With the length `math.inf`, one site is repeated without end:

    >>> ts.Chain(np.inf).bonds
    ((0, 1),)
    """

    def __init__(self, length: float, periodic: bool = False) -> None:
        length = checked_length(length)
        periodic = _checks.boolean("periodic", periodic)
        super().__init__(Tiling(_LINE, length, periodic, None))

    @property
    def length(self) -> Any:
        """The number of sites, which may be `math.inf`."""
        return math.inf if self.is_infinite else len(self)

    @property
    def periodic(self) -> bool:
        """Whether the last site is joined to the first."""
        return bool(len(self.periods))

    def __repr__(self) -> str:
        return (
            f"Chain({self.length}{', periodic=True' if self.periodic else ''}){self._enlargement}"
        )


class Cylinder(Tiled):
    """A square lattice of `length` sites along the open x and `width` along the periodic y.

    The site at (x, y) has the number x * width + y. A pair of sites has one bond at most, so width
    2 is a ladder with single rungs. `length` may be `math.inf`; one ring is then the cell.

    >>> ts.Cylinder(2, 3).neighbours("x")
    ((0, 3), (1, 4), (2, 5))
    """

    def __init__(self, length: float, width: int) -> None:
        self._length = checked_length(length)
        self._width = _checks.integer("width", width, 1, MAX_SITES)
        if self._length < math.inf:
            _checks.integer("length * width", self._length * self._width, 1, MAX_SITES)
        super().__init__(Tiling(_SQUARE, [self._length, self._width], [False, True], None))

    @property
    def length(self) -> Any:
        """The number of sites along the open direction x, which may be `math.inf`."""
        return self._length

    @property
    def width(self) -> int:
        """The number of sites around the periodic direction y."""
        return self._width

    def __repr__(self) -> str:
        return f"Cylinder({self._length}, {self._width}){self._enlargement}"

    def _next_nearest_bonds(self) -> tuple[Bond, ...]:
        """From each site the rising diagonal, then the falling one; lists of values follow this."""
        diagonals = _cell.shell_bonds(_SQUARE, 2) if self._width > 1 else ()
        links = self._tiling.links(diagonals)
        return _pairs_of(sorted(links, key=lambda link: (link[0], -link[2])))


def tile(
    cell: UnitCell,
    edges: float | Sequence[float | Sequence[int]],
    periodic: bool | Sequence[bool] = False,
    *,
    atoms: Sequence[int] | None = None,
) -> Lattice:
    """The copies of `cell` that fill the parallelepiped of `edges`.

    There is one edge for each lattice vector: a number of cells along it, or any whole combination
    of the vectors. `periodic` says for all edges, or for each, whether the lattice wraps by it.
    The sites follow each other cell by cell, along the last edge first, so the longest edge should
    come first. `atoms` chooses some atoms of the cell, and their order. If the first edge is
    `math.inf`, one layer of cells is repeated without end along the first lattice vector.

    >>> cubic = ts.lattices.UnitCell(np.eye(3))
    >>> ts.lattices.tile(cubic, [2, 2, 2])
    <Lattice of 8 sites and 12 bonds>
    """
    return Tiled(Tiling(cell, edges, periodic, atoms))


class Tiling:
    """Site = cell * len(atoms) + place in `atoms`. The cells go along the last edge first."""

    def __init__(
        self, cell: UnitCell, edges: object, periodic: object, atoms: object, layers: int = 1
    ) -> None:
        if not isinstance(cell, UnitCell):
            raise ValueError(f"cell must be a UnitCell, not {_checks.shown(cell)}")
        self.cell, count = cell, len(cell.vectors)
        first, *others = _checks.entries(edges) or [edges]
        self.is_infinite = _is_endless(first)
        self.layers = layers  # which the `edges` and `cells` of an infinite tiling hold
        self.edges = _checked_edges([layers, *others] if self.is_infinite else edges, count)
        self.atoms = _checked_atoms(atoms, len(cell))
        self.periodic = _checked_flags(periodic, count)
        self.periodic[0] &= not self.is_infinite
        triangle = _echelon(self.edges.tolist())
        if len(triangle) < count:
            raise ValueError(f"the edges {self.edges.tolist()} must be linearly independent")
        sizes = [abs(row[axis]) for axis, row in enumerate(triangle)]
        self._count = math.prod(sizes)
        _checks.integer("the number of sites", self._count * len(self.atoms), 1, MAX_SITES)
        # Coordinates along the edges are whole multiples of 1 / count, so they are kept as such.
        self._adjugate = (np.linalg.inv(self.edges) * self._count).round().astype(np.int64)
        cells = np.array(list(product(*map(range, sizes))))
        cells -= cells @ self._adjugate // self._count @ self.edges
        self.cells: _Integers = cells[np.argsort(self._keys(cells @ self._adjugate))]

    @property
    def listed_edges(self) -> list[Any]:
        """The edges as `tile` takes them."""
        rows: list[Any] = self.edges.tolist()
        return [math.inf, *rows[1:]] if self.is_infinite else rows

    @property
    def positions(self) -> Reals:
        corners = self.cells @ self.cell.vectors
        return np.concatenate(corners[:, None] + self.cell.positions[self.atoms])

    @property
    def periods(self) -> Reals:
        return np.asarray(self.edges[self.periodic] @ self.cell.vectors)

    @property
    def translations(self) -> Reals:
        """A basis of the lattice vectors in the directions in which there is more than one cell."""
        steps = [*np.unique(np.diff(self.cells, axis=0), axis=0), *self.edges[self._repeats]]
        basis = _echelon([step.tolist() for step in steps])
        return np.asarray(np.array(basis) @ self.cell.vectors if basis else self.cell.vectors)

    def links(self, bonds: Sequence[CellBond]) -> list[Link]:
        """Every copy of the bonds. Around a short period it may end on its own site."""
        places, width = {atom: place for place, atom in enumerate(self.atoms)}, len(self.atoms)
        own = self.cells @ self._adjugate
        keys, links = self._keys(own), []
        for index, (a, b, offset) in enumerate(bonds):
            if a in places and b in places:
                turns, along = np.divmod(own + np.array(offset) @ self._adjugate, self._count)
                starts = np.flatnonzero(~turns[:, ~self._repeats].any(axis=1))
                ends = np.searchsorted(keys, self._keys(along[starts]))
                if self.is_infinite:  # the lower end lies in layer 0
                    ahead = turns[starts, 0] * self._count
                    starts, ends = starts + np.maximum(-ahead, 0), ends + np.maximum(ahead, 0)
                links += [
                    (start * width + places[a], end * width + places[b], index)
                    for start, end in zip(starts.tolist(), ends.tolist(), strict=True)
                ]
        return sorted(links)

    def translates(self, sites: Sequence[int]) -> tuple[Reals, _Integers]:
        """The shifts [shift, direction] within one layer that keep an infinite lattice as it is.

        With them come the sites [shift, site] to which each takes the running `sites`.
        """
        own = self.cells @ self._adjugate
        is_kept = ~own[:, ~self._repeats].any(axis=1)
        cells, places = np.divmod(np.array(sites, np.int64), len(self.atoms))
        layers, cells = np.divmod(cells, self._count)
        turns, along = np.divmod(own[is_kept, None] + own[cells], self._count)
        ends = np.searchsorted(self._keys(own), self._keys(along))
        ends += (layers + turns[..., 0]) * self._count
        return self.cells[is_kept] @ self.cell.vectors, ends * len(self.atoms) + places

    @property
    def _repeats(self) -> NDArray[np.bool_]:
        """For each edge, whether bonds lead across it."""
        return np.append(self.periodic[0] or self.is_infinite, self.periodic[1:])

    def _keys(self, along: _Integers) -> _Integers:
        return along @ self._count ** np.arange(along.shape[-1])[::-1]


def _echelon(vectors: Iterable[list[int]]) -> list[list[int]]:
    """A triangular basis of the whole combinations of the vectors, by Euclid's algorithm."""
    rows: dict[int, list[int]] = {}
    for vector in vectors:
        for axis in range(len(vector)):
            row = rows.get(axis, [0] * len(vector))
            while vector[axis]:
                share = row[axis] // vector[axis]
                row, vector = vector, [a - share * b for a, b in zip(row, vector, strict=True)]
            if row[axis]:
                rows[axis] = row
    return [rows[axis] for axis in sorted(rows)]


def tiling_of(lattice: Lattice, purpose: str) -> Tiling:
    if lattice._tiling is None:
        raise ValueError(
            f"a unit cell is needed for {purpose}, but this lattice was given site by site; "
            "make it with lattices.tile"
        )
    return lattice._tiling


def piece_of(lattice: Lattice, cells: int) -> Lattice:
    """The first `cells` of an infinite lattice, with open ends and the same site numbers."""
    tiling = tiling_of(lattice, "a piece")
    edges = [cells * tiling.layers, *tiling.listed_edges[1:]]
    return tile(tiling.cell, edges, tiling.periodic.tolist(), atoms=tiling.atoms)


def check_finite(lattice: Lattice, what: str, instead: str = "take a finite lattice") -> None:
    """Refuse `what`, which names a thing and why it cannot be infinite."""
    if lattice.is_infinite:
        raise ValueError(f"{what}, but {lattice!r} has no end; {instead}")


def checked_length(length: object) -> float:
    """A whole number of cells, or infinity."""
    return math.inf if _is_endless(length) else _checks.integer("length", length, 1, MAX_SITES)


def _is_endless(length: object) -> bool:
    return isinstance(length, float | np.floating) and bool(length == math.inf)


def wrapping_of(lattice: Lattice) -> Periods:
    return lattice._periods


def periods_of(lattice: Lattice) -> tuple[int | None, ...]:
    """For each axis, the period along it if that is a whole number. Other periods are left out."""
    lengths: list[int | None] = [None] * lattice.positions.shape[1]
    for vector in np.abs(lattice.periods):
        if np.count_nonzero(vector) == 1 and vector.max().is_integer():
            lengths[vector.argmax()] = int(vector.max())
    return tuple(lengths)


def next_nearest_bonds(lattice: Lattice) -> tuple[Bond, ...]:
    return lattice._next_nearest_bonds()


def displacement(lattice: Lattice, origin: int, target: int) -> NDArray[np.float64]:
    """The vector from one site to another, the short way round in periodic directions."""
    (first, start), (last, end) = divmod(origin, len(lattice)), divmod(target, len(lattice))
    step = lattice._positions[end] - lattice._positions[start]
    if last != first:
        step += (last - first) * lattice.translation
    return lattice._periods.shortest(step)


def checked_lattice(lattice: object) -> Lattice:
    """The argument, if it is a lattice."""
    if not isinstance(lattice, Lattice):
        raise ValueError(
            f"lattice must be a Chain, Cylinder or Lattice, not {_checks.shown(lattice)}"
        )
    return lattice


def checked_vector(lattice: Lattice, name: str, value: object) -> NDArray[Any]:
    """A momentum, direction or polarisation: one number for each direction of the lattice."""
    vector, dimension = np.atleast_1d(_checks.finite_array(name, value)), lattice.positions.shape[1]
    if vector.shape != (dimension,):
        raise ValueError(
            f"{name} must have one component for each of the lattice's {dimension} direction(s), "
            f"not {_checks.shown(value)}"
        )
    return vector


def _pairs_of(links: Iterable[Link]) -> tuple[Bond, ...]:
    return one_per_pair((i, j) for i, j, _ in links)


def one_per_pair(pairs: Iterable[Bond]) -> tuple[Bond, ...]:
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


def checked_bonds(bonds: object, size: int, is_infinite: bool = False) -> list[Bond]:
    limits = (-MAX_SITES, MAX_SITES) if is_infinite else (0, size - 1)
    if not isinstance(bonds, Iterable):
        raise ValueError(f"bonds must list pairs of sites, not {_checks.shown(bonds)}")
    _checks.integer("the number of bonds", length_hint(bonds), 0, _MAX_BONDS)
    checked = []
    for bond in bonds:
        try:
            i, j = bond
        except (TypeError, ValueError):
            raise ValueError(f"a bond must be a pair of sites, not {_checks.shown(bond)}") from None
        i, j = (_checks.integer("a site of a bond", site, *limits) for site in (i, j))
        if i == j:
            raise ValueError(f"the bond ({i}, {j}) joins a site to itself; remove it")
        checked.append((i, j))
    return checked


def _checked_edges(edges: object, count: int) -> _Integers:
    listed = _checks.entries(edges) or [edges]
    if len(listed) != count or any(np.iterable(e) and len(list(e)) != count for e in listed):
        raise ValueError(
            f"edges must have {count} entries, each a number of cells or a vector of {count} whole "
            f"numbers, not {_checks.shown(edges)}"
        )
    rows = np.zeros((count, count), np.int64)
    for axis, edge in enumerate(listed):
        if any(map(_is_endless, _checks.entries(edge) or [edge])):
            raise ValueError(
                "only the first edge can be infinite, and it runs along the first lattice vector, "
                "as in [math.inf, 4]; choose the vectors of the cell so"
            )
        if np.iterable(edge):
            rows[axis] = [
                _checks.integer("each part of an edge", n, -MAX_SITES, MAX_SITES) for n in edge
            ]
        else:
            rows[axis, axis] = _checks.integer("a number of cells", edge, 1, MAX_SITES)
    return rows


def _checked_flags(periodic: object, count: int) -> NDArray[np.bool_]:
    flags = _checks.entries(periodic) or [periodic] * count
    if len(flags) != count:
        raise ValueError(f"periodic must be True, False or {count} of these, one for each edge")
    return np.array([_checks.boolean("periodic", flag) for flag in flags])


def _checked_atoms(atoms: object, count: int) -> list[int]:
    listed = range(count) if atoms is None else _checks.entries(atoms)
    chosen = [_checks.integer("each of atoms", atom, 0, count - 1) for atom in listed]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(
            f"atoms must list one or more atoms, each once, not {_checks.shown(atoms)}"
        )
    return chosen
