"""The spectra of a model for one data set. They are all that a fit costs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tanspec._model.model import Model
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.reporting import NotConverged, Progress, collecting
from tanspec._spectra.maps import SpectralMap
from tanspec._states.ground_state import ground_state
from tanspec._states.thermal.thermal_state import thermal_state
from tanspec.neutron._data import Data
from tanspec.neutron._resolution import Lines, Resolution
from tanspec.neutron._scattering import TOLERANCE, cross_section, powder

_KEPT_STATES = 8  # for the other data sets of one sample, which come by a little later
_FIXED_RUN = ("steps", "expand", "t_max")  # the options beside which a resolution would refine
_ALIASED = 0.05  # of the peak; a grid of momenta that errs by more is far too coarse


@dataclass(frozen=True)
class Sample:
    """A model at a temperature. All `energies` may be scaled together, with its spectra."""

    model: Model = field(compare=False)
    temperature: float
    energies: Mapping[object, complex]
    geometry: tuple[float, ...]
    kind: object  # all else that tells two models apart

    @staticmethod
    def of(model: object, temperature: float) -> Sample:
        model = _checks.instance("what build returns", model, Model)
        energies: dict[object, complex] = defaultdict(complex, {"temperature": temperature})
        for coefficient, factors in model.terms:
            energies[factors] += coefficient if factors else 0
        if not any(energies.values()):
            raise ValueError("the model has no terms; start from couplings other than zero")
        lattice = model.lattice
        places = [*lattice.positions, *([lattice.translation] if lattice.is_infinite else [])]
        kind = model.sites, lattice.is_infinite
        return Sample(model, temperature, dict(energies), tuple(np.ravel(places).tolist()), kind)


@dataclass(frozen=True)
class Run:
    values: Reals
    sample: Sample
    state: Any  # as large as its spectra needed it
    spectra: SpectralMap
    lines: Lines
    warnings: Sequence[str]
    failure: str  # the goal that was out of reach, if any


@dataclass
class Solver:
    """What all data sets share. `scattering` are the options of `cross_section`."""

    names: Sequence[str]
    bond_dim: int | None
    sector: Any
    scattering: Mapping[str, Any]
    progress: Progress
    count: int = 0
    states: list[tuple[Sample, Any, str]] = field(default_factory=list)

    @property
    def is_refined(self) -> bool:
        is_fixed = any(self.scattering.get(name) is not None for name in _FIXED_RUN)
        return not is_fixed or self.scattering.get("resolution") is not None

    @property
    def tolerance(self) -> float:
        return self.scattering.get("tolerance") or TOLERANCE

    def state(self, sample: Sample, start: Any, is_step: bool) -> tuple[Any, str]:
        for known, state, failure in self.states:
            if known == sample:
                return state, failure
        shared = {"bond_dim": self.bond_dim, "resources": self.scattering.get("resources")}
        if sample.temperature:
            found = _best(thermal_state, sample.model, sample.temperature, **shared)
        else:
            # An infinite state goes on from its start only if it need not look for other phases.
            checks = not (is_step and sample.model.lattice.is_infinite)
            shared |= {"sector": self.sector, "start": start, "checks": checks}
            found = _best(ground_state, sample.model, **shared)
        self.states = [*self.states, (sample, *found)][-_KEPT_STATES:]
        return found

    def spectra(self, state: Any, resolution: Resolution) -> tuple[SpectralMap, str]:
        options = dict(self.scattering)
        if self.is_refined and options.get("resolution") is None:
            options["resolution"] = resolution.sigma
        if resolution.momenta.ndim > 1:
            return _best(cross_section, state, resolution.momenta, **options)
        options = {key: x for key, x in options.items() if key not in ("domains", "populations")}
        return _best(powder, state, resolution.momenta, **options)

    def describe(self, values: Reals) -> str:
        return ", ".join(f"{name} = {x:.6g}" for name, x in zip(self.names, values, strict=True))


@dataclass
class Experiment:
    """One data set, with its instrument and its model."""

    data: Data
    build: Callable[[Reals], Sample]
    resolution: Resolution
    solver: Solver

    def run(self, values: Reals, start: Run | None = None, is_step: bool = False) -> Run:
        """`is_step` says that the `start` is so near that it lies in the same phase."""
        sample, solver = self.build(values), self.solver
        with collecting() as warnings:
            state, state_failure = solver.state(sample, start and start.state, is_step)
            spectra, failure = solver.spectra(state, self.resolution)
        size = min((each.accuracy and each.accuracy.state_bond_dim) or 0 for each in spectra)
        is_grown = size and not (solver.bond_dim or sample.temperature)
        state = state.grown(size) if is_grown else state
        solver.count += 1
        solver.progress.advance(solver.describe(values))
        lines = Lines.of(spectra, self.resolution.sigma)
        return Run(values, sample, state, spectra, lines, warnings, state_failure or failure)

    def refine_grid(self, run: Run) -> bool:
        """Whether its momenta err by more than its spectra. Earlier runs are then void."""
        resolution = self.resolution
        curves = resolution.curves(run.lines)
        error, peak = resolution.interpolation_error(curves).max(), resolution.binned(curves).max()
        if error <= self.solver.tolerance * abs(peak):
            return False
        if error <= min(resolution.binned(self.error_bands(run, 1.0)).max(), _ALIASED * peak):
            return False
        self.resolution = resolution.finer(2 if error > _ALIASED * peak else 2**0.5)
        return True

    def error_bands(self, run: Run, stretch: float) -> Reals:
        """Those [momentum, energy] of the run's curves, with all its energies stretched."""
        energies, widths = self.resolution.energies / stretch, self.resolution.widths / stretch
        sigma = self.resolution.sigma / stretch
        # One estimate serves for each octave of widths.
        octaves = np.floor(np.log2(np.maximum(widths / sigma, 1)))
        bands = np.zeros((len(run.spectra), len(energies)))
        with collecting():
            for octave in np.unique(octaves):
                part = octaves == octave
                bands[:, part] = run.spectra.error_band(energies[part], sigma * 2**octave)
        return bands / stretch


def _best(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, str]:
    """A miss on the way does not end a fit."""
    try:
        return function(*arguments, **options), ""
    except NotConverged as failure:
        return failure.result, str(failure)
