"""The sections of a job that ask for a ground state or for thermal states."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from tanspec._jobs.sections import (
    Flag,
    Real,
    Section,
    folded,
    listed,
    real_number,
    settings_of,
    whole,
    with_known_keys,
)
from tanspec._model.model import Model, definition
from tanspec._model.reduced import reduce_model
from tanspec._model.sectors import LOWEST, SPINS, checked_sector, is_lowest
from tanspec._model.sites import as_given
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._runtime.reporting import collecting, warn
from tanspec._runtime.resources import Resources
from tanspec._states.dmrg import DEFAULT_SWEEPS, MAX_SWEEPS
from tanspec._states.ground_state import GroundState, ground_of, ground_state
from tanspec._states.thermal.ensemble import Ensemble
from tanspec._states.thermal.thermal_state import (
    FIRST_SIZE,
    ThermalState,
    checked_temperatures,
    ensemble_for,
    thermal_state,
)

MAX_EXCITATION = 100
_QUANTUM_NUMBERS = ["N", "S", "Sz", "Nb", "parity"]
_WAYS = ("target_variance", "order", "average", "checks")  # of finding the state


def _number(value: object) -> float | str:
    return LOWEST if isinstance(value, str) and folded(value) == LOWEST else real_number(value)


def _sector(table: object) -> dict[str, float | str] | str:
    """A key that is no standard one may name a charge, which the model will tell."""
    if isinstance(table, str) and folded(table) == LOWEST:
        return LOWEST
    if not isinstance(table, dict):
        raise ValueError(
            f"must be a table such as {{ N = 8, S = 0 }}, or 'lowest', not {_checks.shown(table)}"
        )
    names = [*table, *_QUANTUM_NUMBERS]
    return {key: _number(value) for key, value in with_known_keys(table, names).items()}


def _order(value: object) -> object:
    return folded(value) if isinstance(value, str) else value


class GroundStateSection(Section):
    bond_dim: Annotated[int, whole(1, MAX_BOND_DIM)] | None = None
    sector: Annotated[Any, PlainValidator(_sector)] = Field(default_factory=dict)
    seed: Annotated[int, whole(0, 2**63 - 1)] = 0
    max_sweeps: Annotated[int, whole(3, MAX_SWEEPS)] = DEFAULT_SWEEPS
    excitation: Annotated[int, whole(0, MAX_EXCITATION)] | None = None
    target_variance: Annotated[Real, Field(gt=0)] | None = None
    order: Annotated[str | list[int], BeforeValidator(_order)] | None = None
    start: Annotated[list[str | int], BeforeValidator(listed)] | None = None  # repeats
    average: Flag | None = None
    checks: Flag | None = None

    @model_validator(mode="after")
    def _defaults_are_left_out(self) -> Self:
        vars(self).update(
            excitation=self.excitation or None,
            checks=False if self.checks is False else None,
        )
        if self.excitation and self.average:
            self.refuse(("average",), "excited states are counted one by one")
        return self

    def allows_sector_of(self, state: GroundState, model: Model) -> bool:
        if is_lowest(self.sector) or (self.start and not self.sector):
            return True
        named = checked_sector(self.sector)
        unnamed = {charge.name for charge in definition(model).charges}
        unnamed |= {*SPINS, "parity"} if self.checks is None else set()
        unnamed |= {"parity"} if definition(model).symmetry == "Z2" else set()
        searched = {key for key in state.sector if is_lowest(named.get(key))} | unnamed - {*named}
        found = {key: value for key, value in state.sector.items() if key in searched}
        return reduce_model(state.model, self.sector | found).sector == state.sector

    def is_met_by(self, state: GroundState, model: Model, before: Mapping[str, Any]) -> bool:
        """`before` is this section as it was in the job that found `state`."""
        summary = ground_of(state).solved.summary
        is_sized = self.bond_dim is not None and self.target_variance is None
        size = summary.bond_dim if is_sized else before.get("bond_dim")
        was_searched = ground_of(state).findings.compared
        is_searched = LOWEST in str(self.sector) or was_searched
        return (
            is_same_model(state.model, model)
            and (size, summary.seed) == (self.bond_dim, self.seed)
            and (summary.converged or summary.sweeps >= self.max_sweeps)
            and all(before.get(key) == getattr(self, key) for key in (*_WAYS, "start"))
            and (not is_searched or before.get("sector", {}) == self.sector)
        )

    def solve(self, model: Model, start: GroundState | None, resources: Resources) -> GroundState:
        """The levels below an excited state come first."""
        options = self.given("bond_dim", "seed", "max_sweeps", *_WAYS)
        options.update(resources=resources, average=False if self.excitation else self.average)
        sector, levels = self.sector or None, list[GroundState]()
        for level in range(self.excitation or 0):
            with collecting() as messages:
                levels.append(ground_state(model, sector=sector, orthogonal_to=levels, **options))
            for message in messages:
                warn(f"of level {level}: {message}")
            sector = None
        first = start or self._product(model)
        return ground_state(model, sector=sector, orthogonal_to=levels, start=first, **options)

    def _product(self, model: Model) -> list[str | int] | None:
        if self.start is None:
            return None
        if not self.start or len(model.sites) % len(self.start):
            raise ValueError(
                f"the {len(self.start)} states of start do not repeat to fill "
                f"{len(model.sites)} sites"
            )
        return self.start * (len(model.sites) // len(self.start))


def is_same_model(first: Model, second: Model) -> bool:
    """Up to the order of the terms, and to rounding, which differs between machines."""
    terms = [sorted(definition(m).terms, key=lambda term: term[1]) for m in (first, second)]
    outlines = [
        (
            m.lattice,
            [*map(as_given, m.sites)],
            definition(m).charges,
            [factors for _, factors in listed],
        )
        for m, listed in zip((first, second), terms, strict=True)
    ]
    return outlines[0] == outlines[1] and all(
        cmath.isclose(a, b, rel_tol=1e-13) for (a, _), (b, _) in zip(*terms, strict=True)
    )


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
