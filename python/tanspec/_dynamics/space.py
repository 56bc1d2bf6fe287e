"""The space in which Lanczos runs, and the vectors with which it starts.

An operator may reach several sectors, and in a real model its real and imaginary parts never mix.
Such pieces evolve side by side, as the segments of one long vector.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.operator import Operator, acts_on_single_sites, terms_of
from tanspec._model.reduced import reduce_operator
from tanspec._runtime.linalg import Rows, combinations, inner, squared_norm
from tanspec._runtime.native import core
from tanspec._runtime.resources import Resources
from tanspec._spectra.deviation import LEAK_SAMPLES
from tanspec._states.engine import Labels
from tanspec._states.tangent import Projection, Tangent

# Weights below this share of the squared coefficients are the noise of the ground state.
_NOISE = 1e-19
_GRAM_ROUNDING = 1e-14  # a Gram matrix cannot tell smaller weights from rounding
_CONSTANT_ROUNDING = 1e-27  # of the elastic weight: the square of what its removal leaves
_LOSS_ROUNDING = 1e-12  # a lost weight is the difference of two that are known to this share


class Segments:
    """Some sectors of a tangent space, end to end; a sector may come more than once."""

    def __init__(
        self,
        tangent: Tangent,
        sectors: Sequence[Labels],
        precision: str = "double",
        samples_leaks: bool = False,
    ) -> None:
        self.tangent, self.sectors, self.is_rounded = tangent, list(sectors), precision == "single"
        self.precision, self.samples_leaks = precision, samples_leaks
        self.epsilon = float(np.finfo(np.float32 if self.is_rounded else float).eps)
        self._ends = np.cumsum([0, *(tangent.space.dimension(sector) for sector in sectors)])
        self.size = int(self._ends[-1])

    @property
    def rounding(self) -> float:
        """The error of a frequency, in the core's units: H - E cancels the whole energy."""
        return self.epsilon * max(1.0, abs(self.tangent.space.energy))

    def __iter__(self) -> Iterator[tuple[Labels, slice]]:
        return zip(self.sectors, map(slice, self._ends, self._ends[1:]), strict=True)

    def apply(self, rows: Rows, out: Rows) -> NDArray[Any] | None:
        """out = (H - E) rows, in the core's units: Eq. (S10) of the paper.

        If asked for, it returns [row, sample]. These random sums have about the inner products of
        the parts of H rows outside the tangent space, each bond's over its own energy scale.
        """
        samples = np.zeros((len(rows), LEAK_SAMPLES), rows.dtype)
        for index, (sector, part) in enumerate(self):
            plan = self.plans[sector]
            for vector, product, sums in zip(rows, out, samples, strict=True):
                plan.apply(vector[part], product[part])
                if self.samples_leaks:
                    leaks = self._factors[index] * plan.sampled_leaks()
                    whole = len(leaks) - len(leaks) % LEAK_SAMPLES
                    sums += leaks[:whole].reshape(-1, LEAK_SAMPLES).sum(axis=0)
                    sums[: len(leaks) - whole] += leaks[whole:]
        return samples if self.samples_leaks else None

    def keep_only_own_plans(self, resources: Resources) -> None:
        """Make the plans, and free those of earlier runs."""
        if self.is_rounded:
            self.tangent.check_room_to_round(resources)
        self.tangent.forget_plans(but=self.plans.values())

    @cached_property
    def plans(self) -> dict[Labels, core._Hamiltonian]:
        return {
            sector: self.tangent.hamiltonian(sector, self.is_rounded, self.samples_leaks)
            for sector in dict.fromkeys(self.sectors)
        }

    @cached_property
    def _factors(self) -> list[NDArray[np.float64]]:
        random, weights = np.random.default_rng(0), self.tangent.bond_scales**-0.5
        sizes = (self.plans[sector].leak_sizes() for sector in self.sectors)
        return [np.repeat(weights, each) * random.choice([-1, 1], sum(each)) for each in sizes]


@dataclass(frozen=True)
class Sources:
    """Operator j gives the tangent vector sum_i rows[i] mixing[i, j]."""

    segments: Segments
    rows: Rows
    mixing: NDArray[Any]
    elastic: NDArray[np.complex128]  # [component, operator]
    weights: NDArray[np.float64]  # in the tangent space, by operator
    sizes: NDArray[np.float64]  # by operator: the sum of its squared coefficients

    @property
    def noise(self) -> NDArray[np.float64]:
        """By operator; lighter poles mean nothing."""
        return _noise(self.sizes, self.elastic)

    @property
    def kept_weights(self) -> NDArray[np.float64]:
        return np.asarray(self.weights + (np.abs(self.elastic) ** 2).sum(axis=0))


