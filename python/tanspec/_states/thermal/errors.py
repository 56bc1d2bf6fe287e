"""The errors of thermal averages, from a second run with another bond dimension and other steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tanspec._states.thermal import quantities
from tanspec._states.thermal.cooling import Effort
from tanspec._states.thermal.ensemble import Ensemble
from tanspec._states.thermal.state import Thermal

_SMALLER, _COARSER = 0.75, 1.5  # the bond dimension and the steps of the second run
_FEW = 16  # fewer multiplets are compared with more, as smaller states may all be alike
_MARGIN = 2.0  # for what the larger of the two states still lacks
_WHOLE_FLOOR, _FLOOR = 1e-8, 1e-7  # relative errors that both runs may share
_POOR_VARIANCE = 2e-3  # per site, in squared local energies


def second_effort(ensemble: Ensemble, effort: Effort) -> Effort:
    if ensemble.fits(effort.bond_dim):
        return Effort(effort.bond_dim, _COARSER)
    if effort.bond_dim < _FEW:
        return Effort(_FEW + effort.bond_dim, _COARSER)
    return Effort(round(_SMALLER * effort.bond_dim), _COARSER)


def error_of(state: Thermal, name: str, measure: Callable[[Thermal], Any]) -> float:
    assert state.second is not None
    value, other = np.asarray(measure(state)), np.asarray(measure(state.second))
    if not np.isfinite(value).all():  # as some are at infinite temperature, exactly
        return 0.0
    error, size = float(np.abs(value - other).max()), float(np.abs(value).max())
    sites, scale = len(state.model.sites), state.ensemble.physical.scale
    # Two curves may cross by chance. The entropies seldom do, as truncation raises F.
    drift = abs(state.entropy - state.second.entropy)
    if name == "specific_heat":
        error = max(error, drift)
    elif name == "susceptibility":
        error = max(error, size * drift / sites**0.5)
    units = {"energy": sites * scale, "free_energy": sites * scale, "mu": scale}
    unit = units.get(name, sites if name in ("entropy", "specific_heat") else size)
    return _MARGIN * error + unit * (
        _WHOLE_FLOOR if state.ensemble.fits(state.bond_dim) else _FLOOR
    )


def coldness(state: Thermal, tolerance: float) -> str:
    """What shows that the bond dimension is too small, if the errors exceed the `tolerance`."""
    measures = {name: quantities.QUANTITIES[name] for name in ("entropy", "specific_heat")}
    size = max(1.0, *(state.quantity(measure) for measure in measures.values()))
    errors = {name: error_of(state, name, measure) for name, measure in measures.items()}
    name = max(errors, key=errors.__getitem__)
    limit = _POOR_VARIANCE * len(state.model.sites) * state.ensemble.physical.scale**2
    if errors[name] > tolerance * size:
        sign = (
            f"the {name.replace('_', ' ')} of {state.quantity(measures[name]):.3g} has an "
            f"estimated error of {errors[name]:.2g}"
        )
    elif math.isfinite(state.temperature) and state.can_grow and state.variance > limit:
        sign = f"the state is far from stationary, with a variance of {state.variance:.2g}"
    else:
        return ""
    return (
        f"the temperature {state.temperature:g} is too low for the bond dimension "
        f"{state.bond_dim}: {sign}; raise bond_dim or the temperature, or use ground_state"
    )
