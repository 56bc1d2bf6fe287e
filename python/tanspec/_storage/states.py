"""Finite, infinite and thermal states in a file. The MPO is built again from the model's terms."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Self

import numpy as np

from tanspec._model.model import Model, redefined
from tanspec._model.reduced import reduce_model
from tanspec._model.sectors import plain_number
from tanspec._model.symmetry import NAMES
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM, Reals
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.mapper import Integers, Stored
from tanspec._spectra.forms import BasesForm
from tanspec._states.dmrg import MAX_SWEEPS
from tanspec._states.engine import pack_bases
from tanspec._states.ground import Ground
from tanspec._states.ground_state import InfiniteState, uniform_of
from tanspec._states.solved import Findings, SectorEnergy, Solved, Summary, restore
from tanspec._states.thermal.cooling import Effort, Position
from tanspec._states.thermal.ensemble import Ensemble, Moments
from tanspec._states.thermal.state import Thermal
from tanspec._states.thermal.thermal_state import (
    ThermalState,
    checked_temperatures,
    kind_of,
    thermal_of,
)
from tanspec._states.uniform import vumps
from tanspec._states.uniform.period import Period, period_of
from tanspec._states.uniform.state import Origin, Uniform

_MOST_CHARGE = 100_000  # of a period; far below where the core's labels overflow

_Bases = Annotated[Record, Stored(form=BasesForm, inline=True)]
_Warnings = Annotated[tuple[str, ...], Stored("any")]


def _check_sizes(model: Model, bases: Record, bond_dim: int) -> None:
    _checks.integer("bond_dim", bond_dim, 1, MAX_BOND_DIM)
    if any(len(side["tensor_sizes"]) != len(model.sites) for side in bases.values()):
        raise ValueError(f"the state needs a tensor for each of the {len(model.sites)} sites")


def _check_symmetry(stored: str, found: str) -> None:
    if stored != found:
        raise ValueError(f"the state has the symmetry {stored!r}, its model {found!r}")


@dataclass
class _SolvedForm:
    summary: Annotated[Summary, Stored(inline=True)]
    symmetry: str
    sector: dict[str, int | float]
    order: Annotated[Integers | None, Stored("place")]
    bases: _Bases

    @classmethod
    def of(cls, solved: Solved) -> Self:
        reduced = solved.engine.reduced
        order, bases = np.array(reduced.order, np.int64), pack_bases(solved.bases)
        return cls(solved.summary, reduced.symmetry, dict(reduced.sector), order, bases)

    def build(self, model: Model) -> Solved:
        _check_sizes(model, self.bases, self.summary.bond_dim)
        _checks.integer("seed", self.summary.seed)
        # The tensors have the symmetry that was found when they were written.
        pinned = redefined(model, symmetry=self.symmetry) if self.symmetry in NAMES else model
        reduced = reduce_model(pinned, self.sector, self.order)
        _check_symmetry(self.symmetry, reduced.symmetry)
        is_complex = reduced.is_complex or np.iscomplexobj(self.bases["left"]["data"])
        return restore(model, replace(reduced, is_complex=is_complex), self.bases, self.summary)


@dataclass
class _EnergiesForm:
    names: Annotated[tuple[str, ...], Stored("number")]
    sectors: Annotated[Reals, Stored("row number")]
    energies: Annotated[tuple[float, ...], Stored("row")]
    errors: Annotated[tuple[float, ...], Stored("row")]
    bond_dims: Annotated[tuple[int, ...], Stored("row")]

    @classmethod
    def of(cls, rows: tuple[SectorEnergy, ...]) -> Self:
        sectors, *columns = zip(*rows, strict=True)
        names = tuple(sectors[0])
        return cls(names, np.array([[row[n] for n in names] for row in sectors], float), *columns)

    def build(self) -> tuple[SectorEnergy, ...]:
        rows = self.sectors.tolist()
        sectors = (dict(zip(self.names, map(plain_number, row), strict=True)) for row in rows)
        return tuple(map(SectorEnergy, sectors, self.energies, self.errors, self.bond_dims))


@dataclass
class GroundForm:
    solved: Annotated[_SolvedForm, Stored(inline=True)]
    partners: tuple[_SolvedForm, ...]
    mid_gap_mu: float | None  # kept, since it costs further DMRG runs
    sector_energies: Annotated[tuple[SectorEnergy, ...] | None, Stored(form=_EnergiesForm)]
    gap: Annotated[float | None, Stored(check=_checks.positive_real)]
    warnings: _Warnings = ()
    is_mended: bool = False
    grown: tuple[GroundForm, ...] = ()

    @classmethod
    def of(cls, ground: Ground) -> Self:
        larger = [each for size, each in sorted(ground.larger.items()) if size > ground.bond_dim]
        return replace(cls._alone(ground), grown=tuple(map(cls._alone, larger)))

    @classmethod
    def _alone(cls, ground: Ground) -> Self:
        findings = ground.findings
        return cls(
            solved=_SolvedForm.of(ground.solved),
            partners=tuple(map(_SolvedForm.of, ground.partners)),
            mid_gap_mu=ground.mid_gap,
            sector_energies=findings.energies or None,
            gap=findings.gap if math.isfinite(findings.gap) else None,
            warnings=findings.warnings,
            is_mended=findings.is_mended,
        )

    def build(self, model: Model) -> Ground:
        solved, *partners = (each.build(model) for each in (self.solved, *self.partners))
        energies, gap = self.sector_energies or (), self.gap or math.inf
        findings = Findings(self.warnings, energies, gap, self.is_mended)
        ground = Ground(solved, self.mid_gap_mu, partners, findings)
        for larger in self.grown:
            ground.adopt(larger.build(model))
        return ground


@dataclass
class _UniformForm:
    moments: vumps.Moments
    bond_dim: Annotated[int, Stored(least=1, most=MAX_BOND_DIM)]
    mid_gap_mu: float | None
    bases: _Bases

    @classmethod
    def of(cls, state: Uniform) -> Self:
        return cls(state.moments, state.bond_dim, state.potential, state.record)

    def build(self, period: Period, origin: Origin) -> Uniform:
        if "centres" not in self.bases or not 0 <= self.moments.gradient <= self.moments.variance:
            raise ValueError("an infinite state needs centres, and a variance above its gradient")
        period.unpack(self.bases)  # refuses complex tensors of a real model
        origin = replace(origin, bond_dim=self.bond_dim)
        return Uniform(period, self.bases, self.moments, origin, self.mid_gap_mu)


@dataclass
class InfiniteForm:
    energy_per_site: float  # for other programs
    period: Annotated[tuple[int, ...], Stored("number", least=-_MOST_CHARGE, most=_MOST_CHARGE)]
    shifts: Annotated[tuple[int, ...], Stored("translate", least=0)]
    seed: Annotated[int, Stored(least=0)]
    max_sweeps: Annotated[int, Stored(least=1, most=MAX_SWEEPS)]
    has_half_spin: bool
    is_averaged: bool
    lowest: Annotated[tuple[str, ...], Stored("any")]
    own: Annotated[_UniformForm, Stored(inline=True)]
    coarse: _UniformForm | None  # kept, so that it judges its spectra as before
    grown: tuple[_UniformForm, ...]

    @classmethod
    def of(cls, shown: InfiniteState) -> Self:
        state, shifts = uniform_of(shown)
        larger = [each for size, each in sorted(state.larger.items()) if size > state.bond_dim]
        return cls(
            energy_per_site=shown.energy_per_site,
            period=tuple(state.period.numbers),
            shifts=tuple(shifts),
            seed=state.origin.seed,
            max_sweeps=state.origin.most_steps,
            has_half_spin=state.origin.has_half_spin,
            is_averaged=state.origin.is_averaged,
            lowest=state.origin.lowest,
            own=_UniformForm.of(state),
            coarse=_UniformForm.of(state.known_coarse) if state.known_coarse else None,
            grown=tuple(map(_UniformForm.of, larger)),
        )

    def build(self, model: Model) -> InfiniteState:
        period = period_of(model, self.period)
        if len(self.shifts) not in (1, period.cells) or max(self.shifts) >= period.cells:
            raise ValueError(f"the shifts must name one or all of the {period.cells} cells")
        found = self.seed, self.max_sweeps, self.has_half_spin, self.is_averaged, self.lowest
        origin = Origin(0, *found)
        state, *larger = (each.build(period, origin) for each in (self.own, *self.grown))
        state.known_coarse = self.coarse.build(period, origin) if self.coarse else None
        for smaller, grown in pairwise([state, *larger]):
            smaller.adopt(grown)
        return InfiniteState(state, self.shifts)


@dataclass
class _CoolingForm:
    effort: Annotated[Effort, Stored(inline=True)]
    position: Position
    moments: Moments
    bases: _Bases

    @classmethod
    def of(cls, state: Thermal) -> Self:
        cooled = state.cooled
        return cls(state.effort, cooled.position, cooled.moments, state.packed_bases)

    def build(self, ensemble: Ensemble, temperature: float) -> Thermal:
        effort, position = self.effort, self.position
        _check_sizes(ensemble.model, self.bases, effort.bond_dim)
        if position.beta != 1 / temperature or not 1 <= effort.coarseness <= 2:
            raise ValueError("the state was not cooled to its temperature in the usual steps")
        kind = kind_of(ensemble.model)
        return kind.restored(ensemble, effort, temperature, position, self.moments, self.bases)


@dataclass
class ThermalForm:
    temperature: Annotated[float, Stored(finite=False)]
    symmetry: str
    mu: float | None
    filling: float | None
    energy: float  # for other programs
    warnings: _Warnings
    first: Annotated[_CoolingForm, Stored(inline=True)]
    second: _CoolingForm  # which gives the errors

    @classmethod
    def of(cls, public: ThermalState) -> Self:
        state = thermal_of(public)
        assert state.second is not None
        return cls(
            temperature=state.temperature,
            symmetry=public.symmetry,
            mu=state.ensemble.mu or None,
            filling=state.ensemble.filling,
            energy=public.energy,
            warnings=tuple(state.warnings),
            first=_CoolingForm.of(state),
            second=_CoolingForm.of(state.second),
        )

    def build(self, model: Model) -> ThermalState:
        (temperature,) = checked_temperatures(self.temperature)
        ensemble = Ensemble(model, self.mu, self.filling)
        _check_symmetry(self.symmetry, ensemble.physical.symmetry)
        state = self.first.build(ensemble, temperature)
        state.second = self.second.build(ensemble, temperature)
        state.doubts = self.warnings
        return ThermalState(state)
