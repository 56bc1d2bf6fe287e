"""How the copies of a cluster fill the lattice, and the hopping that joins them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.model import Model
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec.lattices._cell import UnitCell
from tanspec.lattices._lattice import Chain, Cylinder, Lattice, tile
from tanspec.models import PieceOfCrystal, hopping_matrix, hubbard
from tanspec.sites import TJ, Custom, Electron

_SAME = 1e-4  # of the shortest vector of the superlattice
_EQUAL = 1e-9  # of the largest hopping
_HOPS = ({"Cdag_up", "C_up"}, {"Cdag_dn", "C_dn"}, {"Cdag", "C"})
_REACH = 3  # cells, along which a ready model shows all its hoppings

Integers = NDArray[np.int64]
_Table = dict[tuple[int, ...], Any]  # by the two sites and the offset of the second's cluster


@dataclass(frozen=True, eq=False)
class Pattern:
    lattice: Lattice
    superlattice: Reals
    cell: UnitCell | None

    @cached_property
    def translations(self) -> list[tuple[Integers, Integers]]:
        """For each of them: the site that each site becomes, and the cluster in which it lies."""
        positions, found = self.lattice.positions, []
        for step in positions[self.ranks == 0] - positions[0]:
            if self.cell is None or _is_whole(step[None], self.cell.vectors):
                sites, clusters = self.locate(positions + step, self.ranks)
                if (sites >= 0).all():
                    found.append((sites, clusters))
        return found

    @cached_property
    def ranks(self) -> Integers:
        return ranks_of(self.lattice.positions, self._tolerance)

    def locate(self, points: Reals, ranks: Integers) -> tuple[Integers, Integers]:
        """The site at each point, or -1, and its cluster in units of the superlattice."""
        matches, turns = self._matches(points, ranks)
        sites = np.where(matches.any(axis=1), matches.argmax(axis=1), -1)
        return sites, turns[np.arange(len(points)), sites, : len(self.superlattice)]

    def locate_all(
        self, other: Lattice, points: Reals, sites: Integers
    ) -> tuple[Integers, Integers]:
        """The same for `sites` of another piece of the lattice, at these images of theirs."""
        return self.locate(points, ranks_of(other.positions, self._tolerance)[sites])

    def check(self) -> None:
        matches, _ = self._matches(self.lattice.positions, self.ranks)
        if (matches.sum(axis=1) > 1).any():
            raise ValueError(
                f"copies of the cluster overlap along {self.superlattice.tolist()}; give the "
                "superlattice vectors by which they fill the lattice exactly"
            )
        if self.cell is None:
            return
        if not _is_whole(self.superlattice, self.cell.vectors):
            raise ValueError("each vector of superlattice must be a translation of the lattice")
        if len(self._basis) == len(self.cell.vectors):
            cells = abs(np.linalg.det(self._basis @ np.linalg.pinv(self.cell.vectors)))
            if round(cells) != len(self.translations):
                raise ValueError(
                    f"copies of the cluster leave holes along {self.superlattice.tolist()}; give "
                    "the superlattice vectors by which they fill the lattice exactly"
                )

    @cached_property
    def _basis(self) -> Reals:
        return np.vstack([self.superlattice, self.lattice.periods])

    @cached_property
    def _tolerance(self) -> float:
        return _SAME * float(np.linalg.norm(self._basis, axis=1).min())

    def _matches(self, points: Reals, ranks: Integers) -> tuple[NDArray[np.bool_], Integers]:
        steps = points[:, None] - self.lattice.positions
        turns = np.round(steps @ np.linalg.pinv(self._basis)).astype(np.int64)
        is_near = np.linalg.norm(steps - turns @ self._basis, axis=-1) < self._tolerance
        return is_near & (ranks[:, None] == self.ranks), turns


def ranks_of(positions: Reals, tolerance: float) -> Integers:
    """Sites in one place, such as the orbitals of an atom, are told apart by their order."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    return np.asarray(np.tril(distances < tolerance, -1).sum(axis=1))


def checked_pattern(lattice: Lattice, superlattice: object, cell: UnitCell | None) -> Pattern:
    dimension = lattice.positions.shape[1]
    if superlattice is not None:
        vectors = _checks.real_array("superlattice", superlattice)
        vectors = vectors.reshape(-1, 1) if dimension == 1 else np.atleast_2d(vectors)
        if vectors.shape[1:] != (dimension,) or not len(vectors):
            raise ValueError(f"superlattice must list vectors of {dimension} components")
        basis = np.vstack([vectors, lattice.periods])
        if np.linalg.matrix_rank(basis, _SAME * np.abs(basis).max()) < len(basis):
            raise ValueError(
                "the vectors of superlattice must be independent, also of the lattice's periods"
            )
    elif (tiling := lattice.tiling) is None:
        raise ValueError(
            "this lattice was given site by site; pass superlattice=[...], the vectors from the "
            "cluster to its copies, or make it with lattices.tile"
        )
    else:
        vectors = tiling.edges[~tiling.periodic] @ tiling.cell.vectors
        if not len(vectors):
            raise ValueError(
                "the cluster is periodic in every direction, so it has no boundary at which copies "
                "could join; use an open cluster or a cylinder"
            )
    pattern = Pattern(lattice, vectors, cell)
    pattern.check()
    return pattern


