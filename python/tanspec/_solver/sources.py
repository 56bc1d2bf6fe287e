"""From operators to the vectors that start a Lanczos run.

An operator may reach several sectors, and in a real model its real and imaginary parts never mix.
Such pieces evolve side by side, as the segments of one long vector.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._mpo.operator import Operator, acts_on_single_sites, terms_of
from tanspec._mpo.reduced import reduce_operator
from tanspec._native import core
from tanspec._solver.segments import Segments
from tanspec._states.engine import Labels
from tanspec._states.tangent import Projection, Tangent
from tanspec._vectors import Rows, combinations, inner, squared_norm

# Weights below this share of the squared coefficients are the noise of the ground state.
_NOISE = 1e-19
_GRAM_ROUNDING = 1e-14  # a Gram matrix cannot tell smaller weights from rounding
_CONSTANT_ROUNDING = 1e-27  # of the elastic weight: the square of what its removal leaves
_LOSS_ROUNDING = 1e-12  # a lost weight is the difference of two that are known to this share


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
