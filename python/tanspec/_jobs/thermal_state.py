"""The section of a job that asks for thermal states."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from tanspec._checks import MAX_BOND_DIM
from tanspec._jobs.expressions import real_number
from tanspec._jobs.sections import Real, Section, listed, settings_of, whole
from tanspec._jobs.text import folded
from tanspec._mpo.model import Model
from tanspec._resources import Resources
from tanspec._states.thermal.ensemble import Ensemble
from tanspec._states.thermal.finding import FIRST_SIZE, checked_temperatures, ensemble_for
from tanspec._states.thermal.public import ThermalState, thermal_state


def _temperatures(value: object) -> list[float]:
    def number(entry: object) -> float:
        is_infinite = isinstance(entry, str) and folded(entry) in ("inf", "infinity")
        return math.inf if is_infinite or entry == math.inf else real_number(entry)

    return list(dict.fromkeys(checked_temperatures([number(entry) for entry in listed(value)])))


def _as_json(temperatures: list[float]) -> list[float | str]:
    return [each if math.isfinite(each) else "inf" for each in temperatures]


class ThermalStateSection(Section):
    temperature: Annotated[Any, PlainValidator(_temperatures), PlainSerializer(_as_json)]
    bond_dim: Annotated[int, whole(1, MAX_BOND_DIM)] | None = None
    mu: Real | None = None
    filling: Real | None = None

    @property
    def first_size(self) -> int:
        return self.bond_dim or FIRST_SIZE

    def ensemble(self, model: Model) -> Ensemble:
        return ensemble_for(model, self.mu, self.filling)

    def is_as_in(self, settings: Mapping[str, Any]) -> bool:
        """Whether the job of these `settings` asked for the same states."""
        return settings.get("thermal_state") == settings_of(self)

    def solve(self, model: Model, resources: Resources) -> list[ThermalState]:
        temperatures: list[float] = self.temperature
        return thermal_state(
            model,
            temperatures,
            self.bond_dim,
            mu=self.mu,
            filling=self.filling,
            resources=resources,
        )
