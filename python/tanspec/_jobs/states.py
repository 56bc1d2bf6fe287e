"""The sections of a job that ask for a ground state or for thermal states."""

import cmath
import math
from collections.abc import Collection
from typing import Annotated, Any, cast

from pydantic import BeforeValidator, Field, PlainValidator

from tanspec._jobs.sections import Section, keys_of, settings_of, with_known_keys
from tanspec._jobs.values import (
    INF_AS_WORD,
    Repeatable,
    folded,
    is_infinity,
    listed,
    real_number,
    whole,
)
from tanspec._model.model import Model, definition
from tanspec._model.reduced import ReducedModel, reduce_model
from tanspec._model.sectors import LOWEST, SPINS, checked_sector, is_lowest
from tanspec._model.sites import as_given
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._runtime.reporting import collecting, warn
from tanspec._runtime.resources import Resources
from tanspec._states import cutoffs
from tanspec._states.dmrg import MAX_SWEEPS
from tanspec._states.ground_state import (
    GroundState,
    InfiniteState,
    ground_of,
    ground_state,
    uniform_of,
)
from tanspec._states.interface import checked_state
from tanspec._states.lowest import Goal
from tanspec._states.starts import checked_product
from tanspec._states.thermal.ensemble import Ensemble
from tanspec._states.thermal.thermal_state import (
    FIRST_SIZE,
    ThermalState,
    checked_temperatures,
    ensemble_for,
    thermal_state,
)
from tanspec._states.uniform.search import asked_densities

MAX_EXCITATION = 100
_QUANTUM_NUMBERS = ["N", "S", "Sz", "Nb", "parity"]
_WAYS = ("target_variance", "order", "average", "checks", "start")  # of finding the state

_BondDim = Annotated[int, whole(1, MAX_BOND_DIM)]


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


