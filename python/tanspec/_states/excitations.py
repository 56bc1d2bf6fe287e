"""The excitation space of a finite system: some sectors of its state's tangent space."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.operator import Operator, acts_on_single_sites
from tanspec._model.reduced import reduce_operator
from tanspec._model.sites import Boson
from tanspec._runtime.checks import Reals
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.linalg import Rows, inner, squared_norm
from tanspec._runtime.native import core
from tanspec._runtime.resources import Budget, Resources
from tanspec._states.cutoffs import full_sites, is_open
from tanspec._states.engine import Engine, Labels, pack_bases
from tanspec._states.interface import (
    LEAK_SAMPLES,
    Holder,
    Level,
    Sources,
    State,
    checked_state,
)
from tanspec._states.schedule import whole_size
from tanspec._states.solved import Solved
from tanspec._states.sources import Projection, Sectors, add_samples, levels_of, projected
from tanspec._states.tangent import Tangent
from tanspec.lattices._lattice import check_finite

_LOSS_ROUNDING = 1e-12  # a lost weight is the difference of two that are known to this share
_FLOOR = 1e-14  # of the weight; a density matrix cannot tell less from rounding
_LEAK_TIME = 3.0  # for which a leak grows, in inverse local energies; 1 and 10 gave worse bases
_BONDS = 3  # at which the energies outside are measured; they differ little along a chain
_SITES_OUTSIDE = 8  # both sides of those bonds
_ROOM_TO_ROUND = 8  # times the rounded copies; they must not crowd out the run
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
        return TangentSectors(tangent, sectors=tuple(s for s, _ in components), resources=resources)

    def excite(self, operators: Sequence[Operator], resources: Resources) -> Sources:
        tangent = self.tangent(resources)
        applied = [_applied_parts(tangent, operator) for operator in operators]
        return projected(
            TangentSectors(tangent, applied, operators=tuple(operators), resources=resources)
        )

    def saturation(self, resources: Resources) -> float:
        _, full = self.tangent(resources).space.project_source(full_sites(self.engine, is_open))
        self.solved.forget_tangent()  # a long list of states would fill the memory
        return full.real

    def elastic(self, operator: Operator) -> dict[Any, complex]:
        amplitudes = self.tangent().project(operator).elastic
        return {(self.engine.target, *component): value for component, value in amplitudes.items()}


def finite_state(state: object) -> FiniteState:
    inner = checked_state(state)
    check_finite(inner.model.lattice, "only the tangent space of a finite chain is exported")
    assert isinstance(inner, FiniteState)
    return inner


@dataclass(frozen=True, eq=False)
class TangentSectors(Sectors):
    tangent: Tangent
    applied: _Applied = field(default_factory=list)

    def dimension(self, sector: Labels) -> int:
        return self.tangent.space.dimension(sector)

    def project(self, operator: Operator) -> Projection:
        return self.tangent.project(operator)

    def lost_weights(self, kept: Reals) -> Reals:
        return np.array(list(map(_lost_weight, self.applied, kept)))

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

    def allowing(self, error: float) -> TangentSectors:
        rounded, tangent = replace(self, is_rounded=True), self.tangent
        has_room = tangent.budget(self.resources).fits(_ROOM_TO_ROUND * tangent.rounded_size)
        return rounded if has_room and rounded.rounding <= error else self

    @property
    def bond_dim(self) -> int:
        return self.tangent.bond_dim

    @property
    def plain_bond_dim(self) -> int:
        return self.tangent.plain.bond_dim

    @property
    def strongest_coupling(self) -> float:
        return float(self.tangent.bond_scales.max(initial=0.0)) or 1.0

    def apply(self, rows: Rows, out: Rows) -> NDArray[Any] | None:
        """Eq. (S10) of the paper. Each bond's leaks count over its own energy scale."""
        samples = np.zeros((len(rows), LEAK_SAMPLES), rows.dtype)
        for index, (sector, part) in enumerate(self.segments):
            plan = self._plans[sector]
            for vector, product, sums in zip(rows, out, samples, strict=True):
                plan.apply(vector[part], product[part])
                if self.samples_leaks:
                    add_samples(self._leak_factors[index] * plan.sampled_leaks(), sums)
        return samples if self.samples_leaks else None

    def variances(self, vectors: Iterable[NDArray[Any]]) -> Iterator[float]:
        maps = {sector: self.tangent.space.residual(sector) for sector in set(self.sectors)}
        outs = {sector: np.empty(each.output_size, self.dtype) for sector, each in maps.items()}
        for vector in vectors:
            total = 0.0
            for sector, part in self.segments:
                maps[sector].apply(vector[part], outs[sector])
                total += squared_norm(outs[sector])
            yield total / squared_norm(vector)  # the copy of a pole may be short

    def leak_levels(self, probe: Rows, count: int) -> tuple[float, list[Level]]:
        sector, part = max(self.segments, key=lambda each: squared_norm(probe[0, each[1]]))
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
        levels = list(chain(*map(levels_of, found, repeats, scales[bonds])))
        return float(inner(vector, product)[0, 0].real / squared_norm(vector)), levels

    def saturation(self, probes: Rows, counts: Callable[[Boson], bool]) -> float:
        engine = self.tangent.engine
        hosts = sum(isinstance(site, Boson) and counts(site) for site in engine.reduced.sites)
        counter = engine.numeric.TangentSpace(full_sites(engine, counts), self.tangent.bases, "")
        excess = 0.0
        for sector, part in self.segments:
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

    def enlarged(
        self, mixture: Rows, probes: Rows, weight: float, expand: int, time: float
    ) -> Record | None:
        operators = [(part, 1.0) for parts in self.applied for part in parts]
        if not (weight := weight + sum(part.squared_norm for part, _ in operators)):
            return None
        probes = _LEAK_TIME * probes
        pieces = [(sector, mixture[:, part], probes[:, part]) for sector, part in self.segments]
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
        return projected(replace(self, tangent=tangent))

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
        fields = {
            name: vars(self)[name]
            for name in ("resources", "sectors", "is_rounded", "samples_leaks")
        }
        return partial(TangentSectors, **fields), (self.tangent,)

    @property
    def _bytes_for_plan(self) -> float:
        """Residuals have a plan of their own, in double precision."""
        largest = max((plan.bytes for plan in self._plans.values()), default=0)
        return largest * (2 if self.is_rounded else 1)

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


def _applied_parts(tangent: Tangent, operator: Operator) -> list[core._AppliedOperator]:
    """Pieces of op|state> whose weights add up to <op† op>; none if the projection is exact."""
    if acts_on_single_sites(operator):
        return []
    parts = reduce_operator(tangent.engine.reduced, operator)
    return [tangent.space.apply_operator(tangent.engine.operator(part.mpo)) for part in parts]


def _lost_weight(parts: Sequence[core._AppliedOperator], kept: float) -> float:
    total = sum(part.squared_norm for part in parts)
    return total - kept if total - kept > _LOSS_ROUNDING * total else 0.0
