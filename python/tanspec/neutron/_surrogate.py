"""The model's intensities as a smooth and cheap function of the parameters, from a few runs.

Scaling all energies of a model only stretches its spectra. What is left, its shape, is probed by
finite steps that lie well above the numerical noise, and interpolated. Peaks move between the runs,
so each spectrum is first shifted to where the interpolation expects it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._runtime.checks import Reals
from tanspec.neutron._resolution import Lines
from tanspec.neutron._runs import Experiment, Run, Sample

_STEP = 0.7  # of sigma, as the most that a step changes a coupling; a peak then moves about as far
_LARGEST_STEP = 0.1  # of the largest coupling
_PROPORTIONAL = 1.5  # the least by which a doubled step must raise the change, or it has saturated
_MOST_CHANGE = 0.7  # of the curves by one step, as when a peak moves by its width
_LEAST_CHANGE = 0.15  # which always suffices; a smaller one must be ...
_ABOVE_NOISE = 10  # ... so many times the numerical error
_RESIZING, _RETRIES = 3, 2  # the factor for a step that was too long or too short, and how often
_SHORTEST = 0.25  # of a step, as the room before a bound that is still worth a run
_SAME_SHAPE = 1e-7  # of a step; rounding leaves less
_LEAST_STRETCH = 1e-3  # where all couplings change their sign, the shape is all but undefined
_FAINT = 1e-6  # of the brightest spectrum's square; a fainter one is not shifted


class _Chart:
    """Coordinates for the samples near one: a stretch of all energies, and a shape."""

    def __init__(self, centre: Sample, others: Sequence[Sample], per_length: float) -> None:
        self._keys = list(dict.fromkeys(key for each in (centre, *others) for key in each.energies))
        self._energies, self._geometry = self._listed(centre), np.array(centre.geometry)
        self._per_length, self._kind = per_length, (centre.kind, len(centre.geometry))

    def stretch(self, sample: Sample) -> float:
        ratio = self._listed(sample) @ self._energies / (self._energies @ self._energies)
        return max(float(ratio), _LEAST_STRETCH)

    def change(self, sample: Sample, stretch: float = 1.0) -> Reals:
        """As energies."""
        if (sample.kind, len(sample.geometry)) != self._kind:
            raise ValueError("the parameters may change couplings and positions, but not the sites")
        moves = self._per_length * (sample.geometry - self._geometry)
        return np.append(self._listed(sample) / stretch - self._energies, moves)

    def shape(self, sample: Sample) -> Reals:
        return self.change(sample, self.stretch(sample))

    def _listed(self, sample: Sample) -> Reals:
        return np.array([sample.energies.get(key, 0) for key in self._keys], complex).view(float)


def _per_length(experiment: Experiment) -> float:
    """A site that moves by 1 / q changes as much as a peak that moves by twice its width."""
    return 2 * experiment.resolution.sigma * float(np.abs(experiment.data.q).max())


def first_steps(experiment: Experiment, values: Reals, bounds: Reals) -> Reals:
    """For each parameter a step that moves the peaks a little; infinite if it has no effect."""
    centre = experiment.build(values)
    largest = max(map(abs, centre.energies.values()))
    target = min(_STEP * experiment.resolution.sigma, _LARGEST_STEP * largest)

    def change(index: int, step: float) -> float:
        sample = experiment.build(_stepped(values, index, step, bounds))
        return float(np.abs(_Chart(centre, [sample], _per_length(experiment)).change(sample)).max())

    steps = np.full(len(values), np.inf)
    for index, room in enumerate(np.ptp(bounds, axis=0) / 4):
        step = min(1e-6 * (abs(values[index]) or 1.0), room)
        if not (size := change(index, step)):
            continue
        while (
            2 * step <= room and _PROPORTIONAL * size < (more := change(index, 2 * step)) < target
        ):
            step, size = 2 * step, more
        steps[index] = step
    return steps


def _stepped(values: Reals, index: int, step: float, bounds: Reals) -> Reals:
    """The other way, if a bound is near."""
    moved, (low, high) = values.copy(), bounds[:, index]
    moved[index] += step if low <= values[index] + step <= high else -step
    return np.asarray(np.clip(moved, *bounds))


@dataclass(frozen=True)
class _Probe:
    """A run as the surrogate keeps it, in the energies of the centre."""

    values: Reals
    sample: Sample
    lines: Lines
    shifts: Reals  # of each spectrum, against that of the centre


class Surrogate:
    """Linear around the run `centre`, and quadratic along each step once it is `completed`.

    It passes through the `anchor`, which is the latest run nearby.
    """

    def __init__(self, experiment: Experiment, centre: Run, steps: Reals, bounds: Reals) -> None:
        self.experiment, self._bounds, self.steps = experiment, bounds, steps.copy()
        while experiment.refine_grid(centre):
            centre = experiment.run(centre.values, centre)
        self._resolution, self.anchor = experiment.resolution, centre
        self._curves = self._resolution.curves(centre.lines)
        felt = np.flatnonzero(np.isfinite(steps)).tolist()
        samples = [experiment.build(_stepped(centre.values, i, steps[i], bounds)) for i in felt]
        self._chart = _Chart(centre.sample, samples, _per_length(experiment))
        self._probes = [self._probe(centre)]
        self._varied = [felt[place] for place in self._independent(samples)]
        self._probes += [self._forward(index) for index in self._varied]
        shapes = np.array([self._chart.shape(each.sample) for each in self._probes])
        self._to_steps = np.linalg.pinv(shapes[1:], _SAME_SHAPE / 100)
        self._anchor, self._to_weights = self._probes[0], np.linalg.inv(self._table())

    @property
    def is_fresh(self) -> bool:
        """Whether it has only its first runs."""
        return len(self._probes) == len(self._varied) + 1 and self._anchor is self._probes[0]

    @property
    def is_completed(self) -> bool:
        return len(self._probes) > 2 * len(self._varied)

    def complete(self) -> None:
        """Add a second step for each parameter: backward, or at a bound further on."""
        centre = self._probes[0].values
        for probe in [] if self.is_completed else self._probes[1:]:
            values = np.clip(2 * centre - probe.values, *self._bounds)
            if np.abs(values - centre).max() < _SHORTEST * np.abs(probe.values - centre).max():
                values = np.clip(2 * probe.values - centre, *self._bounds)
            self._probes.append(self._probe(self.experiment.run(values, self.anchor, is_step=True)))
        self._to_weights = np.linalg.inv(self._table())

    def anchor_at(self, run: Run) -> None:
        self.anchor, self._anchor = run, self._probe(run)

    def run_at(self, values: Reals) -> Run:
        """None is needed where only the scale differs from that of the anchor."""
        sample = self.experiment.build(values)
        moved = self.position(sample) - self.position(self.anchor.sample)
        if np.abs(moved).max(initial=0.0) > _SAME_SHAPE or self.is_too_coarse(sample):
            return self.experiment.run(values, self.anchor)
        return self.anchor

    def is_too_coarse(self, sample: Sample) -> bool:
        """Whether stretching has made the anchor's errors much larger than was asked for."""
        solver, spectra = self.experiment.solver, self.anchor.spectra
        width = spectra.resolution / self.stretch_to(sample)
        is_finer = solver.is_refined and width < 0.8 * spectra.resolution
        return is_finer and spectra.estimated_error(width) > 2 * solver.tolerance

    def stretch_to(self, sample: Sample) -> float:
        """From the anchor."""
        return self._chart.stretch(sample) / self._chart.stretch(self.anchor.sample)

    def reach(self, sample: Sample) -> float:
        """The number of steps from the centre."""
        return float(np.abs(self.position(sample)).max(initial=0.0))

    def position(self, sample: Sample) -> Reals:
        """The shape, in steps from the centre."""
        return np.asarray(self._chart.shape(sample) @ self._to_steps)

    def intensities(self, sample: Sample) -> Reals:
        """In each bin."""
        change = self._basis(self.position(sample)) - self._basis(self.position(self.anchor.sample))
        shares = [*change @ self._to_weights, 1]
        return self._resolution.binned(self._blend([*self._probes, self._anchor], shares, sample))

    def intensities_of(self, run: Run, sample: Sample) -> Reals:
        """Those of one run, only stretched."""
        return self._resolution.binned(self._stretched(run, sample))

    def errors(self, sample: Sample) -> Reals:
        """The numerical ones of the anchor, in each bin."""
        resolution, stretch = self._resolution, self.stretch_to(sample)
        bands = resolution.binned(self.experiment.error_bands(self.anchor, stretch))
        curves = self._stretched(self.anchor, sample)
        errors = np.abs(bands) + resolution.interpolation_error(curves)
        if self.experiment.data.powder and sample.model.lattice.is_infinite:  # from its own grid
            errors += self.experiment.solver.tolerance * np.abs(resolution.binned(curves))
        return errors

    def _stretched(self, run: Run, sample: Sample) -> Reals:
        stretch = self._chart.stretch(sample) / self._chart.stretch(run.sample)
        return self._resolution.curves(replace(run.lines, energies=stretch * run.lines.energies))

    def _blend(self, probes: Sequence[_Probe], shares: Sequence[float], sample: Sample) -> Reals:
        pairs = [(probe, share) for probe, share in zip(probes, shares, strict=True) if share]
        shifts = np.sum([share * probe.shifts for probe, share in pairs], axis=0)
        parts = [
            (
                p.lines.nodes,
                p.lines.energies + (shifts - p.shifts)[p.lines.nodes],
                a * p.lines.weights,
            )
            for p, a in pairs
        ]
        nodes, energies, weights = map(np.concatenate, zip(*parts, strict=True))
        return self._resolution.curves(
            Lines(nodes, self._chart.stretch(sample) * energies, weights)
        )

    def _independent(self, samples: Sequence[Sample]) -> list[int]:
        """The fewest of them that span the changes of shape."""
        if not samples:
            return []
        shapes = np.transpose([self._chart.shape(each) for each in samples])
        triangle, order = scipy.linalg.qr(shapes, mode="r", pivoting=True)
        least = _SAME_SHAPE * max(np.linalg.norm(self._chart.change(each)) for each in samples)
        return sorted(order[: np.count_nonzero(np.abs(np.diag(triangle)) > least)].tolist())

    def _forward(self, index: int) -> _Probe:
        """A step that changes the intensities by much less than their size, and more than noise."""
        experiment, binned = self.experiment, self._resolution.binned
        centre = binned(self._curves)
        noise = np.linalg.norm(binned(experiment.error_bands(self.anchor, 1.0)))
        room = np.ptp(self._bounds[:, index]) / 4
        for retries in range(_RETRIES, -1, -1):
            step = self.steps[index]
            values = _stepped(self.anchor.values, index, step, self._bounds)
            run = experiment.run(values, self.anchor, is_step=True)
            moved = binned(self._resolution.curves(run.lines))
            change, size = np.linalg.norm(moved - centre), np.linalg.norm(moved + centre) / 2
            is_short = change < min(_ABOVE_NOISE * noise, _LEAST_CHANGE * size) and step < room
            if not retries or not (is_short or change > _MOST_CHANGE * size):
                break
            self.steps[index] = min(step * _RESIZING, room) if is_short else step / _RESIZING
        return self._probe(run)

    def _probe(self, run: Run) -> _Probe:
        """Each shift is the mean distance between the poles of two spectra that overlap."""
        resolution = self._resolution
        lines = replace(run.lines, energies=run.lines.energies / self._chart.stretch(run.sample))
        curves, slopes = resolution.curves(lines), np.gradient(self._curves, axis=1)
        slopes *= 2 * resolution.widths**2 / np.diff(resolution.energies[:2])
        overlaps = (curves * self._curves).sum(axis=1)
        floor = _FAINT * (self._curves**2).sum(axis=1).max() or 1.0
        shifts = -(curves * slopes).sum(axis=1) / (overlaps + floor)
        return _Probe(run.values, run.sample, lines, shifts)

    def _basis(self, position: Reals) -> Reals:
        return np.concatenate([[1], position, position**2])[: len(self._probes)]

    def _table(self) -> Reals:
        return np.array([self._basis(self.position(each.sample)) for each in self._probes])
