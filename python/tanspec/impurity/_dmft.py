"""The self-consistent loop of dynamical mean-field theory, for the Hubbard model."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike, NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checkpoints import digest
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.pools import Workers
from tanspec._runtime.quadrature import filling_nodes
from tanspec._runtime.reporting import collecting, logger, warn
from tanspec._runtime.resources import Resources, checked_resources
from tanspec.impurity._average import Average
from tanspec.impurity._baths import checked_grid, coarseness
from tanspec.impurity._depth import MARGIN, first_depth, with_depth
from tanspec.impurity._mesh import shifts_of
from tanspec.impurity._problem import Effort, Options, Problem, checked_effort, is_even, support
from tanspec.impurity._resolvent import Resolvent, cell_sizes
from tanspec.impurity._shifts import ShiftRunner, shift_runner
from tanspec.impurity._solution import Indices, LatticeSolution, Solution, inner_parts
from tanspec.impurity._solve import View, compared, solution_of
from tanspec.impurity._verdict import Doubt, delivered, needs_effort

STARTS = ("metal", "insulator")
MAX_ITERATIONS = 10_000
_DEEPEST = 1e-5  # of the span: a peak that shrinks below this has collapsed
_SLOWEST = 0.95  # a contraction per iteration that is measured no better
_SMALL_WEIGHT = 0.03  # below this Z, the decay of Z tells whether it has a positive limit
_LOST_WEIGHT = 0.03  # of the hybridisation, which may lie in peaks between the points of the grid
_FAR = 300.0  # half-bandwidths; beyond, z - 1 / G cancels, and two moments give it
_NORM = 0.02  # a tabulated density of states may miss the weight 1 by this much
_FILLING = 1e-5  # electrons; within this, mu stays where it is, as it must in a gap


@dataclass(frozen=True, eq=False)
class _Step:
    """All that the next iteration needs."""

    density: Reals  # of the hybridisation
    mu: float
    lowest_scale: float
    changes: Reals
    weights: Reals

    def record(self) -> Record:
        return vars(self)


@dataclass(frozen=True, eq=False)
class Loop:
    """A checked call of `dmft`."""

    omega: Reals
    band: Band
    U: float
    mu: float  # a first guess, if there is a filling
    filling: float | None
    start: Resolvent  # a self-energy
    start_scale: float
    mixing: float
    tolerance: float
    max_iterations: int
    options: Options
    warnings: list[str]

    def run(self, workers: Workers, resources: Resources) -> LatticeSolution:
        effort = checked_effort(self.problem(self.first_step), self.options)
        with shift_runner(workers, resources, 2 * effort.shifts) as runner:
            steps = [self._settled(self.first_step, effort, runner)]
            result, doubts = self._judged(steps, effort, runner)
            if needs_effort(doubts, self.options):
                effort = effort.finer(is_discrete=False)
                logger.info("DMFT: going on with bond_dim %d", effort.bond_dim)
                start = replace(steps[0], changes=np.empty(0), weights=np.empty(0))
                steps.append(self._settled(start, effort, runner))
                result, doubts = self._judged(steps, effort, runner)
        return delivered(result, doubts, self.options)

    def _settled(self, step: _Step, effort: Effort, runner: ShiftRunner) -> _Step:
        name = self._name(effort)
        if (saved := runner.checkpoint.load(name)) is not None:
            step = _Step(**saved)
        while not self._has_converged(step) and len(step.changes) < self.max_iterations:
            step = self._iterated(step, effort, runner.without_checkpoint())
            runner.checkpoint.save(name, step.record())
            logger.info(
                "DMFT: iteration %d, change %.2g, Z = %.4g, mu = %.6g",
                *(len(step.changes), step.changes[-1], step.weights[-1], step.mu),
            )
        return step

    def _judged(
        self, steps: list[_Step], effort: Effort, runner: ShiftRunner
    ) -> tuple[LatticeSolution, list[Doubt]]:
        """From the last step of each effort. The first came from afar, and shows the slowness."""
        step, view = steps[-1], View(self.omega, Indices(False, 0))
        averages = compared(self.problem(step), self._deepened(effort, step, runner), runner)
        magnified = 1 / (1 - _contraction(steps[0].changes, self.mixing))
        solution, doubts = solution_of(*averages, view, magnified)
        result = LatticeSolution(
            **vars(replace(solution, warnings=tuple(self.warnings))),
            U=self.U,
            mu=step.mu,
            converged=self._has_converged(step),
            changes=np.concatenate([each.changes for each in steps]),
            quasiparticle_weights=np.concatenate([each.weights for each in steps]),
        )
        return result, [Doubt("loop", text) for text in self._doubts(step, averages[0])] + doubts

    @cached_property
    def grid(self) -> Reals:
        offset = abs(self.mu - self.U / 2 - self.band.centre)
        offset += 0 if self.filling in (None, 1) else abs(self.U) / 2 + self.band.half_width
        reach = 2.5 * self.band.half_width + abs(self.U) / 2 + offset
        return frequency_grid(self.band.half_width, self.U, reach)

    @cached_property
    def first_step(self) -> _Step:
        mu = self._chemical_potential(self.start, self.mu)
        density = self._density(self.start, mu)
        return _Step(self._normalised(density), mu, self.start_scale, np.empty(0), np.empty(0))

    def problem(self, step: _Step) -> Problem:
        bath = Resolvent(self.grid, step.density, constant=self.band.centre)
        return Problem((bath,), np.array([-step.mu]), self.U)

    def _name(self, effort: Effort) -> str:
        """More iterations or a finer tolerance go on from where an earlier call has stopped.

        So does another processor, on which the bath and the last digits of sums differ.
        """
        given = [self.U, self.mu, self.band.half_width, self.start_scale]
        for function in (self.start, self.band.dos or Resolvent()):
            given += np.hstack(astuple(function)).tolist()
        rounded = [f"{number:.8g}" for number in given]
        return "dmft-" + digest(rounded, len(self.grid), effort, self.filling, self.mixing)

    @property
    def _is_symmetric(self) -> bool:
        is_half = abs(self.mu - self.U / 2) <= 1e-12 * self.band.half_width
        return self.band.is_even and is_half and self.filling in (None, 1)

    def _iterated(self, step: _Step, effort: Effort, runner: ShiftRunner) -> _Step:
        problem, effort = self.problem(step), self._deepened(effort, step, runner)
        orders = [(effort, shift, ()) for shift in shifts_of(effort).tolist()]
        found = Average(problem, effort, runner.solve(problem, orders))
        sigma, weight = found.channels[0][0].self_energy, float(found.quasiparticle_weights[0, 0])
        mixing = self.mixing
        if abs(2 * found.fillings[0, 0] - 1) < 1e-3 and _collapses(step.weights, weight, mixing):
            sigma, weight, mixing = _atom(self.U, step.mu - self.band.centre), 0.0, 1.0
        mu = self._chemical_potential(sigma, step.mu)
        density = self._normalised(self._density(sigma, mu))
        change = self._change(step.density, density, effort.lowest_scale)
        change = max(change, abs(mu - step.mu) / self.band.half_width)
        lowest = first_depth(problem)
        if weight:
            lowest = min(max(found.scale / MARGIN, _DEEPEST * problem.span), lowest)
        elif density[len(self.grid) // 2] > 1e-3 * density.max():
            lowest = max(effort.lowest_scale / 4, _DEEPEST * problem.span)  # a peak may be hidden
        # A mesh that moved with every iteration would keep the loop from settling.
        is_near = 0.8 < lowest / effort.lowest_scale < 1.5
        return _Step(
            density=step.density + mixing * (density - step.density),
            mu=step.mu + self.mixing * (mu - step.mu),
            lowest_scale=effort.lowest_scale if is_near else 0.9 * lowest,
            changes=np.append(step.changes, change),
            weights=np.append(step.weights, weight),
        )

    def _deepened(self, effort: Effort, step: _Step, runner: ShiftRunner) -> Effort:
        if effort.lowest_scale or effort.mesh == "linear":
            return with_depth(self.problem(step), effort, runner)
        return replace(effort, lowest_scale=step.lowest_scale or first_depth(self.problem(step)))

    def _chemical_potential(self, sigma: Resolvent, guess: float) -> float:
        if self.filling is None or self._is_symmetric:
            return guess
        return self.band.chemical_potential(sigma, self.filling, guess)

    def _density(self, sigma: Resolvent, mu: float) -> Reals:
        density = -self.band.hybridization(self.grid + mu - sigma(self.grid)).imag / np.pi
        density[[0, -1]] = 0.0
        return np.asarray((density + density[::-1]) / 2 if self._is_symmetric else density)

    def _normalised(self, density: Reals) -> Reals:
        return np.asarray(density * self.band.variance / (cell_sizes(self.grid) @ density))

    def _change(self, old: Reals, new: Reals, lowest: float) -> float:
        """The largest relative change of Delta on the imaginary axis, at all resolved scales."""
        z = 1j * np.geomspace(4 * lowest, self.band.half_width, 24)
        before, after = (Resolvent(self.grid, density)(z) for density in (old, new))
        # In a gap Delta vanishes, and its relative change would mean nothing.
        least = 0.05 * self.band.variance**0.5
        return float((np.abs(after - before) / np.maximum(np.abs(after), least)).max())

    def _has_converged(self, step: _Step) -> bool:
        """Small changes are not enough: near a transition they shrink slowly, or grow."""
        if len(changes := step.changes) < 3:
            return False
        if changes[-2:].max() < self.tolerance * (1 - _SLOWEST):
            return True
        remaining = changes[-1] / (1 - _contraction(changes, self.mixing))
        return bool(changes[-1] < changes[-3] and max(remaining, changes[-2]) < self.tolerance)

    def _doubts(self, step: _Step, last: Average) -> Iterator[str]:
        if not self._has_converged(step):
            is_erratic = (np.diff(step.changes[-6:]) > 0).sum() > 1
            mend = "lower mixing or raise shifts" if is_erratic else "raise max_iterations"
            yield (
                f"the DMFT loop has not converged after {len(step.changes)} iterations: the last "
                f"changed the hybridization by {step.changes[-1]:.2g}; go on from this result with "
                f"`start`, and {mend}"
            )
        density = self._density(last.channels[0][0].self_energy, step.mu)
        share = cell_sizes(self.grid) @ density / self.band.variance
        if abs(share - 1) > _LOST_WEIGHT:
            yield (
                f"{abs(share - 1):.0%} of the hybridization lies in peaks that the loop cannot "
                "resolve, as happens if the density of states has a gap; the result is unreliable"
            )


def _collapses(earlier: Reals, weight: float, mixing: float) -> bool:
    """Whether Z is on its way to zero, which would take ever more costly iterations.

    Near the transition an iteration multiplies Z by about 1 + 5 (Z* - Z), where Z* is its limit.
    A factor well below 1 - 5 Z thus leaves no positive limit.
    """
    if len(earlier) < 5 or not earlier.all() or not 0 < earlier[-3] < _SMALL_WEIGHT:
        return False
    loss = (1 - (weight / earlier[-3]) ** (1 / 3)) / mixing
    return bool(loss > 0.02 + 8 * earlier[-2])


def _atom(U: float, mu: float) -> Resolvent:
    """The self-energy of a half-filled site without hopping."""
    pole = np.array([0.0 if abs(U / 2 - mu) < 1e-12 * abs(U) else U / 2 - mu])
    return Resolvent(frequencies=pole, weights=np.array([U**2 / 4]), constant=U / 2)


def _contraction(changes: Reals, mixing: float) -> float:
    """The share of a deviation that an unmixed iteration keeps, from the decay of the changes."""
    if len(recent := changes[-5:]) < 2 or not recent.all():
        return 0.0
    mixed = (recent[-1] / recent[0]) ** (1 / (len(recent) - 1))
    return float(np.clip(1 - (1 - mixed) / mixing, 0, _SLOWEST))


def dmft(
    omega: ArrayLike,
    U: float,
    *,
    dos: tuple[ArrayLike, ArrayLike] | None = None,
    half_bandwidth: float | None = None,
    mu: float | None = None,
    filling: float | None = None,
    start: str | Solution = "metal",
    mixing: float = 1.0,
    tolerance: float = 5e-3,
    max_iterations: int = 60,
    resources: Resources | None = None,
    executor: Executor | None = None,
    **options: Unpack[Options],
) -> LatticeSolution:
    """The paramagnetic Hubbard model in dynamical mean-field theory, at zero temperature.

    The Hamiltonian is hopping + U n_up n_dn - mu N, so a symmetric band is half filled at
    mu = U / 2. All energies are in the unit of the band.

    - `omega`: The real, ascending frequencies of the results, measured from mu. The loop has a grid
      of its own.
    - `U`: The repulsion on a site.
    - `dos`: The pair (energies, densities) of the lattice without interaction, for one spin and
      with the weight 1. By default the lattice is the Bethe lattice.
    - `half_bandwidth`: That of the Bethe lattice, by default 1.
    - `mu`: The chemical potential.
    - `filling`: In place of `mu`, the electrons on a site, of both spins; by default 1.
    - `start`: "metal", "insulator", or an earlier result, whose self-energy is taken.
    - `mixing`: The share of the new hybridisation in each iteration.
    - `tolerance`: The loop ends when the relative change of the hybridisation that is still to come
      is smaller.
    - `max_iterations`: After so many, `NotConverged` is raised, and holds the last result.
    - `resources`: With a `checkpoint` folder, each iteration is saved, and the same call goes on
      from there.
    - `executor`: An executor or a Dask client, which gets one shift at a time.
    - `options`: The effort of the impurity solver, as described below.

    >>> lattice = ts.impurity.dmft(np.linspace(-2, 2, 201), U=0.0, shifts=1, bond_dim=4)
    >>> print(round(-lattice.green[100].imag, 2))  # 2 / D on the Bethe lattice
    2.0
    """
    given = (dos, half_bandwidth, mu, filling, start, mixing, tolerance, max_iterations)
    loop = checked_loop(omega, U, *given, options=options)
    return loop.run(Workers(executor=executor), checked_resources(resources))


dmft.__doc__ = f"{inspect.getdoc(dmft)}\n\n{inspect.getdoc(Options)}"


def checked_loop(
    omega: object,
    U: object,
    dos: object,
    half_bandwidth: object,
    mu: object,
    filling: object,
    start: object,
    mixing: object,
    tolerance: object,
    max_iterations: object,
    *,
    options: Options,
) -> Loop:
    repulsion = _checks.finite_real("U", U)
    with collecting() as messages:
        band = checked_band(dos, half_bandwidth)
    if mu is not None and filling is not None:
        raise ValueError("the filling follows from mu; give one of them")
    level, target = repulsion / 2 + band.centre, None
    if mu is not None:
        level = _checks.finite_real("mu", mu)
    elif not 0 < (target := _checks.finite_real("filling", 1 if filling is None else filling)) < 2:
        raise ValueError(f"filling counts both spins and lies between 0 and 2, not at {target:g}")
    if max(abs(repulsion), abs(level - band.centre)) > 100 * band.half_width:
        raise ValueError("U or mu exceeds 100 half-bandwidths; are they in the units of the band?")
    if not 0 < (share := _checks.finite_real("mixing", mixing)) <= 1:
        raise ValueError(f"mixing is the new share and must lie in (0, 1], not at {share:g}")
    loop = Loop(
        checked_grid(omega),
        band,
        repulsion,
        level,
        target,
        *_first_self_energy(start, repulsion, level - band.centre),
        mixing=share,
        tolerance=_checks.positive_real("tolerance", tolerance),
        max_iterations=_checks.integer("max_iterations", max_iterations, 1, MAX_ITERATIONS),
        options=options,
        warnings=messages,
    )
    checked_effort(loop.problem(loop.first_step), options)
    for message in messages:
        warn(message)
    return loop


def _first_self_energy(start: object, U: float, mu: float) -> tuple[Resolvent, float]:
    """With the lowest scale that it needs, if that is known."""
    if isinstance(start, Solution):
        channels, _ = inner_parts(start)
        if len(channels) > 1 or len(channels[0]) > 1 or not start.lowest_scale:
            raise ValueError("start must be a single orbital in a continuous bath, without a field")
        sigma, before = channels[0][0].self_energy, getattr(start, "U", 0.0)
        constant = sigma.constant * U / before if before else sigma.constant
        return replace(sigma, constant=constant), start.lowest_scale
    if _checks.choice("start, unless it is an earlier result,", start, STARTS) == "metal":
        return Resolvent(constant=U / 2), 0.0
    return _atom(U, mu), 0.0


@dataclass(frozen=True, eq=False)
class Band:
    """A normalised density of states; without one, the semicircle of the Bethe lattice."""

    half_width: float
    dos: Resolvent | None = None

    @cached_property
    def centre(self) -> float:
        return 0.0 if self.is_even else self._moment(1, 0.0)

    @cached_property
    def variance(self) -> float:
        return self.half_width**2 / 4 if self.dos is None else self._moment(2, self.centre)

    @cached_property
    def is_even(self) -> bool:
        return self.dos is None or is_even(self.dos)

    def hybridization(self, zeta: NDArray[Any]) -> Complexes:
        """Delta = zeta - 1 / G, where zeta = z + mu - Sigma and G is the local Green's function."""
        zeta, width = zeta.real + 1j * np.abs(zeta.imag), self.half_width
        if self.dos is None:
            return np.asarray(width**2 / 2 / (zeta + np.sqrt(zeta - width) * np.sqrt(zeta + width)))
        far = np.abs(zeta - self.centre) > _FAR * width
        values = np.empty_like(zeta)
        values[far] = self.centre + self.variance / (zeta[far] - self.centre)
        green = self.dos(zeta[~far])
        values[~far] = zeta[~far] - 1 / np.where(green == 0, -1e-300j, green)
        return np.asarray(values.real + 1j * np.minimum(values.imag, 0))

    def green(self, zeta: NDArray[Any]) -> Complexes:
        return np.asarray(1 / (zeta - self.hybridization(zeta)))

    def chemical_potential(self, sigma: Resolvent, filling: float, guess: float) -> float:
        """At which the lattice has this filling, if the self-energy stays. In a gap, the guess."""
        scale = self.half_width + sigma.weight**0.5
        points, factors = filling_nodes(scale)
        shifted = points - sigma(points)

        def excess(mu: float) -> float:
            return float(1 + 2 * factors @ self.green(shifted + mu).real - filling)

        if abs(first := excess(guess)) < _FILLING:
            return guess
        step = -np.sign(first) * 0.1 * scale
        while excess(guess + step) * first > 0:
            step *= 2
        return float(scipy.optimize.brentq(excess, guess, guess + step, xtol=1e-10 * scale))

    def _moment(self, power: int, origin: float) -> float:
        assert self.dos is not None
        grid = self.dos.grid
        return float((cell_sizes(grid) * self.dos.density) @ (grid - origin) ** power)


