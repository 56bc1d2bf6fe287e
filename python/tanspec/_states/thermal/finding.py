"""From the arguments of `thermal_state` to states that know their errors."""

from __future__ import annotations

import copy
import math
import numbers

import numpy as np

from tanspec import _checks
from tanspec._checks import MAX_BOND_DIM
from tanspec._mpo.hopping import hopping_matrix
from tanspec._mpo.model import Model, checked_model
from tanspec._mpo.sites import Electron
from tanspec._resources import Resources
from tanspec._states.thermal import quantities
from tanspec._states.thermal.cooling import Effort
from tanspec._states.thermal.ensemble import Ensemble
from tanspec._states.thermal.errors import second_effort, warn_if_too_cold
from tanspec._states.thermal.state import Thermal, cooled_states
from tanspec._warnings import collecting, warn, warning_once

_COLDEST = 1e-12  # of the local energy; below, rounding decides which level is lowest
_OTHER_FILLING = 0.01


def find_thermal(
    model: Model,
    temperature: object,
    bond_dim: object,
    mu: object,
    filling: object,
    resources: Resources,
) -> list[Thermal]:
    """A state for each temperature, in their order."""
    asked = checked_temperatures(temperature)
    effort = Effort(_checks.integer("bond_dim", bond_dim, 1, MAX_BOND_DIM))
    ensemble = Ensemble(copy.copy(checked_model(model)), mu, filling)
    if min(asked) < _COLDEST * ensemble.scale(ensemble.mu):
        raise ValueError(
            f"the temperature {min(asked):g} cannot be told from zero beside the model's "
            "energies; use ground_state"
        )
    falling = sorted(set(asked), reverse=True)
    states = cooled_states(ensemble, falling, effort, resources)
    seconds = cooled_states(ensemble, falling, second_effort(ensemble, effort), resources)
    with warning_once():
        for state, second in zip(states, seconds, strict=True):
            state.second = second
            with collecting() as messages:
                warn_if_too_cold(state)
                _warn_of_filling(state, is_default=mu is None and filling is None)
            state.warnings = tuple(messages)
            state.solved.forget_tangent()  # a long list of states would fill the memory
            for message in messages:
                warn(message)
    return [states[falling.index(each)] for each in asked]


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


def _warn_of_filling(state: Thermal, is_default: bool) -> None:
    ensemble, found = state.ensemble, state.quantity(quantities.filling)
    if ensemble.filling is not None and abs(found - ensemble.filling) > 1e-6:
        warn(
            f"the filling is {found:.7g} and not {ensemble.filling:g}, since the state has lost "
            "its other particle numbers; raise bond_dim or the temperature"
        )
    if not (is_default and ensemble.has_fermions and ensemble.conserves_particles):
        return
    hosts = [
        site for site, is_host in zip(state.model.sites, ensemble.hosts, strict=True) if is_host
    ]
    half = np.mean([1.0 if isinstance(site, Electron) else 0.5 for site in hosts])
    # A model with energies on its sites has said where they lie.
    has_levels = hopping_matrix(state.model).diagonal(axis1=1, axis2=2).any()
    if state.beta and not has_levels and abs(found - half) > _OTHER_FILLING:
        warn(
            f"the default mu=0 gives the filling {found:.3g}, where ground_state would take "
            f"{half:g}; pass filling=... or mu=... to say which is meant"
        )
