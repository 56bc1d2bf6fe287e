"""From the arguments of `thermal_state` to states that know their errors."""

from __future__ import annotations

import copy
import math
import numbers
from itertools import compress

import numpy as np

from tanspec import _checks
from tanspec._checks import MAX_BOND_DIM
from tanspec._mpo.energies import has_chemical_potential
from tanspec._mpo.images import particle_hole
from tanspec._mpo.model import Model, checked_model
from tanspec._mpo.sites import TJ, Electron
from tanspec._resources import Resources
from tanspec._states import cutoffs
from tanspec._states.thermal import quantities
from tanspec._states.thermal.cooling import Effort
from tanspec._states.thermal.ensemble import Ensemble
from tanspec._states.thermal.errors import coldness, second_effort
from tanspec._states.thermal.state import Thermal, cooled_states

_COLDEST = 1e-12  # of the local energy; below, rounding decides which level is lowest
FIRST_SIZE, _LARGEST_SIZE = 64, 512  # a hot state takes fewer, by its cutoff; more take hours
_TOLERANCE, _NOTICEABLE = 0.01, 0.05  # of the entropy and the specific heat
_UNSATURATED = 1e-4  # the share of full sites; it costs about 30 times that of a specific heat
_OTHER_FILLING = 1e-3


def find_thermal(
    model: Model,
    temperature: object,
    bond_dim: object,
    mu: object,
    filling: object,
    resources: Resources,
) -> tuple[list[Thermal], str]:
    """A state for each temperature, in their order, and what was out of reach, if anything."""
    asked = checked_temperatures(temperature)
    is_sized, falling = bond_dim is not None, sorted(set(asked), reverse=True)
    size = _checks.integer("bond_dim", bond_dim, 1, MAX_BOND_DIM) if is_sized else FIRST_SIZE
    ensemble = ensemble_for(copy.copy(checked_model(model)), mu, filling)
    if min(asked) < _COLDEST * ensemble.scale(ensemble.mu):
        raise ValueError(
            f"the temperature {min(asked):g} cannot be told from zero beside the model's "
            "energies; use ground_state"
        )
    while True:
        states = cooled_states(ensemble, falling, Effort(size), resources)
        if mu is None and filling is None:
            _check_half_filling(states)
        full = max(_saturation(state) for state in states)
        failure = cutoffs.complaint(ensemble.model, full) if full > _UNSATURATED else ""
        if failure and cutoffs.can_be_raised(states[0]):
            ensemble = ensemble_for(cutoffs.with_raised_cutoff(ensemble.model), mu, filling)
            continue
        seconds = cooled_states(ensemble, falling, second_effort(ensemble, Effort(size)), resources)
        for state, second in zip(states, seconds, strict=True):
            state.second = second
            faults = coldness(state, _NOTICEABLE if is_sized else _TOLERANCE), _lost_filling(state)
            state.doubts = tuple(filter(None, faults))
            state.solved.forget_tangent()  # a long list of states would fill the memory
        doubts = [] if is_sized else [each for state in states for each in state.doubts]
        if failure or not doubts or size >= _LARGEST_SIZE or not states[-1].can_grow:
            return [states[falling.index(each)] for each in asked], failure or "".join(doubts[-1:])
        size *= 2


def ensemble_for(model: Model, mu: object, filling: object) -> Ensemble:
    """Without `mu` and `filling`, it is half filled, unless H holds a chemical potential."""
    ensemble = Ensemble(model, mu, filling)
    is_open = mu is None and filling is None and ensemble.conserves_particles
    if not is_open or has_chemical_potential(model, not ensemble.has_fermions):
        return ensemble
    if (symmetry := particle_hole(model)) is not None:
        return Ensemble(model, symmetry.shift / 2)  # which saves the search for it
    if all(isinstance(site, TJ) for site in compress(model.sites, ensemble.hosts)):
        raise ValueError("a half-filled t-J model has no holes; give a filling below 1, or mu")
    return Ensemble(model, None, _half_filling(ensemble))


def checked_temperatures(temperature: object) -> list[float]:
    listed = _checks.entries(temperature) or [temperature]
    _checks.integer("the number of temperatures", len(listed), 1, 2000)
    return [_checked_temperature(each) for each in listed]


def _checked_temperature(value: object) -> float:
    value = value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
        raise ValueError(
            f"temperature must be a number above zero, or a list of such, "
            f"not {_checks.shown(value)}"
        )
    if value == 0:
        raise ValueError("at zero temperature, use ground_state in place of thermal_state")
    if value < 0:
        raise ValueError(f"temperature must be above zero, not {_checks.shown(value)}")
    return math.inf if value == math.inf else _checks.finite_real("temperature", value)


def _half_filling(ensemble: Ensemble) -> float:
    hosts = compress(ensemble.model.sites, ensemble.hosts)
    return float(np.mean([1.0 if isinstance(site, Electron) else 0.5 for site in hosts]))


def _check_half_filling(states: list[Thermal]) -> None:
    ensemble = states[0].ensemble
    if not ensemble.conserves_particles or ensemble.filling is not None:
        return
    half = _half_filling(ensemble)
    found = max((each.quantity(quantities.filling) for each in states), key=lambda f: abs(f - half))
    is_held = has_chemical_potential(ensemble.model, not ensemble.has_fermions)
    if is_held and abs(found - half) > _OTHER_FILLING:
        raise ValueError(
            f"the particle number is ambiguous: the terms hold a chemical potential that gives the "
            f"filling {found:.3g}, and half filling is {half:g}; name it, as in filling={half:g}, "
            "or pass mu=0 to keep the chemical potential of the terms"
        )


def _saturation(state: Thermal) -> float:
    if not cutoffs.open_cutoff(state.model):
        return 0.0
    full = cutoffs.saturation(state.tangent())
    state.solved.forget_tangent()
    return full


def _lost_filling(state: Thermal) -> str:
    wanted, found = state.ensemble.filling, state.quantity(quantities.filling)
    if wanted is None or abs(found - wanted) <= 1e-6:
        return ""
    return (
        f"the filling is {found:.7g} and not {wanted:g}, since the state has lost its other "
        "particle numbers; raise bond_dim or the temperature"
    )
