"""What operators make of a state, as vectors in some sectors of its tangent space.

An operator may reach several sectors, and in a real model its real and imaginary parts never mix.
Such pieces evolve side by side, as the segments of one long vector.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.operator import Operator, acts_on_single_sites, terms_of
from tanspec._runtime.checks import Reals
from tanspec._runtime.eigenpairs import tridiagonal_pairs
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.linalg import combinations, inner, squared_norm
from tanspec._runtime.resources import Resources
from tanspec._states.engine import Labels
from tanspec._states.interface import ExcitationSpace, Level, Sources, noise_of

_GRAM_ROUNDING = 1e-14  # a Gram matrix cannot tell smaller weights from rounding

Component = tuple[Labels, Any]  # a sector, and 2m or more; different components are orthogonal


@dataclass(frozen=True)
class Projection:
    """op|state>, by component: its tangent vector, and its amplitude in the state's multiplet."""

    vectors: dict[Component, NDArray[Any]]
    elastic: dict[Component, complex]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sectors(ExcitationSpace):
    """The `sectors` that the `operators` reach, end to end; one may come more than once."""

    resources: Resources
    sectors: tuple[Labels, ...] = ()
    operators: tuple[Operator, ...] = ()
    is_rounded: bool = False
    samples_leaks: bool = False

    @abstractmethod
    def dimension(self, sector: Labels) -> int: ...

    @abstractmethod
    def project(self, operator: Operator) -> Projection: ...

    def lost_weights(self, kept: Reals) -> Reals:
        """For each of its operators, whose projections have the weights `kept`."""
        return np.zeros_like(kept)

    @property
    def size(self) -> int:
        return sum(map(self.dimension, self.sectors))

    @property
    def distinct_size(self) -> int:
        return sum(map(self.dimension, set(self.sectors)))

    def using(self, *, is_rounded: bool, samples_leaks: bool) -> Sectors:
        return replace(self, is_rounded=is_rounded, samples_leaks=samples_leaks)

    def bases_to_lend(self) -> Record | None:
        """An operator on several sites needs bases of its own, merely to hold its source."""
        is_adapted = self.bond_dim > self.plain_bond_dim
        return (
            self.bases() if is_adapted and all(map(acts_on_single_sites, self.operators)) else None
        )

    @cached_property
    def segments(self) -> list[tuple[Labels, slice]]:
        ends = np.cumsum([0, *map(self.dimension, self.sectors)]).tolist()
        return list(zip(self.sectors, map(slice, ends, ends[1:]), strict=True))


def add_samples(leaks: NDArray[Any], sums: NDArray[Any]) -> None:
    """Deals out leaks, which have random signs, to the sums of one vector."""
    whole = len(leaks) - len(leaks) % len(sums)
    sums += leaks[:whole].reshape(-1, len(sums)).sum(axis=0)
    sums[: len(leaks) - whole] += leaks[whole:]


def levels_of(
    recursion: tuple[list[float], list[float]], share: float, scale: float
) -> list[Level]:
    """From the Lanczos coefficients of the leak at one bond."""
    diagonals, couplings = recursion
    if not diagonals:
        return []
    values, vectors = tridiagonal_pairs(np.array(diagonals), np.array(couplings[1:-1]))
    table = zip(values, abs(couplings[-1] * vectors[-1]), vectors[0] ** 2, strict=True)
    return [Level(energy, width, share * weight, scale) for energy, width, weight in table]


def projected(space: Sectors) -> Sources:
    """Eq. (6) of the paper for each of its operators, in the sectors that they reach."""
    operators = space.operators
    projections = [space.project(operator) for operator in operators]
    components = sorted({key for projection in projections for key in projection.vectors})
    elastic = np.array(
        [[each.elastic.get(key, 0) for each in projections] for key in components], complex
    ).reshape(len(components), len(operators))
    weights = np.array([sum(map(squared_norm, p.vectors.values())) for p in projections], float)
    sizes = np.array(
        [sum(abs(value) ** 2 for value, factors in terms_of(op) if factors) for op in operators],
        float,
    )
    kept, noise = weights + (np.abs(elastic) ** 2).sum(axis=0), noise_of(sizes, elastic)
    lost = space.lost_weights(kept)
    if len(operators) == 1:
        pieces = _fewest_pieces(space, projections[0], max(noise[0], _GRAM_ROUNDING * weights[0]))
        space = replace(space, sectors=tuple(sector for sector, _ in pieces))
        rows = np.concatenate([np.empty(0, space.dtype), *(row for _, row in pieces)])[None]
        return Sources(space, rows, np.ones((1, 1)), elastic, weights, sizes, lost)

    space = replace(space, sectors=tuple(sector for sector, _ in components))
    listed, mixing = [], []
    for j, projection in enumerate(projections):
        parts = (
            projection.vectors.pop(key, np.zeros(space.dimension(key[0]))) for key in components
        )
        for factor, row in _in_arithmetic(space, np.concatenate([np.empty(0), *parts])):
            if squared_norm(row) > noise[j]:
                # Scaled alike, so that a small operator is not deflated beside a large one.
                listed.append(row / weights[j] ** 0.5)
                mixing.append(factor * weights[j] ** 0.5 * np.eye(1, len(operators), j)[0])
    rows = np.array(listed, space.dtype).reshape(len(listed), space.size)
    mixed = np.reshape(mixing, (len(listed), len(operators)))
    return Sources(space, rows, mixed, elastic, weights, sizes, lost)


def _fewest_pieces(
    space: Sectors, projection: Projection, floor: float
) -> list[tuple[Labels, NDArray[Any]]]:
    """One spectrum is a sum over its pieces, so proportional pieces of a sector can merge."""
    pieces = []
    for sector in sorted({sector for sector, _ in projection.vectors}):
        vectors = [vector for (known, _), vector in projection.vectors.items() if known == sector]
        rows = np.array([row for vector in vectors for _, row in _in_arithmetic(space, vector)])
        weights, mixes = np.linalg.eigh(inner(rows, rows))
        pieces += [(sector, row) for row in combinations(rows, mixes[:, weights > floor])]
    return pieces


def _in_arithmetic(space: Sectors, vector: NDArray[Any]) -> list[tuple[complex, Any]]:
    """Pairs (factor, vector) in the model's number type that add up to `vector`."""
    if space.dtype.kind == "c" or not np.iscomplexobj(vector):
        return [(1.0, vector)]
    return [(1.0, vector.real.copy()), (1j, vector.imag.copy())]
