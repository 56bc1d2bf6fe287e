"""The hopping between clusters: all translates of the model's own that cross a boundary."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.couplings import hopping_matrix
from tanspec._model.hamiltonian import analyse
from tanspec._model.model import Model, PieceOfCrystal, definition
from tanspec._model.sites import TJ, Electron
from tanspec._model.terms import Term, describe
from tanspec._runtime.checks import Reals
from tanspec.cpt._tiling import Integers, Pattern
from tanspec.lattices._cell import steps_of
from tanspec.lattices._lattice import Chain, Cylinder, Lattice, tile, tiling_of, wrapping_of
from tanspec.models import hubbard

_EQUAL = 1e-9  # of the largest hopping
_HOPS = ({"Cdag_up", "C_up"}, {"Cdag_dn", "C_dn"}, {"Cdag", "C"})
_REACH = 3  # cells, along which a ready model shows all its hoppings


_Table = dict[tuple[int, ...], Any]  # by the two sites and the offset of the second's cluster


def check_conserved(model: Model) -> None:
    """Otherwise G has parts that the Green's matrix of one spin leaves out."""
    if any(isinstance(site, TJ) for site in model.sites):
        raise ValueError(
            "on TJ sites the hopping is itself an interaction, and it crosses the boundary; "
            "use the Hubbard model"
        )
    has_spin = any(isinstance(site, Electron) for site in model.sites)
    found = analyse(model.sites, definition(model).terms, "auto", ()).symmetry
    if not found.fermions or (has_spin and not (found.sz or found.su2)):
        raise ValueError(
            "cluster perturbation theory needs a model that conserves the number of fermions and "
            "their Sz; pairing and spin flips are not supported"
        )


def larger_piece(model: Model) -> Model:
    """A Hubbard model on a cluster that is too small to hold each of its hoppings gets a larger."""
    recipe, lattice = definition(model).recipe, model.lattice
    if lattice.cell is None or isinstance(model, PieceOfCrystal):
        return model
    tiling = tiling_of(lattice, "a larger piece")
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
    tiling = tiling_of(model.lattice, "the hoppings of a crystal")
    sites = {atom: site for site, atom in enumerate(tiling.atoms)}  # those of the first cell
    bonds = [(a, b, n) for a, b, n in model.cell_hoppings if a in sites and b in sites]
    if not bonds:
        return table
    first, second = np.array([(sites[a], sites[b]) for a, b, _ in bonds]).T
    origins = model.lattice.positions[first]
    starts, here = pattern.locate_all(model.lattice, origins, first)
    ends, there = pattern.locate_all(model.lattice, origins + steps_of(tiling.cell, bonds), second)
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
    targets = origins + wrapping_of(lattice).shortest(lattice.positions[second] - origins)
    starts, here = pattern.locate_all(lattice, origins, first)
    ends, there = pattern.locate_all(lattice, targets, second)
    if (starts < 0).any() or (ends < 0).any():
        raise ValueError(
            "some sites of bulk lie where no copy of the cluster has one; give both the same "
            "origin and orientation, and check superlattice"
        )
    return starts, ends, there - here


def _check_interactions(pattern: Pattern, bulk: Model) -> None:
    terms = [term for term in definition(bulk).terms if _is_nonlocal_interaction(term)]
    pairs = [(n, term[1][0][1], site) for n, term in enumerate(terms) for _, site in term[1][1:]]
    if not pairs:
        return
    which, first, second = np.array(pairs).T
    starts, ends, offsets = _placed(pattern, bulk.lattice, first, second)
    for _, clusters in pattern.translations:
        if (crosses := (offsets + clusters[ends] - clusters[starts]).any(axis=1)).any():
            raise ValueError(
                f"copies of the term {describe(terms[which[crosses.argmax()]])} cross the boundary "
                "of the cluster, and only hopping may do that; leave the term out, or use a unit "
                "cell that holds it whole"
            )


def _is_nonlocal_interaction(term: Term) -> bool:
    value, factors = term
    is_hop = len(factors) == 2 and {name for name, _ in factors} in _HOPS
    return bool(value) and not is_hop and len({site for _, site in factors}) > 1


def _not_uniform(i: object, j: object) -> ValueError:
    return ValueError(
        f"the hopping from site {j} to site {i} differs from that of an equivalent bond, so it is "
        "not clear how the clusters join; build the lattice from a unit cell with the period of "
        "the model, and give bulk, if any, the same hoppings"
    )