def _is_whole(steps: Reals, vectors: Reals) -> bool:
    turns = np.round(steps @ np.linalg.pinv(vectors))
    return bool(np.abs(steps - turns @ vectors).max() < _SAME * np.abs(vectors).max())


def check_conserved(model: Model) -> None:
    """Otherwise G has parts that the Green's matrix of one spin leaves out."""
    if any(isinstance(site, TJ) for site in model.sites):
        raise ValueError(
            "on TJ sites the hopping is itself an interaction, and it crosses the boundary; "
            "use the Hubbard model"
        )
    if any(isinstance(site, Custom) and site.parity for site in model.sites):
        raise ValueError("cluster perturbation theory needs Electron() or Fermion(), not Custom")
    has_spin = any(isinstance(site, Electron) for site in model.sites)
    if not {"N", "Sz" if has_spin else "N"} <= set(model.conserved):
        raise ValueError(
            "cluster perturbation theory needs a model that conserves the number of fermions and "
            "their Sz; pairing and spin flips are not supported"
        )


def larger_piece(model: Model) -> Model:
    """A Hubbard model on a cluster that is too small to hold each of its hoppings gets a larger."""
    recipe, lattice = model.recipe, model.lattice
    if (tiling := lattice.tiling) is None or isinstance(model, PieceOfCrystal):
        return model
    if recipe is not None and recipe[0] == "hubbard":
        edges = tiling.edges * np.where(tiling.periodic, 1, _REACH)[:, None]
        piece = tile(tiling.cell, edges.tolist(), tiling.periodic.tolist(), atoms=tiling.atoms)
        # Chains and cylinders name their next-nearest neighbours themselves.
        if isinstance(lattice, Chain):
            piece = Chain(_REACH * lattice.length)
        elif isinstance(lattice, Cylinder):
            piece = Cylinder(_REACH * lattice.length, lattice.width)
        return hubbard(piece, **recipe[1])
    bonds = tiling.cell.bonds
    inside = {index for *_, index in tiling.links(bonds)}
    for index, (a, b, offset) in enumerate(bonds):
        if index not in inside and a in tiling.atoms and b in tiling.atoms:
            raise ValueError(
                f"no bond {(a, b, offset)} of the lattice lies within the cluster, so its hopping "
                "is unknown; pass bulk=, the same model on a larger piece of the lattice"
            )
    return model


def between_clusters(pattern: Pattern, model: Model, bulk: Model) -> tuple[Reals, NDArray[Any]]:
    """The offsets of the other clusters, and the hopping to each as [spin, offset, i, j]."""
    _check_interactions(pattern, bulk)
    own, hopping = hopping_matrix(model), hopping_matrix(bulk)
    if len(own) != len(hopping):
        raise ValueError("bulk has other kinds of sites than the cluster")
    first, second = np.nonzero(hopping.any(axis=0) & ~np.eye(len(bulk.sites), dtype=bool))
    values, tolerance = hopping[:, first, second].T, _EQUAL * np.abs(hopping).max()
    table: _Table = {}
    placed = _placed(pattern, bulk.lattice, first, second)
    for keys in _translates(pattern, *placed):
        for key, value in zip(keys, values, strict=True):
            if np.abs(table.setdefault(key, value) - value).max() > tolerance:
                raise _not_uniform(*key[:2])
    if isinstance(bulk, PieceOfCrystal):
        table = _completed(table, pattern, bulk, tolerance)
    found = sorted({key[2:] for key in table} | {(0,) * len(pattern.superlattice)})
    places = {offset: place for place, offset in enumerate(found)}
    kind = np.result_type(own, np.array(list(table.values())))
    blocks = np.zeros((len(own), len(found), *own.shape[1:]), kind)
    for key, value in table.items():
        blocks[:, places[key[2:]], key[0], key[1]] = value
    is_outer = np.array(found).any(axis=1)
    misfit = np.abs(blocks[:, ~is_outer][:, 0] - own).max(axis=0) * (1 - np.eye(len(model.sites)))
    if misfit.max() > tolerance:
        raise _not_uniform(*np.unravel_index(misfit.argmax(), misfit.shape))
    if values.any() and not is_outer.any():
        raise ValueError(
            "no hopping of the model crosses the boundary of the cluster; check superlattice, or "
            "pass bulk=, the same model on a larger piece of the lattice"
        )
    return np.array(found)[is_outer] @ pattern.superlattice, blocks[:, is_outer]


