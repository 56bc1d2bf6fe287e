"""`thermal_state`, and the state that it returns."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, overload

from numpy.typing import NDArray

from tanspec import _checks
from tanspec._mpo.model import Model
from tanspec._mpo.operator import Operator
from tanspec._resources import Resources, checked_resources
from tanspec._states import measurements
from tanspec._states.interface import PublicState, checked_state
from tanspec._states.thermal import quantities
from tanspec._states.thermal.errors import error_of
from tanspec._states.thermal.finding import find_thermal
from tanspec._states.thermal.state import Thermal
from tanspec._warnings import NotConverged, warn, warning_once


class ThermalState(PublicState):
    """The ensemble exp(-(H - mu N) / T) of all sectors, as `thermal_state` returns it.

    It never changes. Its quantities are those of the whole system, with Boltzmann's constant 1,
    and `error` estimates the error of each.
    """

    def __init__(self, state: Thermal) -> None:
        super().__init__(state)
        self._thermal = state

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
        return self._thermal.quantity(quantities.energy)

    @property
    def entropy(self) -> float:
        """S, in nats."""
        return self._thermal.entropy

    @property
    def free_energy(self) -> float:
        """E - T S. The grand potential is less by mu <N>."""
        return self._thermal.quantity(quantities.free_energy)

    @property
    def specific_heat(self) -> float:
        """T dS/dT, at a fixed filling if one was given, and else at a fixed mu."""
        return self._thermal.quantity(quantities.specific_heat)

    @property
    def susceptibility(self) -> float:
        """d<Sz>/dh under a further term -h Sz, with the Sz of all sites.

        If the model does not conserve Sz, the first use cools it again in two weak fields.
        """
        return self._thermal.quantity(quantities.susceptibility)

    @property
    def bond_dims(self) -> list[int]:
        """The number of multiplets on each of the n - 1 inner bonds of the chain."""
        return self._thermal.solved.bond_dims

    @property
    def warnings(self) -> list[str]:
        """The physics warnings of its cooling. They are saved with it."""
        return list(self._thermal.warnings)

    def expectation(self, operator: str | Operator) -> Any:
        """The <O_j> on all sites if `operator` is a name, or one number for an `Operator`."""
        return measurements.expectation(self._thermal.tangent(), operator)

    def correlation(self, first: str, second: str) -> NDArray[Any]:
        """The matrix <A_i B_j> of the operators named `first` and `second`, such as "Sz".

        Fermion signs are included, and nothing is subtracted.
        """
        return measurements.correlation(self._thermal.tangent(), first, second)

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
            found = getattr(ThermalState(state), quantity)
            return found(*arguments) if arguments else found

        return error_of(self._thermal, quantity, measure)

    def __repr__(self) -> str:
        has_particles = any(self._thermal.ensemble.hosts)
        particles = f", mu = {self.mu:.6g}, filling {self.filling:.6g}" if has_particles else ""
        return (
            f"<ThermalState: T = {self.temperature:g}{particles}, E = {self.energy:.10g}, "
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
