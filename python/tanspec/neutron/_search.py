"""Least squares on surrogates, which are renewed in a trust region until runs confirm them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._runtime.checks import Reals
from tanspec.neutron._fitted import Fit
from tanspec.neutron._residuals import Residuals
from tanspec.neutron._runs import Experiment, Run, Sample
from tanspec.neutron._surrogate import Surrogate, first_steps

# Distances are in steps of the surrogate, each of which moves a peak by about half its width.
_INSIDE = 1.0  # up to here it interpolates
_FIRST_RADIUS, _LEAST_RADIUS = 8.0, 2.0  # how far it is extrapolated
_WALL = 10.0  # the residual of one step beyond that, over the norm of the data
_MOST_TRIALS, _POLISHED = 1000, 2  # starts that are tried against local minima, and followed down
_STRETCHES = 1.6  # the factor within which the energy scale of the trials varies
# A surrogate errs by under a tenth of what it adds to its anchor, so by 0.3 error bars at most.
_CONFIRMED = 3.0
_GAIN = 3.0  # if a run cuts that by less, the slopes are wrong and the steps were too long
_DIFFERENCE = 1e-3  # of a step, for derivatives of the surrogate
_UNDETERMINED = 1e-6  # of the signal, as the effect of a step; rounding gives less
_LEAST_SIGNAL = 3.0  # error bars of the scale


class Search:
    """`bounds` has a row of lower and one of upper limits."""

    def __init__(
        self,
        experiments: Sequence[Experiment],
        residuals: Sequence[Residuals],
        start: Reals,
        bounds: Reals,
    ) -> None:
        self._experiments, self._residuals, self._bounds = experiments, residuals, bounds
        self._solver, self._values = experiments[0].solver, start
        steps = [first_steps(each, start, bounds) for each in experiments]
        for name, step in zip(self._solver.names, np.min(steps, axis=0), strict=True):
            if np.isinf(step):
                raise ValueError(f"the model does not depend on {name!r}, at least at the start")
        self._local = [
            Surrogate(each, each.run(start), own, bounds)
            for each, own in zip(experiments, steps, strict=True)
        ]

    def best(self, max_runs: int) -> tuple[Fit, str]:
        """The fit, and why it has not converged, if so."""
        radius, before = _FIRST_RADIUS, np.inf
        while True:
            best = self._minimum(radius)
            reach = max(each.reach(sample) for each, sample, _ in self._at(best))
            is_completed = all(each.is_completed for each in self._local)
            unconfirmed = self._unconfirmed(best) if is_completed and reach <= _INSIDE else np.inf
            is_gaining = unconfirmed <= before / _GAIN
            if unconfirmed <= 1 and is_gaining:
                return self._result(best)
            if self._solver.count >= max_runs:
                return self._result(best)[0], (
                    f"the fit has not settled after {self._solver.count} runs; go on from its "
                    "values, fix some parameters, or raise max_runs"
                )
            if reach > _INSIDE:
                radius = self._leap(best, reach, radius)
            elif is_completed:
                self._close_in(best, is_gaining)
            else:
                radius = _LEAST_RADIUS
                for each in self._local:
                    each.complete()
            before = unconfirmed if is_gaining else np.inf

    def _leap(self, best: Reals, reach: float, radius: float) -> float:
        """Go there if that pays. It returns the next radius."""
        runs, anchors = self._runs(best), [each.anchor for each in self._local]
        if self._misfit(runs, best) < self._misfit(anchors, self._values):
            self._renew(runs, best)
            return max(radius, 1.5 * reach)
        if radius <= _LEAST_RADIUS:
            self._renew(anchors, self._values, shrinking=2)
        return max(reach / 3, _LEAST_RADIUS)

    def _close_in(self, best: Reals, is_gaining: bool) -> None:
        """So near the minimum, numerical noise would decide a comparison of chi²."""
        runs = self._runs(best)
        if not is_gaining:
            self._renew(runs, best, shrinking=2)
            return
        self._values = best
        for each, run in zip(self._local, runs, strict=True):
            each.anchor_at(run)

    def _runs(self, values: Reals) -> list[Run]:
        return [each.run_at(values) for each in self._local]

    def _renew(self, runs: Sequence[Run], values: Reals, shrinking: float = 1) -> None:
        self._values = values
        self._local = [
            Surrogate(each.experiment, run, each.steps / shrinking, self._bounds)
            for each, run in zip(self._local, runs, strict=True)
        ]

    def _at(self, values: Reals) -> Iterator[tuple[Surrogate, Sample, Residuals]]:
        for each, residuals in zip(self._local, self._residuals, strict=True):
            yield each, each.experiment.build(np.clip(values, *self._bounds)), residuals

    @property
    def _steps(self) -> Reals:
        return np.asarray(np.min([each.steps for each in self._local], axis=0))

    def _minimum(self, radius: float) -> Reals:
        """That of the surrogates, within `radius` steps of their centres."""

        def misfit(values: Reals) -> float:
            return float(np.linalg.norm(self._deviations(values, radius)))

        starts = [self._values]
        if all(each.is_fresh for each in self._local):
            starts += sorted(self._trials(radius), key=misfit)[:_POLISHED]
        best = min((self._descend(start, radius) for start in starts), key=misfit)
        # Where the numerical errors lie is known only now.
        for each, sample, residuals in self._at(best):
            residuals.weigh(residuals.scale(each.intensities(sample)) * each.errors(sample))
        return self._descend(best, radius)

    def _deviations(self, values: Reals, radius: float) -> Reals:
        wall, parts = _WALL * sum(np.linalg.norm(each.measured) for each in self._residuals), []
        for each, sample, residuals in self._at(values):
            beyond = np.maximum(np.abs(each.position(sample)) - radius, 0)
            parts += [residuals(each.intensities(sample)), wall * beyond]
        return np.concatenate(parts)

    def _descend(self, start: Reals, radius: float) -> Reals:
        """SciPy's first move is as long as its start, which is thus made one step."""
        steps = self._steps
        origin = start - steps
        found = scipy.optimize.least_squares(
            lambda x: self._deviations(origin + steps * x, radius),
            np.ones(len(start)),
            bounds=(self._bounds - start) / steps + 1,
        )
        return np.asarray(np.clip(origin + steps * found.x, *self._bounds))

    def _trials(self, radius: float) -> Reals:
        """Values that fill the trust region, at all energy scales if these cost no run."""

        def coordinates(values: Reals) -> Reals:
            rows = ([*s.position(x), np.log(s.stretch_to(x))] for s, x, _ in self._at(values))
            return np.concatenate(list(rows))

        size, slopes = len(self._values), self._derivatives(coordinates, self._values)
        wanted = np.concatenate([[*0 * s.position(x), 1] for s, x, _ in self._at(self._values)])
        scaling = np.linalg.lstsq(slopes, wanted, rcond=1e-6)[0]
        is_free = np.allclose(slopes @ scaling, wanted, atol=1e-2)
        peaks = max(np.abs(e.data.energy).max() / e.resolution.sigma for e in self._experiments)
        count = min(round(2 * size**2 * (peaks + radius)), _MOST_TRIALS)
        points = 2 * scipy.stats.qmc.Halton(size + 1, scramble=False).random(count) - 1
        stretches = _STRETCHES ** (points[:, :1] * is_free)
        moves = (stretches - 1) * scaling + stretches * radius * points[:, 1:]
        return np.asarray(np.clip(self._values + self._steps * moves, *self._bounds))

    def _misfit(self, runs: Sequence[Run], values: Reals) -> float:
        """The chi² of true runs."""
        return sum(
            float(np.sum(residuals(each.intensities_of(run, sample)) ** 2))
            for (each, sample, residuals), run in zip(self._at(values), runs, strict=True)
        )

    def _unconfirmed(self, values: Reals) -> float:
        """What the surrogates add to their anchors, over what the errors allow."""
        added = allowed = 0.0
        for each, sample, residuals in self._at(values):
            if each.is_too_coarse(sample):
                return np.inf
            model = each.intensities(sample)
            change = residuals.weighted(model - each.intensities_of(each.anchor, sample))
            added += residuals.scale(model) ** 2 * float(change @ change)
            allowed += max(float(np.mean(residuals(model) ** 2)), 1.0)
            allowed += np.sum((residuals.numerical_error / residuals.error) ** 2)
        return float(np.sqrt(added / allowed) / _CONFIRMED)

    def _result(self, values: Reals) -> tuple[Fit, str]:
        def weighted(each: Surrogate, residuals: Residuals, moved: Reals) -> Reals:
            return residuals.weighted(each.intensities(each.experiment.build(moved)))

        sets, slopes, signals, count = [], [], [], len(values)
        for each, sample, residuals in self._at(values):
            sets.append(compared := residuals.comparison(each.intensities(sample)))
            model = partial(weighted, each, residuals)
            slopes.append(compared.scale * self._derivatives(model, values))
            signals.append(compared.scale * model(values)[:, None])
        is_free = [each.fixed_scale is None for each in self._residuals]
        jacobian = np.hstack([np.vstack(slopes), scipy.linalg.block_diag(*signals)[:, is_free]])
        freedom = len(jacobian) - count - sum(each.parameters for each in self._residuals)
        scatter = max(sum(each.chi2 for each in sets) / freedom, 1.0)

        left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
        least = _UNDETERMINED * max(float(np.linalg.norm(np.vstack(signals))), 1.0)
        roots = right.T / np.maximum(sizes, least)
        own = self._steps[:, None] * roots[:count]
        statistical = scatter * own @ own.T
        # The errors of a spectrum are not random, so they may all push a value the same way.
        bands = np.concatenate([each.numerical_error / each.error for each in self._residuals])
        numerical = np.abs(own @ left.T) @ bands
        ratios = numerical / np.sqrt(np.diag(statistical))
        covariance = statistical * (1 + np.outer(ratios, ratios))

        solver, anchors = self._solver, [each.anchor for each in self._local]
        warnings = tuple(dict.fromkeys(message for run in anchors for message in run.warnings))
        names, runs = tuple(solver.names), solver.count
        fit = Fit(names, values, covariance, numerical, freedom, tuple(sets), runs, warnings)
        if min(map(np.linalg.norm, signals)) < _LEAST_SIGNAL * scatter**0.5:
            return fit, (
                "the data show nothing of the model, whose scale is within three error bars of "
                "zero; check the units of q and of the energy, and start from nearer values"
            )
        if sizes[-1] <= least:
            free = [name for name, x in zip(names, right[-1], strict=False) if abs(x) > 0.01]
            free += ["the scale"] * bool((np.abs(right[-1, count:]) > 0.01).any())
            names_of_free = " apart from ".join(free)
            return fit, f"the data do not determine {names_of_free}; fit fewer parameters"
        return fit, next((run.failure for run in anchors if run.failure), "")

    def _derivatives(self, function: Callable[[Reals], Reals], values: Reals) -> Reals:
        """For each parameter a column, per step."""
        columns, steps = [], self._steps
        for index, move in enumerate(np.diag(_DIFFERENCE * steps)):
            below, above = np.clip([values - move, values + move], *self._bounds)
            slope = (function(above) - function(below)) / (above - below)[index]
            columns.append(steps[index] * slope)
        return np.transpose(columns)