def checked_band(dos: object, half_bandwidth: object) -> Band:
    if dos is None:
        given = 1.0 if half_bandwidth is None else half_bandwidth
        return Band(_checks.positive_real("half_bandwidth", given))
    if half_bandwidth is not None:
        raise ValueError("half_bandwidth is that of the Bethe lattice; with a dos, leave it out")
    if len(pair := _checks.entries(dos)) != 2:
        raise ValueError(f"dos must be a pair (energies, densities), not {_checks.shown(dos)}")
    grid, density = (
        checked_grid(pair[0], "the energies of dos"),
        _checks.real_vector("dos", pair[1]),
    )
    if len(grid) != len(density) or len(grid) < 3:
        raise ValueError(
            f"dos has {len(grid)} energies and {len(density)} densities; give three or more pairs"
        )
    if density.min() < -1e-9 * density.max() or density.max() <= 0:
        raise ValueError("a density of states is nowhere negative, and somewhere positive")
    density = np.maximum(density, 0)
    norm = float(cell_sizes(grid) @ density)
    if abs(norm - 1) > _NORM:
        warn(f"the density of states of one spin has the weight {norm:.4g}; it was scaled to 1")
    function = Resolvent(grid, density / norm)
    if doubt := coarseness(function, "the density of states"):
        warn(doubt)  # the lattice is the one that was given, with lines between the points
    return Band(float(np.ptp(support(function))) / 2, function)


def frequency_grid(half_width: float, U: float, reach: float) -> Reals:
    """Logarithmic near the Fermi level, even up to `reach`, and then logarithmic again."""
    step, ratio = (half_width + abs(U) / 8) / 150, 0.03
    inner = step / ratio * np.exp(-ratio * np.arange(1, 550))[::-1]
    even = np.arange(step / ratio, reach, step)
    outer = (even[-1] + step) * np.exp(ratio / 3 * np.arange(110))
    half = np.concatenate([inner, even, outer])
    return np.concatenate([-half[::-1], [0.0], half])
