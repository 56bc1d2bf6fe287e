"""The excitation space of an infinite system: some sectors of its tangent space at one momentum."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from tanspec._model.operator import Operator, acts_on_single_sites, phase_of, terms_of
from tanspec._model.sites import Boson, Site
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.linalg import Rows, inner, squared_norm
from tanspec._runtime.native import core
from tanspec._runtime.resources import Budget, Resources
from tanspec._states.engine import Labels
from tanspec._states.interface import SHARP, Effort, Holder, Level, Sources
from tanspec._states.sources import Projection, Sectors, add_samples, levels_of, projected
from tanspec._states.uniform.period import Part, Period, pack_uniform
from tanspec._states.uniform.transfer import ODD, Modes

NO_LEAKS, _SAMPLED, _WHOLE = range(3)
_EXACT = 1e-10  # the tolerance of the series in a product, unless more is allowed
_ROUGHEST, _SOURCE = 1e-4, 1e-8  # the most that is allowed for curves, and for sum rules
_ROUNDED = 5e-6  # the same in single precision
_SAME_PHASE = 1e-7
_FLOOR = 1e-13  # of the weight; a density matrix cannot tell less from rounding
_REDUNDANCY = 0.1  # what both bases hold is wasted, but lets their reach double in the next round
_STATES = 8  # random sums that stand for a mixture; fewer make the rounds erratic
_LEAK_TIME = 0.3  # heavier leaks bring back what was cut, in place of what is needed
_LEAST_STEPS = 24  # they take an isolated pole to about 1e-7
_FARTHEST = 256  # sites; bases seldom reach further before they run out of multiplets
# Of the error that leaks cause on a finite chain, before and after adapting. Before, the states
# outside may be just those of a narrow continuum. bench/infinite_estimate.py checks both.
_LEAKS = 2.0, 0.6
_TAILS = 0.5  # of the distance within reach, the length over which the weight of a state fades
_SAMPLES = 2048  # late leaks are large but nearly orthogonal, so fewer would leave mostly noise
_PACE = 2.0  # times its standard deviation, a continuum's particles hop no faster than this
_BONDS = 2  # at which the energies outside are measured
_REACH = 4  # the sites that an excitation disturbs, whose own saturation no longer cancels


class Wave:
    """The tangent space of some bases at the `phase` between two periods.

    `plain` holds the leading multiplets of these bases, which adapting keeps.
    """

    def __init__(
        self,
        period: Period,
        bases: core._UniformBases,
        phase: float,
        order: tuple[complex, NDArray[Any]] | None = None,
        plain: Wave | None = None,
    ) -> None:
        self.period, self.bases, self.phase, self.order = period, bases, phase, order
        self.plain = plain or self
        self.space = core.MomentumSpace(period.mpo, bases, phase, order and order[1])
        self.bond_dim = max(
            int(bond[:, 5].sum()) for side in (bases.left, bases.right) for bond in side.bonds()
        )
        self.holders: WeakSet[Holder] = plain.holders if plain else WeakSet()
        self.holders.add(self)

    @cached_property
    def held_bytes(self) -> float:
        return self.period.bytes_for(self.bases)

    def project(self, parts: Sequence[Part], tolerance: float = _EXACT) -> Projection:
        """A Bragg peak is 2 pi delta(phase) times the square of the elastic amplitude."""
        result = Projection({}, {})
        for sector, component, mpo, has_string in parts:
            vector, elastic = self.space.project_source(mpo, has_string, tolerance)
            own = cmath.phase(self.order[0]) if self.order and any(sector) else 0.0
            is_bragg = abs(math.remainder(self.phase - own, math.tau)) < _SAME_PHASE
            is_bragg &= not (has_string or any(component[1:]))
            key, elastic = (sector, component), is_bragg * elastic / self.period.cells**0.5
            result.vectors[key] = result.vectors.get(key, 0.0) + vector
            result.elastic[key] = result.elastic.get(key, 0.0) + elastic
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked_wave, (self.period, pack_uniform(self.bases), self.phase, self.order)


def _unpacked_wave(period: Period, bases: Record, *rest: Any) -> Wave:
    return Wave(period, period.unpack(bases, as_complex=True), *rest)


def space_for(
    period: Period,
    bases: core._UniformBases,
    modes: Callable[[Labels], Modes],
    operators: Sequence[Operator],
    resources: Resources,
) -> WaveSectors:
    """With the sectors that they reach, in bases that hold all that they make of the state."""
    phase = phase_of(operators[0]) or 0.0 if operators else 0.0
    parts = {operator: period.wave(terms_of(operator), phase) for operator in operators}
    for operator, own in parts.items():
        for part in () if acts_on_single_sites(operator) else own:
            bases = core.widened(bases, part.mpo, part.has_string, MAX_BOND_DIM)
    every = list(chain(*parts.values()))
    sectors = tuple(sector for sector, _ in sorted({part[:2] for part in every}))
    order = modes(ODD).order if ODD in sectors else None
    wave = Wave(period, bases, period.phase_of(every, phase), order)
    return WaveSectors(
        wave, parts, sectors=sectors, operators=tuple(operators), resources=resources
    )


@dataclass(frozen=True, eq=False)
class WaveSectors(Sectors):
    wave: Wave
    parts: dict[Operator, list[Part]] = field(default_factory=dict)
    tolerance: float = _EXACT
    rounds: int = 0  # of adapting

    dtype = np.dtype(complex)
    is_projection_exact = True

    def dimension(self, sector: Labels) -> int:
        return self.wave.space.dimension(sector)

    def project(self, operator: Operator) -> Projection:
        return self.wave.project(self.parts[operator], min(self.rounding, _SOURCE))

    def lost_weight(self, operator: Operator, kept: float) -> float:
        return 0.0

    @property
    def scale(self) -> float:
        return self.wave.period.scale

    @property
    def epsilon(self) -> float:
        return self.rounding / 100

    @property
    def rounding(self) -> float:
        return self.tolerance

    def allowing(self, error: float) -> WaveSectors:
        return replace(self, tolerance=max(min(error, _ROUGHEST), _EXACT / 100))

    def using(self, *, is_rounded: bool, samples_leaks: bool) -> WaveSectors:
        """The core rounds whatever the tolerance of its series allows."""
        tolerance = max(self.tolerance, _ROUNDED * is_rounded)
        return replace(self, samples_leaks=samples_leaks, tolerance=tolerance)

    @property
    def bond_dim(self) -> int:
        return self.wave.bond_dim

    @property
    def plain_bond_dim(self) -> int:
        return self.wave.plain.bond_dim

    @property
    def strongest_coupling(self) -> float:
        return self.wave.period.coupling

    def apply(self, rows: Rows, out: Rows) -> NDArray[Any] | None:
        leaks = [self._leaks_of_product(*pair) for pair in zip(rows, out, strict=True)]
        if not self.samples_leaks:
            return None
        samples = np.zeros((len(rows), min(len(self._leak_factors), _SAMPLES) or 1), complex)
        for each, sums in zip(leaks, samples, strict=True):
            add_samples(self._leak_factors * each, sums)
        return samples

    def _leaks_of_product(self, vector: NDArray[Any], product: NDArray[Any]) -> NDArray[Any]:
        leaks = [np.empty(0, complex)]
        for sector, part in self.segments:
            self._plans[sector].apply(vector[part], product[part])
            leaks += self._leaks(self._plans[sector]) if self.samples_leaks else []
        return np.concatenate(leaks)

    def variances(self, vectors: Iterable[NDArray[Any]]) -> Iterator[float]:
        plans = {sector: self._plan(sector, _WHOLE) for sector in set(self.sectors)}
        for vector in vectors:
            total = 0.0
            for sector, part in self.segments:
                plans[sector].apply(vector[part], np.empty_like(vector[part]))
                total += sum(map(squared_norm, self._leaks(plans[sector])))
            yield total / squared_norm(vector)

    def leak_levels(self, probe: Rows, count: int) -> tuple[float, list[Level]]:
        sector, part = max(self.segments, key=lambda each: squared_norm(probe[0, each[1]]))
        vector, plan = probe[:, part], self._plan(sector, _WHOLE)
        plan.apply(vector[0], (product := np.empty_like(vector))[0])
        weights = np.array(list(map(squared_norm, self._leaks(plan))))
        if weights.sum() <= self.rounding**2 * squared_norm(vector):
            return 0.0, []
        levels = [
            level
            for bond in np.argsort(-weights)[:_BONDS].tolist()
            for level in levels_of(
                plan.leak_energies(bond, count), weights[bond], self.strongest_coupling
            )
        ]
        return float(inner(vector, product)[0, 0].real / squared_norm(vector)), levels

    def saturation(self, probes: Rows, counts: Callable[[Boson], bool]) -> float:
        period = self.wave.period
        hosts = sum(isinstance(site, Boson) and counts(site) for site in period.chain)
        counter = core.MomentumSpace(
            period.counter(partial(full_level, counts)), self.wave.bases, self.wave.phase
        )
        excess = 0.0
        for sector, part in self.segments:
            plan = counter.hamiltonian(sector, NO_LEAKS, _EXACT)
            for probe in probes[:, part]:
                plan.apply(probe, product := np.empty_like(probe))
                excess += abs(inner(probe[None], product[None])[0, 0])
        return _REACH * counter.energy / hosts + excess / (squared_norm(probes) or 1)

    def enlarged(
        self, mixture: Rows, probes: Rows, weight: float, expand: int, time: float
    ) -> Record | None:
        if not weight:
            return None
        probes, floor = _LEAK_TIME * probes, _FLOOR * weight
        pieces = [(sector, mixture[:, part], probes[:, part]) for sector, part in self.segments]
        fading = math.exp(-1 / (_TAILS * self._sites_within(time)))
        plain = self.wave.plain.bases
        bases = self.wave.space.adapt(plain, pieces, expand, floor, _REDUNDANCY, fading)
        return {**pack_uniform(bases), "rounds": self.rounds + 1}

    def pace(self, rows: Rows) -> float:
        """A narrow continuum has slow particles. Bases that reach too far fill with idle tails."""
        self.apply(rows, products := np.empty_like(rows))
        variances = [
            squared_norm(product - np.vdot(row, product) / weight * row) / weight
            for row, product in zip(rows, products, strict=True)
            if (weight := squared_norm(row))
        ]
        return min(_PACE * math.sqrt(max(variances, default=0.0)) / self.strongest_coupling, 1.0)

    def rounds_to_reach(self, time: float) -> int:
        """Each doubles the distance to which two particles can part."""
        return max(round(math.log2(min(self._sites_within(time), _FARTHEST))) - self.rounds, 1)

    def _sites_within(self, time: float) -> float:
        """About how far two particles part in half of it."""
        return max(2 * time * self.strongest_coupling, 1) * self.wave.period.mpo.reach

    @property
    def effort(self) -> Effort:
        """A round mends what the last one added, so many gentle ones beat a few bold ones.

        Steps are cheap beside them, and too few make the leaks look far worse than they are.
        """
        least_steps = 0 if self.rounds else _LEAST_STEPS
        return Effort(0.15, 1.15, 1.33, 0.03, _STATES, least_steps, SHARP, damps_late_times=True)

    def bases(self) -> Record:
        return {**pack_uniform(self.wave.bases), "rounds": self.rounds}

    def sources_in(self, bases: Record) -> Sources:
        period, plain = self.wave.period, self.wave.plain
        wave = Wave(period, period.unpack(bases, as_complex=True), plain.phase, plain.order, plain)
        return projected(replace(self, wave=wave, rounds=int(bases.get("rounds", 0))))

    def budget(self) -> Budget:
        budget, held = Budget(self.resources), sum(each.held_bytes for each in self.wave.holders)
        budget.require(held, f"the tangent space at {self.bond_dim} multiplets", "lower bond_dim")
        return budget

    def count_in(self, holder: Holder) -> None:
        self.wave.holders.add(holder)

    def check_room_to_expand(self, expand: int) -> None:
        size = self.wave.held_bytes * ((self.plain_bond_dim + expand) / self.bond_dim) ** 2
        self.budget().require(size, f"expand={expand}", "lower expand")

    @property
    def flops(self) -> float:
        return self.wave.held_bytes * self.bond_dim * len(self.sectors)

    @property
    def bytes_for_variances(self) -> float:
        return self.wave.held_bytes

    bytes_for_leaks = bytes_for_variances

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker only applies H."""
        fields = {
            name: vars(self)[name]
            for name in ("resources", "sectors", "samples_leaks", "tolerance")
        }
        return partial(WaveSectors, **fields), (self.wave,)

    def _plan(self, sector: Labels, leaks: int) -> core.MomentumHamiltonian:
        return self.wave.space.hamiltonian(sector, leaks, self.rounding)

    def _leaks(self, plan: core.MomentumHamiltonian) -> list[NDArray[Any]]:
        return [plan.leak(site) for site in range(len(self.wave.period))]

    @cached_property
    def _plans(self) -> dict[Labels, core.MomentumHamiltonian]:
        leaks = _SAMPLED if self.samples_leaks else NO_LEAKS
        return {sector: self._plan(sector, leaks) for sector in dict.fromkeys(self.sectors)}

    @cached_property
    def _leak_factors(self) -> NDArray[np.float64]:
        """Random signs, so that sums of leaks have their overlaps on average."""
        size = sum(len(leak) for each in self.sectors for leak in self._leaks(self._plans[each]))
        strength = _LEAKS[self.rounds > 0] / self.strongest_coupling
        return np.asarray(np.random.default_rng(0).choice([-1, 1], size) * strength**0.5)


def full_level(counts: Callable[[Boson], bool], site: Site) -> NDArray[np.float64] | float:
    """1 on the highest level of a site that counts."""
    return np.eye(site.dimension)[-1] if isinstance(site, Boson) and counts(site) else 0.0
