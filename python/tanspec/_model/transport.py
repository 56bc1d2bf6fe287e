"""The charge or spin that the terms of a model move, from which currents and twists follow."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from tanspec._model.model import Model, definition
from tanspec._model.sites import Site, changes_of, is_built_in, numbers_of
from tanspec._model.symmetry import possible_symmetry
from tanspec._model.terms import Term, describe
from tanspec._runtime import checks as _checks
from tanspec.lattices._lattice import Lattice, displacement

_AS_LADDERS: dict[str, list[tuple[complex, str]]] = {
    "Sx": [(0.5, "Sp"), (0.5, "Sm")],
    "Sy": [(-0.5j, "Sp"), (0.5j, "Sm")],
}
_MAX_EXPANDED_FACTORS = 12


def charge_of(model: Model) -> Mapping[str, float]:
    """The fermion number; without fermions the boson number; empty without either."""
    present, terms = possible_symmetry(model.sites), definition(model).terms
    if present.fermions or present.bosons:
        return _changes(model.sites, terms, "fermions" if present.fermions else "bosons")
    return {}


def carried(model: Model, carrier: str) -> tuple[str, Mapping[str, float], list[Term]]:
    """What "auto" means, the quantity, and the terms in pieces that change it definitely."""
    if _checks.choice("carrier", carrier, ("auto", "charge", "spin")) == "auto":
        present = possible_symmetry(model.sites)
        carrier = "charge" if present.fermions or present.bosons else "spin"
        if carrier == "spin" and not present.sz:
            raise ValueError("nothing can flow, as the sites have neither the charge N nor Sz")
    terms = list(definition(model).terms)
    if carrier == "charge":
        return carrier, charge_of(model), terms
    pieces = [piece for term in terms for piece in with_ladder_operators(term, model.sites)]
    twice = _changes(model.sites, pieces, "twice_sz")
    return carrier, {name: change / 2 for name, change in twice.items()}, pieces


def _changes(sites: Sequence[Site], terms: Sequence[Term], number: str) -> dict[str, float]:
    """What each name adds to one of the `Numbers`, if anything."""
    found: dict[str, set[int]] = defaultdict(set)
    for name, site in {(name, sites[index]) for _, factors in terms for name, index in factors}:
        found[name] |= {*changes_of(site.matrix(name), getattr(numbers_of(site), number)).tolist()}
        if len(found[name]) > 1:
            raise ValueError(
                f"the operator {name} does not change the carried quantity by a definite amount; "
                "write the terms with operators that raise or lower it"
            )
    return {name: float(*changes) for name, changes in found.items() if any(changes)}


def with_ladder_operators(term: Term, sites: Sequence[Site]) -> Iterator[Term]:
    """The term with Sx and Sy written in Sp and Sm, so that each piece changes Sz definitely."""
    coefficient, factors = term
    ladders = [
        _AS_LADDERS.get(name) if is_built_in(sites[i], name) else None for name, i in factors
    ]
    if sum(map(bool, ladders)) > _MAX_EXPANDED_FACTORS:
        raise ValueError(
            f"the term {describe(term)} has more than {_MAX_EXPANDED_FACTORS} factors Sx and Sy; "
            "write it in Sp and Sm"
        )
    options = [
        [(weight, (ladder, index)) for weight, ladder in own or [(1.0, name)]]
        for (name, index), own in zip(factors, ladders, strict=True)
    ]
    for chosen in product(*options):
        yield coefficient * math.prod(w for w, _ in chosen), tuple(factor for _, factor in chosen)


def created(term: Term, quantity: Mapping[str, float]) -> float:
    return math.fsum(quantity.get(name, 0) for name, _ in term[1])


def transport(
    lattice: Lattice, term: Term, quantity: Mapping[str, float]
) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
    """(amount moved times its displacement, centre of the move); None if nothing is moved.

    A term that creates or destroys the quantity does not count as moving it.
    """
    changes: dict[int, float] = defaultdict(float)
    for name, index in term[1]:
        changes[index] += quantity.get(name, 0)
    moved = sorted(index for index, change in changes.items() if change)
    if not moved or created(term, quantity):
        return None
    offsets = np.array([displacement(lattice, moved[0], index) for index in moved])
    dipole = np.array([changes[index] for index in moved]) @ offsets
    return dipole, lattice.position(moved[0]) + offsets.mean(axis=0)
