"""`thermal_state`, which cools until the errors are small, and the state that it returns."""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Sequence
from itertools import compress
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from tanspec._model.couplings import has_chemical_potential
from tanspec._model.images import particle_hole
from tanspec._model.model import Model, checked_model
from tanspec._model.operator import Operator
from tanspec._model.sectors import half_filling
from tanspec._model.sites import TJ
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._runtime.reporting import NotConverged, warn, warning_once
from tanspec._runtime.resources import Resources, checked_resources
from tanspec._states import cutoffs
from tanspec._states.interface import PublicState, checked_state
from tanspec._states.thermal import quantities
from tanspec._states.thermal.cooling import Effort
from tanspec._states.thermal.ensemble import Ensemble
from tanspec._states.thermal.finite import FiniteThermal
from tanspec._states.thermal.infinite import UniformThermal
from tanspec._states.thermal.quantities import coldness, error_of
from tanspec._states.thermal.state import Thermal

_COLDEST = 1e-12  # of the local energy; below, rounding decides which level is lowest
FIRST_SIZE, _LARGEST_SIZE = 64, 512  # a hot state takes fewer, by its cutoff; more take hours
_TOLERANCE, _NOTICEABLE = 0.01, 0.05  # of the entropy and the specific heat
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
    model = cutoffs.with_room_for(checked_model(model), {}, cutoffs.LARGEST_THERMAL_CUTOFF)

    def cooled(model: Model) -> list[Thermal]:
        ensemble = ensemble_for(copy.copy(model), mu, filling)
        if min(asked) < _COLDEST * ensemble.scale(ensemble.mu):
            raise ValueError(
                f"the temperature {min(asked):g} cannot be told from zero beside the model's "
                "energies; use ground_state"
            )
        states = kind_of(model).cooled_to(ensemble, falling, Effort(size), resources)
        if mu is None and filling is None:
            _check_half_filling(states)
        return states

    while True:
        states, failure = cutoffs.at_ample_cutoff(model, cooled, resources)
        model, ensemble = states[0].model, states[0].ensemble
        seconds = kind_of(model).cooled_to(
            ensemble, falling, Effort(size).second(ensemble), resources
        )
        for state, second in zip(states, seconds, strict=True):
            state.second = second
            faults = coldness(state, _NOTICEABLE if is_sized else _TOLERANCE), _lost_filling(state)
            state.doubts = tuple(filter(None, faults))
            state.release()  # a long list of states would fill the memory
        doubts = [] if is_sized else [each for state in states for each in state.doubts]
        if failure or not doubts or size >= _LARGEST_SIZE or not states[-1].can_grow:
            return [states[falling.index(each)] for each in asked], failure or "".join(doubts[-1:])
        size *= 2


def kind_of(model: Model) -> type[Thermal]:
    return UniformThermal if model.lattice.is_infinite else FiniteThermal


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
    return float(np.mean([half_filling(site) if ensemble.has_fermions else 0.5 for site in hosts]))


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


def _lost_filling(state: Thermal) -> str:
    wanted, found = state.ensemble.filling, state.quantity(quantities.filling)
    if wanted is None or abs(found - wanted) <= 1e-6:
        return ""
    return (
        f"the filling is {found:.7g} and not {wanted:g}, since the state has lost its other "
        "particle numbers; raise bond_dim or the temperature"
    )