def project_sources(
    tangent: Tangent,
    operators: Sequence[Operator],
    precision: str = "double",
    samples_leaks: bool = False,
) -> Sources:
    projections = [tangent.project(operator) for operator in operators]
    components = sorted({key for projection in projections for key in projection.vectors})
    elastic = np.array(
        [[p.elastic.get(key, 0) for p in projections] for key in components], complex
    ).reshape(len(components), len(operators))
    weights = np.array([sum(map(squared_norm, p.vectors.values())) for p in projections], float)
    sizes = np.array(
        [sum(abs(value) ** 2 for value, factors in terms_of(op) if factors) for op in operators],
        float,
    )
    noise = _noise(sizes, elastic)
    if len(operators) == 1:
        pieces = _fewest_pieces(tangent, projections[0], max(noise[0], _GRAM_ROUNDING * weights[0]))
        segments = Segments(tangent, [sector for sector, _ in pieces], precision, samples_leaks)
        rows = np.concatenate([np.empty(0, tangent.engine.dtype), *(row for _, row in pieces)])[
            None
        ]
        return Sources(segments, rows, np.ones((1, 1)), elastic, weights, sizes)

    segments = Segments(tangent, [sector for sector, _ in components], precision, samples_leaks)
    listed, mixing = [], []
    for j, projection in enumerate(projections):
        whole = np.concatenate(
            [
                np.empty(0),
                *(
                    projection.vectors.pop(key, np.zeros(part.stop - part.start))
                    for key, (_, part) in zip(components, segments, strict=True)
                ),
            ]
        )
        for factor, row in _in_arithmetic(tangent, whole):
            if squared_norm(row) > noise[j]:
                # Scaled alike, so that a small operator is not deflated beside a large one.
                listed.append(row / weights[j] ** 0.5)
                mixing.append(factor * weights[j] ** 0.5 * np.eye(1, len(operators), j)[0])
    rows = np.array(listed, tangent.engine.dtype).reshape(len(listed), segments.size)
    return Sources(
        segments, rows, np.reshape(mixing, (len(listed), len(operators))), elastic, weights, sizes
    )


def applied_parts(tangent: Tangent, operator: Operator) -> list[core._AppliedOperator]:
    """Pieces of op|state> whose weights add up to <op† op>; none if the projection is exact."""
    if acts_on_single_sites(operator):
        return []
    engine = tangent.engine
    parts = reduce_operator(engine.reduced, operator)
    return [tangent.space.apply_operator(engine.operator(part.mpo)) for part in parts]


def lost_weight(parts: Sequence[core._AppliedOperator], kept: float) -> float:
    """What a projection of the weight `kept`, elastic part included, lacks of these parts."""
    total = sum(part.squared_norm for part in parts)
    return total - kept if total - kept > _LOSS_ROUNDING * total else 0.0


def _noise(sizes: NDArray[np.float64], elastic: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(_NOISE * sizes + _CONSTANT_ROUNDING * (np.abs(elastic) ** 2).sum(axis=0))


def _in_arithmetic(tangent: Tangent, vector: NDArray[Any]) -> list[tuple[complex, NDArray[Any]]]:
    """Pairs (factor, vector) in the model's number type that add up to `vector`."""
    if tangent.engine.reduced.is_complex or not np.iscomplexobj(vector):
        return [(1.0, vector)]
    return [(1.0, vector.real.copy()), (1j, vector.imag.copy())]


def _fewest_pieces(
    tangent: Tangent, projection: Projection, floor: float
) -> list[tuple[Labels, NDArray[Any]]]:
    """One spectrum is a sum over its pieces, so proportional pieces of a sector can merge."""
    pieces = []
    for sector in sorted({sector for sector, _ in projection.vectors}):
        vectors = [vector for (known, _), vector in projection.vectors.items() if known == sector]
        rows = np.array([row for vector in vectors for _, row in _in_arithmetic(tangent, vector)])
        weights, mixes = np.linalg.eigh(inner(rows, rows))
        pieces += [(sector, row) for row in combinations(rows, mixes[:, weights > floor])]
    return pieces
