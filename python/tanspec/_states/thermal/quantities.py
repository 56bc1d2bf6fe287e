"""The thermodynamics of a state, with errors from a second run. Boltzmann's constant is 1."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tanspec._model.model import definition, redefined
from tanspec._model.operator import Operator, names_on, site_sum, terms_of
from tanspec._runtime.resources import Resources
from tanspec._states.engine import TRIVIAL
from tanspec._states.thermal.ensemble import Ensemble
from tanspec._states.thermal.state import Thermal

_WEAKEST_PROBE, _STRONGEST_PROBE = 1e-3, 0.1  # a field times the spread of Sz, over T

_MARGIN = 2.0  # for what the larger of the two states still lacks
_WHOLE_FLOOR, _FLOOR, _ENDLESS_FLOOR = 1e-8, 1e-7, 2e-5  # relative errors that both runs may share
_FAINT = 0.05  # per site of an infinite system; smaller quantities are judged as if they were this
_POOR_VARIANCE = 2e-3  # per site, in squared local energies


def energy(state: Thermal) -> float:
    return state.cooled.moments.energy + state.ensemble.physical.constant


def free_energy(state: Thermal) -> float:
    return energy(state) - state.entropy / state.beta if state.beta else -math.inf


def specific_heat(state: Thermal) -> float:
    """The variance of H - mu N. At a fixed filling, the slope makes it that of H at fixed N."""
    moments, mu = state.cooled.moments, state.cooled.position.slope
    variance = moments.energy_variance - mu * (
        2 * moments.covariance - mu * moments.particle_variance
    )
    return state.beta**2 * max(variance, 0.0)


def filling(state: Thermal) -> float:
    return state.cooled.moments.particles / max(sum(state.ensemble.hosts), 1)


def susceptibility(state: Thermal) -> float:
    """d<Sz>/dh under the further term -h Sz, where Sz is that of all sites."""
    ensemble = state.ensemble
    if not ensemble.has_spins:
        raise ValueError("a susceptibility needs spins, and the model's sites have none")
    total = _total(state, "Sz")
    vectors = state.fluctuations(total)
    variance = sum(float(np.vdot(vector, vector).real) for vector in vectors.values())
    if not (ensemble.conserved.sz or ensemble.conserved.su2):
        return _response(state, total, variance) if state.beta else 0.0
    if ensemble.filling is not None and (moving := vectors.get(TRIVIAL)) is not None:
        # The chemical potential follows the field, and takes back what goes with N.
        number = state.number_fluctuation()
        variance -= np.vdot(number, moving).real ** 2 / (np.vdot(number, number).real + 1e-14)
    return state.beta * max(float(variance), 0.0)


def _response(state: Thermal, total: Operator, variance: float) -> float:
    """If Sz is not conserved, its variance is no response. So cool again, in two weak fields."""
    ensemble, noise = state.ensemble, state.cooled.position.discarded_weight ** (1 / 4)
    probe = np.clip(noise, _WEAKEST_PROBE, _STRONGEST_PROBE) * state.effort.coarseness
    field = probe * min(1 / state.beta, ensemble.physical.scale) / math.sqrt(max(variance, 1.0))
    values = []
    for h in (field, -field):
        added = [(-h * value, factors) for value, factors in terms_of(total)]
        model = redefined(ensemble.model, terms=[*definition(ensemble.model).terms, *added])
        probed = Ensemble(model, ensemble.mu or None, ensemble.filling)
        (found,) = state.cooled_to(probed, [state.temperature], state.effort, Resources())
        values.append(found.expectation(total))
    return float((values[0] - values[1]) / (2 * field))


def _total(state: Thermal, name: str) -> Operator:
    sites = state.model.sites
    return site_sum(names_on(sites, name), np.ones(len(sites)))


QUANTITIES: dict[str, Callable[[Thermal], float]] = {
    "energy": energy,
    "free_energy": free_energy,
    "entropy": lambda state: state.entropy,
    "specific_heat": specific_heat,
    "susceptibility": susceptibility,
    "filling": filling,
    "mu": lambda state: state.mu,
}


EXTENSIVE = "energy", "free_energy", "entropy", "specific_heat", "susceptibility"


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
    floor = _ENDLESS_FLOOR if state.ensemble.is_infinite else _FLOOR
    return _MARGIN * error + unit * (_WHOLE_FLOOR if state.ensemble.fits(state.bond_dim) else floor)


def coldness(state: Thermal, tolerance: float) -> str:
    """What shows that the bond dimension is too small, if the errors exceed the `tolerance`."""
    measures = {name: QUANTITIES[name] for name in ("entropy", "specific_heat")}
    least = _FAINT * len(state.model.sites) if state.ensemble.is_infinite else 1.0
    size = max(least, *(state.quantity(measure) for measure in measures.values()))
    errors = {name: error_of(state, name, measure) for name, measure in measures.items()}
    name = max(errors, key=errors.__getitem__)
    limit = _POOR_VARIANCE * state.extent * state.scale**2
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
