"""The charge or spin that the terms of a model move, from which currents and twists follow."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
from numpy.typing import NDArray

from tanspec._model.model import Model, definition
from tanspec._model.symmetry import abelian_symmetry
from tanspec._model.terms import Term, describe
from tanspec._runtime import checks as _checks
from tanspec.lattices._lattice import Lattice, displacement

# How much each operator adds to a quantity.
FERMION_NUMBER = {"Cdag": 1, "Cdag_up": 1, "Cdag_dn": 1, "C": -1, "C_up": -1, "C_dn": -1}
BOSON_NUMBER = {"Bdag": 1, "B": -1}
SPIN_Z = {"Sp": 1, "Sm": -1, "Cdag_up": 0.5, "C_dn": 0.5, "Cdag_dn": -0.5, "C_up": -0.5}

_AS_LADDERS: dict[str, list[tuple[complex, str]]] = {
    "Sx": [(0.5, "Sp"), (0.5, "Sm")],
    "Sy": [(-0.5j, "Sp"), (0.5j, "Sm")],
}
_MAX_EXPANDED_FACTORS = 12


def charge_of(model: Model) -> Mapping[str, float]:
    """The fermion number; without fermions the boson number; empty without either."""
    present = abelian_symmetry(model.sites)
    if present.fermions:
        return FERMION_NUMBER
    return BOSON_NUMBER if present.bosons else {}


def carried(model: Model, carrier: str) -> tuple[str, Mapping[str, float], list[Term]]:
    """What "auto" means, the quantity, and the terms in pieces that change it definitely."""
    if _checks.choice("carrier", carrier, ("auto", "charge", "spin")) == "auto":
        carrier = "charge" if charge_of(model) else "spin"
    terms = list(definition(model).terms)
    if carrier == "charge":
        return carrier, charge_of(model), terms
    return carrier, SPIN_Z, [piece for term in terms for piece in with_ladder_operators(term)]


def with_ladder_operators(term: Term) -> Iterator[Term]:
    """The term with Sx and Sy written in Sp and Sm, so that each piece changes Sz definitely."""
    coefficient, factors = term
    if sum(name in _AS_LADDERS for name, _ in factors) > _MAX_EXPANDED_FACTORS:
        raise ValueError(
            f"the term {describe(term)} has more than {_MAX_EXPANDED_FACTORS} factors Sx and Sy; "
            "write it in Sp and Sm"
        )
    options = [
        [(weight, (ladder, index)) for weight, ladder in _AS_LADDERS.get(name, [(1.0, name)])]
        for name, index in factors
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
