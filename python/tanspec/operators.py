"""Ready-made operators on several sites.

Like a one-site plane wave, each is n^(-1/2) sum exp(i k.r) o(r) on a lattice of n sites, where
r is the centre of the bond. Without `k` the sum is uniform. On an infinite lattice, n grows without
bound.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._model import transport
from tanspec._model.model import Model, checked_model, definition
from tanspec._model.names import SPIN_NAMES
from tanspec._model.operator import Operator, from_terms, with_phase
from tanspec._model.sites import Site, has_operator
from tanspec._model.terms import Term, Terms, exchange_terms
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec.lattices._lattice import checked_vector, displacement
from tanspec.lattices._momenta import cell_phase, plane_wave

__all__ = ["current", "dimer", "raman", "singlet_pair"]

_PARALLEL = 1e-6
_ELECTRON = ("C_up", "C_dn")


def dimer(
    model: Model, k: ArrayLike | None = None, *, direction: ArrayLike | None = None
) -> Operator:
    """S_i . S_j at the momentum `k`, on the bonds of `model`.

    With `direction`, only the bonds parallel to that vector count.

    At k = 0 it is H / (J sqrt(n)):

    >>> ring = ts.models.heisenberg(ts.Chain(4, periodic=True))
    >>> round(ts.ground_state(ring).expectation(ts.operators.dimer(ring)), 6)
    -1.0
    """
    momentum = _momentum(model, k)
    axis = None if direction is None else _unit_vector(model, direction)
    terms: list[Term] = []
    for i, j, step, centre in _bonds(model, ("Sz", "Sp")):
        if axis is None or _is_parallel(step, axis):
            terms += exchange_terms(complex(plane_wave(model.lattice, momentum, centre)), i, j)
    along = "" if direction is None else f" along the direction {_checks.shown(direction)}"
    return _wave(model, momentum, terms, f"a dimer operator needs a bond between two spins{along}")


def current(
    model: Model,
    k: ArrayLike | None = None,
    *,
    direction: ArrayLike | None = None,
    carrier: str = "auto",
) -> Operator:
    """The current of `model` at the momentum `k`, made of the terms of i [H, sum_j r_j q_j].

    It flows along the vector `direction`, by default the first axis. q is the particle number for
    `carrier="charge"` and Sz for "spin"; "auto" takes the charge where there is one. Every term of
    the model that moves q contributes, the short way round in periodic directions. Terms that
    create or destroy q do not.

    A twist drives a current round a ring:

    >>> ring = ts.models.twisted(ts.models.hubbard(ts.Chain(4, periodic=True)), [1.0])
    >>> state = ts.ground_state(ring, sector={"N": 1})
    >>> round(abs(state.expectation(ts.operators.current(ring))), 4)  # sin(1/4)
    0.2474
    """
    momentum = _momentum(model, k)
    axis = np.eye(len(momentum))[0] if direction is None else _unit_vector(model, direction)
    carrier, quantity, pieces = transport.carried(model, carrier)
    terms: list[Term] = []
    stress: list[Term] = []
    for coefficient, factors in pieces:
        if moved := transport.transport(model.lattice, (coefficient, factors), quantity):
            dipole, centre = moved
            weight = (
                -1j * float(dipole @ axis) * complex(plane_wave(model.lattice, momentum, centre))
            )
            terms.append((weight * coefficient, factors))
            stress.append((-(abs(weight) ** 2) * coefficient, factors))
    needs = f"a current needs a term that moves {carrier} along the direction"
    is_closed = model.lattice.is_infinite or (abs(model.lattice.periods @ axis) > _PARALLEL).any()
    has_stress = is_closed and not np.any(momentum)
    return _wave(model, momentum, terms, needs, tuple(stress) if has_stress else None)


def raman(
    model: Model, *, incoming: ArrayLike | None = None, outgoing: ArrayLike | None = None
) -> Operator:
    """The non-resonant Raman operator: the terms of `model`, each times (e_in . d)(e_out* . d).

    d is the distance over which a term moves charge (the effective-mass vertex), or that between
    the two sites of a spin exchange (Fleury-Loudon). Other terms are left out. The polarisations
    may be complex and are normalised; `incoming` defaults to the first axis, and `outgoing` to
    `incoming`.

    Light that is polarised along x sees the exchange on the two legs of a ladder:

    >>> plaquette = ts.models.heisenberg(ts.Cylinder(2, 2))
    >>> along_x = ts.operators.raman(plaquette, incoming=(1, 0))
    >>> round(ts.ground_state(plaquette).expectation(along_x), 6)
    -0.5
    """
    lattice, charge = checked_model(model).lattice, transport.charge_of(model)
    first_axis = np.eye(lattice.positions.shape[1])[0]
    e_in = first_axis if incoming is None else _normalised(model, "incoming", incoming)
    e_out = e_in if outgoing is None else _normalised(model, "outgoing", outgoing)
    terms: list[Term] = []
    for coefficient, factors in definition(model).terms:
        ends = sorted({index for _, index in factors})
        if moved := transport.transport(lattice, (coefficient, factors), charge):
            step = moved[0]
        elif len(ends) == 2 and all(name in SPIN_NAMES for name, _ in factors):
            step = displacement(lattice, *ends)
        else:
            continue
        weight = complex((e_in @ step) * (e_out.conj() @ step)) / math.sqrt(len(lattice))
        terms.append((weight * coefficient, factors))
    needs = "a Raman operator needs hopping or exchange along both polarisations"
    return _wave(model, _momentum(model, None), terms, needs)


def singlet_pair(
    model: Model, k: ArrayLike | None = None, *, form: str = "s", create: bool = True
) -> Operator:
    """The operator that creates a singlet pair in `model` at the momentum `k`.

    The `form` "s" is c†_i,up c†_i,dn. "extended_s" is (c†_i,up c†_j,dn - c†_i,dn c†_j,up)/sqrt(2)
    on every bond, and "d" is the same times cos(2 theta) for a bond at the angle theta to x. With
    `create=False` it is the adjoint.

    >>> model = ts.models.hubbard(ts.Cylinder(2, 4), U=8)
    >>> ts.operators.singlet_pair(model, form="d")  # two terms on each of 12 bonds
    <Operator of 24 terms>
    """
    momentum, create = _momentum(model, k), _checks.boolean("create", create)
    if _checks.choice("form", form, ("s", "extended_s", "d")) == "d" and len(momentum) < 2:
        raise ValueError("a d-wave pair needs a two-dimensional lattice; use form='extended_s'")
    terms: list[Term] = []
    if form == "s":
        for i, position in enumerate(model.lattice.positions):
            if _has_all(model.sites[i], _ELECTRON):
                weight = complex(plane_wave(model.lattice, momentum, position))
                terms.append((weight, (("Cdag_up", i), ("Cdag_dn", i))))
    else:
        for i, j, step, centre in _bonds(model, _ELECTRON):
            weight = complex(plane_wave(model.lattice, momentum, centre)) / math.sqrt(2)
            if form == "d":
                weight *= float((step[0] ** 2 - step[1] ** 2) / (step @ step or 1.0))
            terms.append((weight, (("Cdag_up", i), ("Cdag_dn", j))))
            terms.append((-weight, (("Cdag_dn", i), ("Cdag_up", j))))
    where = "sites" if form == "s" else "sites joined by bonds"
    pair = _wave(
        model, momentum, terms, f"a singlet pair of form {form!r} needs Electron() {where}"
    )
    return pair if create else pair.adjoint()


def _momentum(model: Model, k: ArrayLike | None) -> Reals:
    lattice = checked_model(model).lattice
    if k is None:
        return np.zeros(lattice.positions.shape[1])
    return _checks.real_array("k", checked_vector(lattice, "k", k))


def _normalised(model: Model, name: str, value: ArrayLike) -> NDArray[Any]:
    vector = checked_vector(model.lattice, name, value)
    if not vector.any():
        raise ValueError(f"{name} must not be the zero vector")
    return np.asarray(vector / math.hypot(*abs(vector)))


def _unit_vector(model: Model, direction: ArrayLike) -> Reals:
    return _checks.real_array("direction", _normalised(model, "direction", direction))


def _is_parallel(step: Reals, axis: Reals) -> bool:
    return bool(np.linalg.norm(step - (step @ axis) * axis) < _PARALLEL * np.linalg.norm(step))


def _has_all(site: Site, names: tuple[str, ...]) -> bool:
    return all(has_operator(site, name) for name in names)


def _bonds(model: Model, names: tuple[str, ...]) -> Iterator[tuple[int, int, Reals, Reals]]:
    """(i, j, the step from i to j, the centre) for the bonds between sites with these operators."""
    for i, j in model.lattice.bonds:
        if _has_all(model.sites[i], names) and _has_all(model.sites[j], names):
            step = displacement(model.lattice, i, j)
            yield i, j, step, model.lattice.position(i) + step / 2


def _wave(
    model: Model, k: Reals, terms: list[Term], requirement: str, stress: Terms | None = None
) -> Operator:
    if not (kept := [(value if value.imag else value.real, f) for value, f in terms if value]):
        raise ValueError(f"{requirement}, but this model has none")
    return with_phase(from_terms(kept, stress), cell_phase(model.lattice, k))