@keys_of(ground_state, without=("orthogonal_to",))
class GroundStateSection(Section):
    """It declares the limits too, since `ground_state` cannot be asked without running."""

    bond_dim: _BondDim
    sector: Annotated[Any, PlainValidator(_sector)] = Field(default_factory=dict)
    seed: Annotated[int, whole(0)]
    max_sweeps: Annotated[int, whole(3, MAX_SWEEPS)]
    order: Annotated[str | list[int], BeforeValidator(_order)]
    start: Annotated[list[str | int], Repeatable]  # it repeats along the lattice
    excitation: Annotated[int, whole(0, MAX_EXCITATION)] = 0

    def check(self, model: Model) -> None:
        if self.excitation and self.average:
            self.refuse(("average",), "excited states are counted one by one")
        if self.target_variance is not None:
            _checks.positive_real("target_variance", self.target_variance)
        if model.lattice.is_infinite:
            self.refuse(("order", "start"), "an infinite lattice has no list of its sites")
            if self.excitation:
                raise ValueError("an infinite lattice has no single levels; take a [spectrum]")
            self.densities(model)
            return
        roomy = cutoffs.with_room_for(model, checked_sector(self.sector))
        if (product := self._product(model)) is not None:
            checked_product(product, roomy.sites)
        if self.order not in (None, "auto"):
            reduce_model(roomy, self.sector, self.order)

    def reduced(self, model: Model) -> ReducedModel:
        return reduce_model(cutoffs.with_room_for(model, checked_sector(self.sector)), self.sector)

    def densities(self, model: Model) -> dict[str, float | str]:
        """The sector of an infinite model, with "lowest" for what is left to a search."""
        goal = Goal(self.bond_dim, self.sector, self.seed, self.max_sweeps, checks=self.checks)
        return asked_densities(model, goal)

    @property
    def holds_mu(self) -> bool:
        """Whether the chemical potential in the terms decides the particle number."""
        return is_lowest(self.sector) or is_lowest(self.sector.get("N"))

    def completed(self, record: dict[str, Any]) -> dict[str, Any]:
        # Records without these two keys leave out average = false as well.
        if self.average is False and not {"checks", "excitation"} <= record.keys():
            record = {"average": False} | record
        return super().completed(record)

    def allows_sector_of(self, state: GroundState, model: Model) -> bool:
        if isinstance(state, InfiniteState):
            found = state.sector | ({"Sz": 0} if "S" in state.sector else {})
            asked = self.densities(model).items()
            return all(is_lowest(value) or value == found.get(key) for key, value in asked)
        if is_lowest(self.sector) or (self.start and not self.sector):
            return True
        found = {key: state.sector[key] for key in self.open_keys(state.sector, model)}
        return reduce_model(state.model, self.sector | found).sector == state.sector

    def open_keys(self, sector: Collection[str], model: Model) -> set[str]:
        """Those of the quantum numbers of a `sector` that this section leaves to a search."""
        if is_lowest(self.sector):
            return set(sector)
        named, given = checked_sector(self.sector), definition(model)
        free = {charge.name for charge in given.charges}
        free |= {*SPINS, "parity"} if self.checks else set()
        free |= {"parity"} if given.symmetry == "Z2" else set()
        return {key for key in sector if is_lowest(named.get(key)) or key in free - {*named}}

    def is_met_by(self, state: GroundState, model: Model, record: dict[str, Any] | None) -> bool:
        """`record` is this section in the job that found `state`, if a job did."""
        before, now = self.completed(record or {}), settings_of(self)
        if isinstance(state, InfiniteState):
            origin = uniform_of(state)[0].origin
            seed, sweeps = origin.seed, origin.most_steps
            searched = {key for key, value in self.densities(model).items() if is_lowest(value)}
            has_sector = searched == {*origin.lowest}
        else:
            ground = ground_of(state)
            seed, sweeps = ground.solved.summary.seed, ground.solved.summary.sweeps
            unsearched = self.open_keys(state.sector, model) - {*ground.findings.compared}
            has_sector = not unsearched or (
                before.get("sector") == self.sector
                if record
                else LOWEST not in str(self.sector) and self.reduced(model).sector == state.sector
            )
        is_sized = self.bond_dim is not None and self.target_variance is None
        size = checked_state(state).bond_dim if is_sized else before.get("bond_dim")
        return (
            is_same_model(state.model, model)
            and has_sector
            and (is_sized or record is not None)
            and (size, seed) == (self.bond_dim, self.seed)
            and (state.converged or sweeps >= self.max_sweeps)
            and all(before.get(key) == now.get(key) for key in _WAYS)
        )

    def can_go_on_from(self, state: GroundState, record: dict[str, Any] | None) -> bool:
        """A state has its own order, and its own sector, which a product start would name."""
        is_order_kept = self.order in (None, state.order, (record or {}).get("order"))
        return is_order_kept and (not record or self.start in (None, record.get("start")))

    def solve(self, model: Model, start: GroundState | None, resources: Resources) -> GroundState:
        """The levels below an excited state come first."""
        options = self.arguments(ground_state, without=("sector", "start"))
        options.update(resources=resources, average=False if self.excitation else self.average)
        # None takes over the sector of the start, while {} leaves it open.
        sector = self.sector or (None if self.start else {})
        levels: list[GroundState] = []
        for level in range(self.excitation):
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
    numbers = [math.inf if is_infinity(each) else real_number(each) for each in listed(value)]
    return list(dict.fromkeys(checked_temperatures(numbers)))


@keys_of(thermal_state)
class ThermalStateSection(Section):
    temperature: Annotated[Any, PlainValidator(_temperatures), INF_AS_WORD]
    bond_dim: _BondDim

    @property
    def first_size(self) -> int:
        return self.bond_dim or FIRST_SIZE

    def ensemble(self, model: Model) -> Ensemble:
        return ensemble_for(model, self.mu, self.filling)

    def solve(self, model: Model, resources: Resources) -> list[ThermalState]:
        states = thermal_state(model, resources=resources, **self.arguments(thermal_state))
        return cast(list[ThermalState], states)