class ThermalState(PublicState):
    """The ensemble exp(-(H - mu N) / T) of all sectors, as `thermal_state` returns it.

    It never changes. Its quantities are those of the whole system, or of one site if that is
    infinite. Boltzmann's constant is 1, and `error` estimates the error of each.

    >>> state = ts.thermal_state(ts.models.heisenberg(ts.Chain(2)), 1.0)
    >>> round(state.susceptibility, 4), state.error("susceptibility") < 1e-4
    (0.3498, True)
    """

    def __init__(self, state: Thermal) -> None:
        super().__init__(state)
        self._thermal = state
        self._sites = len(state.model.sites) if state.ensemble.is_infinite else 1

    @property
    def model(self) -> Model:
        """A copy of the model as it was cooled."""
        return copy.copy(self._thermal.model)

    @property
    def symmetry(self) -> str:
        """The name of the symmetry in use."""
        return self._thermal.ensemble.physical.symmetry

    @property
    def temperature(self) -> float:
        """T, in the units of the Hamiltonian."""
        return self._thermal.temperature

    @property
    def mu(self) -> float:
        """The chemical potential: as given, or as found for the filling."""
        return self._thermal.mu

    @property
    def filling(self) -> float:
        """The mean number of particles on a site that can hold them; 0 if there is none."""
        return self._thermal.quantity(quantities.filling)

    @property
    def energy(self) -> float:
        """E = <H>, without the term -mu N."""
        return self._thermal.quantity(quantities.energy) / self._sites

    @property
    def entropy(self) -> float:
        """S, in nats."""
        return self._thermal.entropy / self._sites

    @property
    def free_energy(self) -> float:
        """E - T S. The grand potential is less by mu <N>."""
        return self._thermal.quantity(quantities.free_energy) / self._sites

    @property
    def specific_heat(self) -> float:
        """T dS/dT, at a fixed filling if one was given, and else at a fixed mu."""
        return self._thermal.quantity(quantities.specific_heat) / self._sites

    @property
    def susceptibility(self) -> float:
        """d<Sz>/dh under a further term -h Sz, with the Sz of all sites.

        If the model does not conserve Sz, the first use cools it again in two weak fields.
        """
        return self._thermal.quantity(quantities.susceptibility) / self._sites

    @property
    def bond_dims(self) -> list[int]:
        """The number of multiplets on each inner bond, or before each site of an infinite cell."""
        return list(self._thermal.bond_dims)

    @property
    def warnings(self) -> list[str]:
        """The physics warnings of its cooling. They are saved with it."""
        return list(self._thermal.warnings)

    @property
    def energy_per_site(self) -> float:
        """The energy for each site, on a finite lattice as on an infinite one."""
        return self._thermal.quantity(quantities.energy) / len(self._state.model.sites)

    def expectation(self, operator: str | Operator) -> Any:
        """The <O_j> on all sites if `operator` is a name, or one number for an `Operator`."""
        return self._thermal.expectation(operator)

    def correlation(self, first: str, second: str, sites: int | None = None) -> NDArray[Any]:
        """The matrix <A_i B_j> of the operators named `first` and `second`, such as "Sz".

        It covers the first so many `sites`: by default all, or 32 of an infinite lattice. Fermion
        signs are included, and nothing is subtracted.
        """
        count = None if sites is None else _checks.integer("sites", sites)
        return self._thermal.correlation(first, second, count)

    def error(self, quantity: str, *arguments: str | Operator) -> float:
        """The estimated absolute error of the `quantity` of this name, as in error("energy").

        Further `arguments` are the operators of error("expectation", "N") and error("correlation",
        "Sz", "Sz"), which give the error of the worst entry.
        """
        counts = dict.fromkeys(quantities.QUANTITIES, 0) | {"expectation": 1, "correlation": 2}
        if len(arguments) != (count := counts[_checks.choice("quantity", quantity, counts)]):
            raise ValueError(
                f"the error of the {quantity} takes {count} operator(s), not {len(arguments)}"
            )

        def measure(state: Thermal) -> Any:
            if arguments:
                return getattr(ThermalState(state), quantity)(*arguments)
            return state.quantity(quantities.QUANTITIES[quantity])

        error = error_of(self._thermal, quantity, measure)
        return error / self._sites if quantity in quantities.EXTENSIVE else error

    def __repr__(self) -> str:
        has_particles = any(self._thermal.ensemble.hosts)
        particles = f", mu = {self.mu:.6g}, filling {self.filling:.6g}" if has_particles else ""
        return (
            f"<ThermalState: T = {self.temperature:g}{particles}, E = {self.energy:.10g}"
            f"{' per site' * self._thermal.ensemble.is_infinite}, "
            f"{self.symmetry}, {max(self.bond_dims, default=1)} multiplets>"
        )


@overload
def thermal_state(
    model: Model,
    temperature: float,
    bond_dim: int | None = ...,
    *,
    mu: float | None = ...,
    filling: float | None = ...,
    resources: Resources | None = ...,
) -> ThermalState: ...


@overload
def thermal_state(
    model: Model,
    temperature: Sequence[float] | NDArray[Any],
    bond_dim: int | None = ...,
    *,
    mu: float | None = ...,
    filling: float | None = ...,
    resources: Resources | None = ...,
) -> list[ThermalState]: ...


def thermal_state(
    model: Model,
    temperature: float | Sequence[float] | NDArray[Any],
    bond_dim: int | None = None,
    *,
    mu: float | None = None,
    filling: float | None = None,
    resources: Resources | None = None,
) -> ThermalState | list[ThermalState]:
    """The state of `model` at a `temperature`.

    The temperature is an energy above zero, and may be infinite. A list of temperatures takes one
    run, and gives a list of states in the same order. Each goes wherever a ground state goes.

    The bond dimension grows until the entropy and the specific heat are right to 1%. If that is out
    of reach, `NotConverged` is raised. `bond_dim` fixes the most multiplets on a bond instead.

    All sectors take part, with the weights exp(-(H - mu N) / T). N counts the fermions, or the
    bosons if there are no fermions. In place of `mu`, `filling` fixes the mean number of particles
    on a site. The default is half filling, which for electrons is `filling=1`. One of the two must
    be named if a chemical potential in the terms gives another filling.

    `resources` limits the memory and names a folder for checkpoints.

    >>> cold, hot = ts.thermal_state(ts.models.heisenberg(ts.Chain(2)), [0.05, np.inf])
    >>> round(cold.energy, 4), round(hot.entropy, 4)
    (-0.75, 1.3863)
    """
    found, failure = find_thermal(
        model, temperature, bond_dim, mu, filling, checked_resources(resources)
    )
    states = [ThermalState(state) for state in found]
    result = states if _checks.entries(temperature) else states[0]
    if failure:
        raise NotConverged(failure, result)
    with warning_once():
        for state in dict.fromkeys(found):
            for message in state.warnings:
                warn(message)
    return result


def thermal_of(state: object) -> Thermal:
    inner = checked_state(state)
    assert isinstance(inner, Thermal)
    return inner
