"""The excitation space of a finite system: some sectors of its state's tangent space.

An operator may reach several sectors, and in a real model its real and imaginary parts never mix.
Such pieces evolve side by side, as the segments of one long vector.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.operator import Operator, acts_on_single_sites, terms_of
from tanspec._model.reduced import reduce_operator
from tanspec._model.sites import Boson
from tanspec._runtime.eigenpairs import tridiagonal_pairs
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.linalg import Rows, combinations, inner, squared_norm
from tanspec._runtime.native import core
from tanspec._runtime.resources import Budget, Resources
from tanspec._states.cutoffs import full_sites
from tanspec._states.engine import Engine, Labels, pack_bases
from tanspec._states.interface import (
    LEAK_SAMPLES,
    ExcitationSpace,
    Holder,
    Level,
    Sources,
    State,
    checked_state,
    noise_of,
)
from tanspec._states.schedule import whole_size
from tanspec._states.solved import Solved
from tanspec._states.tangent import Projection, Tangent
from tanspec.lattices._lattice import check_finite

_GRAM_ROUNDING = 1e-14  # a Gram matrix cannot tell smaller weights from rounding
_LOSS_ROUNDING = 1e-12  # a lost weight is the difference of two that are known to this share
_FLOOR = 1e-14  # of the weight; a density matrix cannot tell less from rounding
_BONDS = 3  # at which the energies outside are measured; they differ little along a chain
_SITES_OUTSIDE = 8  # both sides of those bonds
_REACH = 4  # the sites that an excitation disturbs, whose own saturation no longer cancels

_Applied = list[list["core._AppliedOperator"]]  # by operator


class FiniteState(State):
    """A matrix product state on finitely many sites, with or without ancillas."""

    solved: Solved

    @property
    def engine(self) -> Engine:
        return self.solved.engine

    def tangent(self, resources: Resources | None = None) -> Tangent:
        """Its tangent space, with the generator of the motion in it."""
        return self.solved.tangent(resources)

    @property
    def variance(self) -> float:
        return sum(self.solved.variances)

    @property
    def is_real(self) -> bool:
        return not self.engine.reduced.is_complex

    @property
    def is_complete(self) -> bool:
        return whole_size(self.engine.reduced) <= self.bond_dim

    def space_of(self, operators: Sequence[Operator], resources: Resources) -> TangentSectors:
        tangent = self.tangent(resources)
        parts = (part for each in operators for part in reduce_operator(self.engine.reduced, each))
        components = sorted({(self.engine.labels(part.sector), part.twice_m) for part in parts})
        return TangentSectors(tangent, tuple(sector for sector, _ in components), resources)

    def excite(self, operators: Sequence[Operator], resources: Resources) -> Sources:
        tangent = self.tangent(resources)
        applied = [_applied_parts(tangent, operator) for operator in operators]
        return _projected(TangentSectors(tangent, (), resources, tuple(operators), applied))

    def elastic(self, operator: Operator) -> dict[Any, complex]:
        amplitudes = self.tangent().project(operator).elastic
        return {(self.engine.target, *component): value for component, value in amplitudes.items()}


def finite_state(state: object) -> FiniteState:
    inner = checked_state(state)
    check_finite(inner.model.lattice, "this needs a tensor for each site")
    assert isinstance(inner, FiniteState)
    return inner


@dataclass(frozen=True, eq=False)
class TangentSectors(ExcitationSpace):
    """The `sectors` of a tangent space, end to end; one may come more than once."""

    tangent: Tangent
    sectors: tuple[Labels, ...]
    resources: Resources
    operators: tuple[Operator, ...] = ()
    applied: _Applied = field(default_factory=list)
    is_rounded: bool = False
    samples_leaks: bool = False

    @property
    def size(self) -> int:
        return sum(map(self.tangent.space.dimension, self.sectors))

    @property
    def distinct_size(self) -> int:
        return sum(map(self.tangent.space.dimension, set(self.sectors)))

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.tangent.engine.dtype

    @property
    def scale(self) -> float:
        return self.tangent.engine.scale

    @property
    def rounding(self) -> float:
        """H - E cancels the whole energy."""
        return self.epsilon * max(1.0, abs(self.tangent.space.energy))

    @property
    def bond_dim(self) -> int:
        return self.tangent.bond_dim

    @property
    def plain_bond_dim(self) -> int:
        return self.tangent.plain.bond_dim

    @property
    def strongest_coupling(self) -> float:
        return float(self.tangent.bond_scales.max(initial=0.0)) or 1.0

    def using(self, *, is_rounded: bool, samples_leaks: bool) -> TangentSectors:
        return replace(self, is_rounded=is_rounded, samples_leaks=samples_leaks)

    def apply(self, rows: Rows, out: Rows) -> NDArray[Any] | None:
        """Eq. (S10) of the paper. Each bond's leaks count over its own energy scale."""
        samples = np.zeros((len(rows), LEAK_SAMPLES), rows.dtype)
        for index, (sector, part) in enumerate(self._segments):
            plan = self._plans[sector]
            for vector, product, sums in zip(rows, out, samples, strict=True):
                plan.apply(vector[part], product[part])
                if self.samples_leaks:
                    leaks = self._leak_factors[index] * plan.sampled_leaks()
                    whole = len(leaks) - len(leaks) % LEAK_SAMPLES
                    sums += leaks[:whole].reshape(-1, LEAK_SAMPLES).sum(axis=0)
                    sums[: len(leaks) - whole] += leaks[whole:]
        return samples if self.samples_leaks else None

    def variances(self, vectors: Iterable[NDArray[Any]]) -> Iterator[float]:
        maps = {sector: self.tangent.space.residual(sector) for sector in set(self.sectors)}
        outs = {sector: np.empty(each.output_size, self.dtype) for sector, each in maps.items()}
        for vector in vectors:
            total = 0.0
            for sector, part in self._segments:
                maps[sector].apply(vector[part], outs[sector])
                total += squared_norm(outs[sector])
            yield total / squared_norm(vector)  # the copy of a pole may be short

    def leak_levels(self, probe: Rows, count: int) -> tuple[float, list[Level]]:
        sector, part = max(self._segments, key=lambda each: squared_norm(probe[0, each[1]]))
        vector, plan, scales = probe[:, part], self._plans[sector], self.tangent.bond_scales
        plan.apply(vector[0], (product := np.empty_like(vector))[0])
        owners = np.repeat(np.arange(len(scales)), plan.leak_sizes())
        weights = np.bincount(owners, np.abs(plan.sampled_leaks()) ** 2, len(scales)) / scales
        if weights.sum() <= (100 * self.rounding) ** 2 * squared_norm(vector):
            return 0.0, []
        quantiles = (np.arange(_BONDS) + 0.5) / _BONDS
        draws = np.searchsorted(np.cumsum(weights) / weights.sum(), quantiles)
        bonds, repeats = np.unique(draws, return_counts=True)
        found = self.tangent.space.leak_energies(sector, vector[0], bonds.tolist(), count)
        levels = []
        for (diagonals, couplings), scale, times in zip(found, scales[bonds], repeats, strict=True):
            if diagonals:
                values, vectors = tridiagonal_pairs(np.array(diagonals), np.array(couplings[1:-1]))
                table = zip(values, abs(couplings[-1] * vectors[-1]), vectors[0] ** 2, strict=True)
                levels += [Level(at, width, times * share, scale) for at, width, share in table]
        return float(inner(vector, product)[0, 0].real / squared_norm(vector)), levels

    def saturation(self, probes: Rows, counts: Callable[[Boson], bool]) -> float:
        engine = self.tangent.engine
        hosts = sum(isinstance(site, Boson) and counts(site) for site in engine.reduced.sites)
        counter = engine.numeric.TangentSpace(full_sites(engine, counts), self.tangent.bases, "")
        excess = 0.0
        for sector, part in self._segments:
            plan = counter.hamiltonian(sector, False)
            for probe in probes[:, part]:
                plan.apply(probe, product := np.empty_like(probe))
                excess += abs(inner(probe[None], product[None])[0, 0])
        return _REACH * counter.energy / max(hosts, _REACH) + excess / (squared_norm(probes) or 1)

    @property
    def is_projection_exact(self) -> bool:
        return not any(self.applied)

    def lost_weight(self, operator: Operator, kept: float) -> float:
        return _lost_weight(_applied_parts(self.tangent.plain, operator), kept)

    def enlarged(self, mixture: Rows, probes: Rows, weight: float, expand: int) -> Record | None:
        operators = [(part, 1.0) for parts in self.applied for part in parts]
        if not (weight := weight + sum(part.squared_norm for part, _ in operators)):
            return None
        pieces = [(sector, mixture[:, part], probes[:, part]) for sector, part in self._segments]
        self.tangent.forget_plans()
        plain, floor = self.tangent.plain.bases, _FLOOR * weight
        return pack_bases(
            self.tangent.space.adapt(plain, pieces * bool(len(mixture)), operators, expand, floor)
        )

    def bases(self) -> Record:
        return pack_bases(self.tangent.bases)

    def sources_in(self, bases: Record) -> Sources:
        plain = self.tangent.plain
        tangent = Tangent(plain.engine, plain.engine.unpack_bases(bases), self.resources, plain)
        return _projected(replace(self, tangent=tangent))

    def budget(self) -> Budget:
        """Makes the plans, and frees those of earlier runs."""
        if self.is_rounded:
            self.tangent.check_room_to_round(self.resources)
        self.tangent.forget_plans(but=self._plans.values())
        return self.tangent.budget(self.resources)

    def count_in(self, holder: Holder) -> None:
        self.tangent.count_in(holder)

    def check_room_to_expand(self, expand: int) -> None:
        self.tangent.plain.check_room_to_expand(expand, self.resources)

    @property
    def flops(self) -> float:
        return sum(self._plans[sector].work.flops for sector in self.sectors)

    @property
    def bytes_for_variances(self) -> float:
        return self._bytes_for_plan + self.tangent.size.residuals

    @property
    def bytes_for_leaks(self) -> float:
        return self._bytes_for_plan + _SITES_OUTSIDE * self.tangent.size.step

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker only applies H."""
        arithmetic = self.is_rounded, self.samples_leaks
        return TangentSectors, (self.tangent, self.sectors, self.resources, (), [], *arithmetic)

    @property
    def _bytes_for_plan(self) -> float:
        """Residuals have a plan of their own, in double precision."""
        largest = max((plan.bytes for plan in self._plans.values()), default=0)
        return largest * (2 if self.is_rounded else 1)

    @cached_property
    def _segments(self) -> list[tuple[Labels, slice]]:
        ends = np.cumsum([0, *map(self.tangent.space.dimension, self.sectors)]).tolist()
        return list(zip(self.sectors, map(slice, ends, ends[1:]), strict=True))

    @cached_property
    def _plans(self) -> dict[Labels, core._Hamiltonian]:
        return {
            sector: self.tangent.hamiltonian(sector, self.is_rounded, self.samples_leaks)
            for sector in dict.fromkeys(self.sectors)
        }

    @cached_property
    def _leak_factors(self) -> list[NDArray[np.float64]]:
        random, weights = np.random.default_rng(0), self.tangent.bond_scales**-0.5
        sizes = (self._plans[sector].leak_sizes() for sector in self.sectors)
        return [np.repeat(weights, each) * random.choice([-1, 1], sum(each)) for each in sizes]


def _projected(space: TangentSectors) -> Sources:
    """Eq. (6) of the paper for each of its operators, in the sectors that they reach."""
    tangent, operators = space.tangent, space.operators
    projections = [tangent.project(operator) for operator in operators]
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
    lost = np.array(list(map(_lost_weight, space.applied, kept)))
    if len(operators) == 1:
        pieces = _fewest_pieces(space, projections[0], max(noise[0], _GRAM_ROUNDING * weights[0]))
        space = replace(space, sectors=tuple(sector for sector, _ in pieces))
        rows = np.concatenate([np.empty(0, space.dtype), *(row for _, row in pieces)])[None]
        return Sources(space, rows, np.ones((1, 1)), elastic, weights, sizes, lost)

    space = replace(space, sectors=tuple(sector for sector, _ in components))
    listed, mixing = [], []
    for j, projection in enumerate(projections):
        parts = (
            projection.vectors.pop(key, np.zeros(tangent.space.dimension(key[0])))
            for key in components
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
    space: TangentSectors, projection: Projection, floor: float
) -> list[tuple[Labels, NDArray[Any]]]:
    """One spectrum is a sum over its pieces, so proportional pieces of a sector can merge."""
    pieces = []
    for sector in sorted({sector for sector, _ in projection.vectors}):
        vectors = [vector for (known, _), vector in projection.vectors.items() if known == sector]
        rows = np.array([row for vector in vectors for _, row in _in_arithmetic(space, vector)])
        weights, mixes = np.linalg.eigh(inner(rows, rows))
        pieces += [(sector, row) for row in combinations(rows, mixes[:, weights > floor])]
    return pieces


def _in_arithmetic(space: TangentSectors, vector: NDArray[Any]) -> list[tuple[complex, Any]]:
    """Pairs (factor, vector) in the model's number type that add up to `vector`."""
    if space.dtype.kind == "c" or not np.iscomplexobj(vector):
        return [(1.0, vector)]
    return [(1.0, vector.real.copy()), (1j, vector.imag.copy())]


def _applied_parts(tangent: Tangent, operator: Operator) -> list[core._AppliedOperator]:
    """Pieces of op|state> whose weights add up to <op† op>; none if the projection is exact."""
    if acts_on_single_sites(operator):
        return []
    parts = reduce_operator(tangent.engine.reduced, operator)
    return [tangent.space.apply_operator(tangent.engine.operator(part.mpo)) for part in parts]


def _lost_weight(parts: Sequence[core._AppliedOperator], kept: float) -> float:
    total = sum(part.squared_norm for part in parts)
    return total - kept if total - kept > _LOSS_ROUNDING * total else 0.0