def _translates(
    pattern: Pattern, starts: Integers, ends: Integers, offsets: Integers
) -> Iterator[list[tuple[int, ...]]]:
    """For each translation of the lattice, the keys that these pairs of sites then have."""
    for sites, clusters in pattern.translations:
        moved = [sites[starts], sites[ends], offsets + clusters[ends] - clusters[starts]]
        yield list(map(tuple, np.column_stack(moved).tolist()))


def _completed(table: _Table, pattern: Pattern, model: PieceOfCrystal, tolerance: float) -> _Table:
    """With the hoppings of the crystal of which no copy lies within the model's lattice."""
    if (tiling := model.lattice.tiling) is None:
        raise ValueError("the hoppings of a crystal need a lattice from lattices.tile")
    sites = {atom: site for site, atom in enumerate(tiling.atoms)}  # those of the first cell
    bonds = [(a, b, n) for a, b, n in model.cell_hoppings if a in sites and b in sites]
    if not bonds:
        return table
    first, second = np.array([(sites[a], sites[b]) for a, b, _ in bonds]).T
    origins = model.lattice.positions[first]
    starts, here = pattern.locate_all(model.lattice, origins, first)
    targets = model.lattice.positions[second] + [n for *_, n in bonds] @ tiling.cell.vectors
    ends, there = pattern.locate_all(model.lattice, targets, second)
    kept = (starts >= 0) & (ends >= 0)  # the others leave a layer or a chain that is tiled alone
    values = np.array([model.cell_hoppings[bond] for bond in bonds])[kept]
    crystal: _Table = defaultdict(float)  # round a periodic direction, hoppings add up
    for keys in _translates(pattern, starts[kept], ends[kept], (there - here)[kept]):
        for (i, j, *offset), value in zip(keys, values, strict=True):
            if i != j or any(offset):
                crystal[i, j, *offset] += value
                crystal[j, i, *(-n for n in offset)] += np.conj(value)
    spins = 2 if isinstance(model.sites[0], Electron) else 1
    longer = {key: np.full(spins, value) for key, value in crystal.items() if key not in table}
    if longer and any(
        np.abs(table[key] - crystal[key]).max() > tolerance for key in table.keys() & crystal.keys()
    ):
        raise ValueError(
            "the hoppings of the model are no longer those of its file, so the ones that are "
            "longer than the cluster are unknown; pass bulk=, the same model on a piece that holds "
            "them all"
        )
    return table | longer


def _placed(
    pattern: Pattern, lattice: Lattice, first: Integers, second: Integers
) -> tuple[Integers, Integers, Integers]:
    """Pairs of sites of the `lattice` as sites of the cluster, and the offset of the second."""
    origins = lattice.positions[first]
    targets = origins + lattice.shortest(lattice.positions[second] - origins)
    starts, here = pattern.locate_all(lattice, origins, first)
    ends, there = pattern.locate_all(lattice, targets, second)
    if (starts < 0).any() or (ends < 0).any():
        raise ValueError(
            "some sites of bulk lie where no copy of the cluster has one; give both the same "
            "origin and orientation, and check superlattice"
        )
    return starts, ends, there - here


def _check_interactions(pattern: Pattern, bulk: Model) -> None:
    terms = [
        factors for value, factors in bulk.terms if value and _is_nonlocal_interaction(factors)
    ]
    pairs = [(n, term[0][1], site) for n, term in enumerate(terms) for _, site in term[1:]]
    if not pairs:
        return
    which, first, second = np.array(pairs).T
    starts, ends, offsets = _placed(pattern, bulk.lattice, first, second)
    for _, clusters in pattern.translations:
        if (crosses := (offsets + clusters[ends] - clusters[starts]).any(axis=1)).any():
            term = " ".join(f"{name}({site})" for name, site in terms[which[crosses.argmax()]])
            raise ValueError(
                f"copies of the term {term} cross the boundary "
                "of the cluster, and only hopping may do that; leave the term out, or use a unit "
                "cell that holds it whole"
            )


def _is_nonlocal_interaction(factors: Sequence[tuple[str, int]]) -> bool:
    is_hop = len(factors) == 2 and {name for name, _ in factors} in _HOPS
    return not is_hop and len({site for _, site in factors}) > 1


def _not_uniform(i: object, j: object) -> ValueError:
    return ValueError(
        f"the hopping from site {j} to site {i} differs from that of an equivalent bond, so it is "
        "not clear how the clusters join; build the lattice from a unit cell with the period of "
        "the model, and give bulk, if any, the same hoppings"
    )
