"""Bases adapted to the way some sources evolve. docs/accuracy.md explains the method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._dynamics.lanczos import RitzPairs
from tanspec._dynamics.run import KrylovRun, Means
from tanspec._dynamics.space import Sources, applied_parts, lost_weight, project_sources
from tanspec._model.operator import Operator
from tanspec._runtime.checkpoints import Checkpoint, Prefixed
from tanspec._runtime.eigenpairs import hermitian_pairs
from tanspec._runtime.linalg import Rows, combinations
from tanspec._runtime.native import core
from tanspec._runtime.reporting import warn
from tanspec._runtime.resources import changed
from tanspec._spectra.settings import Window
from tanspec._states.engine import Labels, pack_bases
from tanspec._states.tangent import Tangent

_GROWTH = 2.5  # of the bases in one round; a tangent vector has little more rank to offer
_OVERRUN = 0.03  # the amplitude that may reach the end of a round's Krylov space: a weight of 1e-3
_LIGHTEST = 1e-6  # of the vectors in the mixture; lighter ones changed no spectrum
_MOST_VECTORS = 24  # for each operator; each costs about a Lanczos step
_PROBES = 3  # enough to open a sector, which the next round then fills
_LEAK_TIME = 1.0  # a two-site residual is off resonance by about the local energy, the core's unit
_MOST_STEPS = 120  # bounds the memory of a round, whose basis is always stored
_STEPS_BETWEEN_CHECKS = 4  # a check diagonalises, which a small step cannot pay for
_PERIODS = 12.0  # the default t_max times the spectral width; it resolves a quarter of that width
_FLOOR = 1e-14  # a density matrix cannot tell smaller weights from rounding


@dataclass(frozen=True)
class Adapted:
    tangent: Tangent
    t_max: float | None  # None while no source has weight in the tangent space
    served: float = 1.0  # the share of t_max that the last round reached


class Adapter:
    """Each round replaces the directions that were added to the `ground` bases before."""

    def __init__(
        self, ground: Tangent, operators: Sequence[Operator], window: Window, means: Means
    ) -> None:
        self.ground, self.operators, self._window = ground, operators, window
        self._resources = changed(means.resources, store_basis=True)
        self._pool = means.pool
        self.applied = [applied_parts(ground, operator) for operator in operators]

    @property
    def spare_vectors(self) -> int:
        """What a round holds beside its run: the mixture, and its parts within the bases."""
        return 2 * (_MOST_VECTORS * len(self.operators) + _PROBES)

    def adapt(
        self, expand: int, t_max: float | None, checkpoint: Checkpoint, is_unasked: bool = False
    ) -> Adapted:
        """Bases that adapt `is_unasked` promise no time, and the error estimate judges them."""
        self.ground.check_room_to_expand(expand, self._resources)
        adapted = Adapted(self.ground, t_max)
        for index, added in enumerate(self._rounds(expand)):
            adapted = self.next_round(adapted, added, Prefixed(checkpoint, f"round{index}"))
        if adapted.t_max and adapted.served < 1 and not is_unasked:
            warn(
                f"adapting stopped at its limit of {_MOST_STEPS} steps, so the bases serve times "
                f"up to about {adapted.served * adapted.t_max:.2g} and not t_max = "
                f"{adapted.t_max:.3g}; lower t_max, or ask for a resolution"
            )
        return adapted

    def next_round(
        self, last: Adapted, expand: int, checkpoint: Checkpoint, run: KrylovRun | None = None
    ) -> Adapted:
        """A `run` in the last bases saves the steps that it has taken."""
        engine = self.ground.engine
        if (saved := checkpoint.load("adapted")) is not None:
            bases, t_max = engine.unpack_bases(saved["bases"]), float(saved["t_max"]) or None
            return Adapted(self._tangent_in(bases), t_max, saved.get("served", 1.0))
        self.ground.check_room_to_expand(expand, self._resources)
        vectors, weight, t_max, served = self._evolve(last.tangent, last.t_max, run)
        operators = [(part, 1.0) for parts in self.applied for part in parts]
        weight += sum(part.squared_norm for part, _ in operators)
        if weight == 0:
            return last
        last.tangent.forget_plans()
        bases = last.tangent.space.adapt(
            self.ground.bases, vectors, operators, expand, _FLOOR * weight
        )
        del vectors
        if checkpoint.active:
            checkpoint.save(
                "adapted", {"bases": pack_bases(bases), "t_max": t_max or 0.0, "served": served}
            )
        return Adapted(self._tangent_in(bases), t_max, served)

    def lost_weights(self, sources: Sources) -> NDArray[np.float64]:
        """What the projections `sources` lack of each operator's weight."""
        return np.array(list(map(lost_weight, self.applied, sources.kept_weights)))

    def _tangent_in(self, bases: core._Bases) -> Tangent:
        return Tangent(self.ground.engine, bases, self._resources, self.ground)

    def _rounds(self, expand: int) -> list[int]:
        """The multiplets added in each round. The early ones are small, and cost little."""
        ground = self.ground.bond_dim
        rounds = [expand]
        while (size := (ground + rounds[0]) / _GROWTH) > 1.3 * ground:
            rounds.insert(0, round(size - ground + 0.5))
            if rounds[0] == 1:
                break
        # What the projection loses must enter the bases before it can evolve.
        if any(self.applied):
            return [max(added, (expand + 1) // 2) for added in [0, *rounds]]
        return rounds

    def _evolve(
        self, tangent: Tangent, t_max: float | None, run: KrylovRun | None
    ) -> tuple[list[tuple[Labels, Rows, Rows]], float, float | None, float]:
        """Tangent vectors whose mixture is the sources' own, averaged over |t| < t_max / 2."""
        if run is None:
            means = Means(self._resources, pool=self._pool)
            run = KrylovRun(
                project_sources(tangent, self.operators), _MOST_STEPS, means, self.spare_vectors
            )
        run.make_repeatable()
        sources, scale, taken = run.sources, tangent.engine.scale, run.lanczos.levels - 1
        if not run.lanczos.count:
            return [], 0.0, t_max, 1.0
        # The standard deviation of a spectrum that fills the window, in the core's units.
        widest = np.inf if self._window is None else np.ptp(self._window) / 4 / scale
        for steps in range(_STEPS_BETWEEN_CHECKS, _MOST_STEPS + 1, _STEPS_BETWEEN_CHECKS):
            if steps + _STEPS_BETWEEN_CHECKS <= min(taken, _MOST_STEPS):
                continue
            run = run.with_room_for(steps)
            run.advance_to(steps, "adapting the bases")
            pairs = run.windowed_pairs(self._window)
            t_max = t_max or _default_time(pairs, widest) / scale
            if (served := _served_share(run, pairs, t_max * scale / 2, widest)) == 1:
                break
        assert t_max is not None
        mixture = _averaged_mixture(pairs, t_max * scale, _MOST_VECTORS * len(self.operators))
        # Sums with random signs leak, on average, like the whole mixture.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (mixture.shape[1], _PROBES))
        vectors = run.vectors(pairs.vectors @ mixture)
        probes = combinations(vectors, signs * _LEAK_TIME / _PROBES**0.5)
        parts = [(sector, vectors[:, part], probes[:, part]) for sector, part in sources.segments]
        return parts, float(np.linalg.norm(pairs.amplitudes) ** 2), t_max, served


def _default_time(pairs: RitzPairs, widest: float) -> float:
    weights = (np.abs(pairs.amplitudes) ** 2).sum(axis=1)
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


def _averaged_mixture(pairs: RitzPairs, t_max: float, most: int) -> NDArray[Any]:
    """Columns of coefficients of the Ritz vectors, with squared norms equal to their weights."""
    gaps = np.subtract.outer(pairs.values, pairs.values)
    density = pairs.amplitudes @ pairs.amplitudes.conj().T * np.sinc(gaps * t_max / (2 * np.pi))
    if not np.iscomplexobj(pairs.vectors):
        density = density.real
    weights, vectors = hermitian_pairs(density)
    kept = np.flatnonzero(weights > _LIGHTEST * weights.sum())[-most:]
    return np.asarray(vectors[:, kept] * np.sqrt(weights[kept]))
