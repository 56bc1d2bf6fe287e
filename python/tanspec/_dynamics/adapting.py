"""Bases adapted to the way some sources evolve. docs/method.md explains the method."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tanspec._dynamics.lanczos import RitzPairs
from tanspec._dynamics.run import Context, KrylovRun
from tanspec._runtime.checkpoints import NO_CHECKPOINT
from tanspec._runtime.eigenpairs import hermitian_pairs
from tanspec._runtime.linalg import Rows, combinations
from tanspec._runtime.reporting import warn
from tanspec._runtime.resources import changed
from tanspec._spectra.settings import Window
from tanspec._states.interface import ExcitationSpace, Sources

_GROWTH = 2.5  # of the bases in one round; a tangent vector has little more rank to offer
_EARLIER, _FEWEST = 1.4, 8  # how much less a round adds than the next, and the least that it adds
_OVERRUN = 0.03  # the amplitude that may reach the end of a round's Krylov space: a weight of 1e-3
_DAMPED = 0.14  # of t_max, the typical time; a state at t gives the correlator at 2 t
_LIGHTEST = 1e-6  # of the vectors in the mixture; lighter ones changed no spectrum
_MOST_OPERATORS = 3  # that get vectors of their own; random sums stand for any more
_PROBES = 3  # enough to open a sector, which the next round then fills
_MOST_STEPS = 120  # bounds the memory of a round, whose basis is always stored
_STEPS_BETWEEN_CHECKS = 4  # a check diagonalises, which a small step cannot pay for
_PERIODS = 12.0  # the default t_max times the spectral width; it resolves a quarter of that width


@dataclass(frozen=True)
class Aim:
    """The times and the frequencies that the bases are to serve."""

    t_max: float | None  # None until a source has weight in the space, and sets the default
    window: Window
    is_damped: bool = False  # whether late times count less, as they do for a broadened curve
    pace: float = 1.0  # of the sources' spreading, over the fastest that the couplings allow


class Adapted(NamedTuple):
    sources: Sources
    aim: Aim
    served: float = 1.0  # the share of t_max that the last round reached


def adapt(sources: Sources, expand: int, aim: Aim, context: Context) -> Adapted:
    """The sources in bases with `expand` more multiplets. The early rounds are small and cheap."""
    plain, rounds = sources.space.plain_bond_dim, [expand]
    sources.space.check_room_to_expand(expand)
    while rounds[0] > 1 and (size := (plain + rounds[0]) / _GROWTH) > 1.3 * plain:
        rounds.insert(0, round(size - plain + 0.5))
    if not sources.space.is_projection_exact:
        # What the projection loses must enter the bases before it can evolve.
        rounds = [max(added, (expand + 1) // 2) for added in [0, *rounds]]
    adapted = Adapted(sources, aim)
    for index, added in enumerate(rounds):
        adapted = adapt_to(adapted.sources, added, adapted.aim, context.part(f"round{index}"))
    return adapted


def adapt_to(start: Sources | KrylovRun, expand: int, aim: Aim, context: Context) -> Adapted:
    """One round, after any that the bases need to reach far enough. Those are short and small."""
    if aim.window is None:  # a window may hold a faint continuum, which is faster than the rest
        sources = start.sources if isinstance(start, KrylovRun) else start
        aim = replace(aim, pace=start.space.pace(sources.rows))
    if aim.t_max is None and start.space.rounds_to_reach(math.inf) > 1:
        start, aim, _ = _adapt_once(start, expand, aim, context.part("first"))
    t_max = aim.t_max or 0.0
    for ahead in range(start.space.rounds_to_reach(_span(start.space, aim)) - 1, 0, -1):
        added = max(round(expand / _EARLIER**ahead), min(expand, _FEWEST))
        shorter = replace(aim, t_max=t_max / 2 ** (ahead - 1))
        start = _adapt_once(start, added, shorter, context.part(f"ahead{ahead}")).sources
    return _adapt_once(start, expand, aim, context)


def _adapt_once(start: Sources | KrylovRun, expand: int, aim: Aim, context: Context) -> Adapted:
    """Replaces the directions that were added before. A run saves the steps that it has taken."""
    sources = start.sources if isinstance(start, KrylovRun) else start
    space, checkpoint = sources.space, context.checkpoint
    if (saved := checkpoint.load("adapted")) is not None:
        aim = replace(aim, t_max=float(saved["t_max"]) or None)
        return Adapted(space.sources_in(saved["bases"]), aim, saved.get("served", 1.0))
    space.check_room_to_expand(expand)
    mixture, probes, weight, t_max, served = _evolved(start, aim, context)
    aim = replace(aim, t_max=t_max)
    if (bases := space.enlarged(mixture, probes, weight, expand, _span(space, aim))) is None:
        return Adapted(sources, aim)
    del mixture, probes
    if checkpoint.active:
        checkpoint.save("adapted", {"bases": bases, "t_max": t_max or 0.0, "served": served})
    return Adapted(space.sources_in(bases), aim, served)


def _span(space: ExcitationSpace, aim: Aim) -> float:
    """The time, in the units of the space, in which the fastest particles would get as far."""
    return space.scale * (aim.t_max or 0.0) * aim.pace


def spare_vectors(sources: Sources) -> int:
    """What a round holds beside its run: the mixture, and its parts within the bases."""
    return 2 * (_mixture_size(sources) + _PROBES)


def _mixture_size(sources: Sources) -> int:
    return sources.space.effort.vectors * min(len(sources.weights), _MOST_OPERATORS)


def warn_of_short_time(adapted: Adapted) -> None:
    if (t_max := adapted.aim.t_max) and adapted.served < 1:
        warn(
            f"adapting stopped at its limit of {_MOST_STEPS} steps, so the bases serve times "
            f"up to about {adapted.served * t_max:.2g} and not t_max = "
            f"{t_max:.3g}; lower t_max, or leave out steps and expand"
        )


def _evolved(
    run: Sources | KrylovRun, aim: Aim, context: Context
) -> tuple[Rows, Rows, float, float | None, float]:
    """Vectors whose mixture is the sources' own, averaged over |t| < t_max / 2.

    With them come their probes and their weight, t_max, and the share of it that they serve.
    """
    t_max, window, is_damped = aim.t_max, aim.window, aim.is_damped
    if isinstance(run, Sources):
        stored = changed(context.resources, store_basis=True)
        own = replace(context, resources=stored, checkpoint=NO_CHECKPOINT)
        plain = run.using(is_rounded=False, samples_leaks=False)
        run = KrylovRun(plain, _MOST_STEPS, own, spare_vectors(run))
    run.make_repeatable()
    scale, taken = run.space.scale, run.lanczos.levels - 1
    if not run.lanczos.count:
        return run.sources.rows[:0], run.sources.rows[:0], 0.0, t_max, 1.0
    # The standard deviation of a spectrum that fills the window, in the units of the space.
    widest = np.inf if window is None else np.ptp(window) / 4 / scale
    for steps in range(_STEPS_BETWEEN_CHECKS, _MOST_STEPS + 1, _STEPS_BETWEEN_CHECKS):
        if steps + _STEPS_BETWEEN_CHECKS <= min(taken, _MOST_STEPS):
            continue
        run = run.with_room_for(steps)
        run.advance_to(steps, "adapting the bases")
        pairs = run.windowed_pairs(window)
        t_max = t_max or _default_time(pairs, widest) / scale
        if (served := _served_share(run, pairs, t_max * scale / 2, widest)) == 1:
            break
    assert t_max is not None
    most = _mixture_size(run.sources)
    mixture = run.vectors(pairs.vectors @ _averaged_mixture(pairs, t_max * scale, is_damped, most))
    # Sums with random signs leak, on average, like the whole mixture.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(mixture), _PROBES))
    probes = combinations(mixture, signs / _PROBES**0.5)
    return mixture, probes, float(np.linalg.norm(pairs.amplitudes) ** 2), t_max, served


def _default_time(pairs: RitzPairs, widest: float) -> float:
    weights = pairs.weights
    mean = np.average(pairs.values, weights=weights)
    width = np.sqrt(np.average((pairs.values - mean) ** 2, weights=weights))
    return float(_PERIODS / min(max(width, 0.1), widest))


def _served_share(run: KrylovRun, pairs: RitzPairs, time: float, widest: float) -> float:
    """The share of `time` after which the sources reach the last Krylov block; 1 if they do not."""
    last_block = pairs.vectors[-len(run.lanczos.diagonals[-1]) :]
    # Beside far bands, a slow motion shows only faintly in the last block.
    last_block = (
        last_block * max(1.0, np.linalg.norm(run.lanczos.couplings[-1], 2) / 4 / widest)
        if len(run.lanczos.current)
        else last_block
    )
    for halvings in range(0 if run.lanczos.is_exhausted else 40):
        shares = np.linspace(0.5, 1, 6) / 2**halvings
        phases = np.exp(-1j * np.outer(shares * time, pairs.values))
        reached = np.linalg.norm((last_block * phases[:, None]) @ pairs.amplitudes, axis=(1, 2))
        if reached.max() < _OVERRUN * np.linalg.norm(pairs.amplitudes):
            return float(shares[-1])
        if run.lanczos.levels <= _MOST_STEPS:  # more steps will come
            return 0.0
    return float(run.lanczos.is_exhausted)


def _averaged_mixture(pairs: RitzPairs, t_max: float, is_damped: bool, most: int) -> NDArray[Any]:
    """Columns of coefficients of the Ritz vectors, with squared norms equal to their weights."""
    phases = np.subtract.outer(pairs.values, pairs.values) * t_max
    kernel = np.exp(-((_DAMPED * phases) ** 2) / 2) if is_damped else np.sinc(phases / (2 * np.pi))
    density = pairs.amplitudes @ pairs.amplitudes.conj().T * kernel
    if not np.iscomplexobj(pairs.vectors):
        density = density.real
    weights, vectors = hermitian_pairs(density)
    kept = np.flatnonzero(weights > _LIGHTEST * weights.sum())
    # Sums with random signs need the same bases as their terms. The light ones are the late times.
    folding = np.eye(min(most, len(kept)))[np.arange(len(kept)) % most]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(kept))
    return np.asarray(vectors[:, kept] * signs * np.sqrt(weights[kept]) @ folding)
