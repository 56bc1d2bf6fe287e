"""A uniform ground state as the solver meets it, with the further runs that it may need."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.images import particle_hole
from tanspec._model.operator import Operator, phase_of, terms_of
from tanspec._runtime.checkpoints import digest
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.linalg import inner
from tanspec._runtime.resources import Budget, Resources, checkpoint_in
from tanspec._states.cutoffs import is_open, with_raised_cutoff
from tanspec._states.engine import TRIVIAL, Labels
from tanspec._states.interface import ExcitationSpace, Sources, State
from tanspec._states.sources import projected
from tanspec._states.uniform.edges import mid_gap
from tanspec._states.uniform.momentum import Wave, WaveSectors, full_level, space_for
from tanspec._states.uniform.period import Period, pack_uniform, period_of
from tanspec._states.uniform.transfer import Modes, slow_modes
from tanspec._states.uniform.vumps import FIRST_SIZE, Moments, Run

# Fitted on some systems of bench/calibration/infinite.py, and checked on the others.
_AHEAD = 1.8
_VELOCITY = 4.0  # in sites, over the strongest coupling
_CUT_OFF = 0.025  # of the curve at a gapless point, if correlations end within the resolution
_EXTENT = 4  # sites; an excitation mends the state over about so many, and so seems to lie lower
_FAR_OFF, _FORESEEABLE = 5.0, 32  # a factor and a size below which trends are too noisy
_HOPE = 1.5  # by which the power of a trend may yet rise
_NEGLIGIBLE = 1e-13  # a variance that moves no weight
_SERIES = 1e-7  # the tolerance of weights that are only compared


@dataclass(frozen=True)
class Origin:
    """How a state was found."""

    bond_dim: int  # as requested
    seed: int
    most_steps: int
    has_half_spin: bool
    is_averaged: bool = True
    lowest: tuple[str, ...] = ()  # the quantum numbers that the search has varied


class Uniform(State):
    is_lowest = can_grow = True
    is_real = is_complete = False

    def __init__(
        self,
        period: Period,
        bases: Record,
        moments: Moments,
        origin: Origin,
        potential: float | None = None,
        known_coarse: Uniform | None = None,
    ) -> None:
        self.period, self.record, self.moments, self.origin = period, bases, moments, origin
        self.model, self.scale, self.bond_dim = period.model, period.scale, origin.bond_dim
        self.is_averaged, self.potential = origin.is_averaged, potential
        self.bases = period.unpack(bases, as_complex=True)
        self._modes: dict[Labels, Modes] = {}
        self.larger: dict[int, Uniform] = {}  # by size; shared with the states in it
        self.known_coarse = known_coarse

    @classmethod
    def of(cls, run: Run, origin: Origin) -> Uniform:
        return cls(
            run.period, pack_uniform(run.bases()), run.moments, replace(origin, bond_dim=run.size)
        )

    def space_of(self, operators: Sequence[Operator], resources: Resources) -> WaveSectors:
        space = space_for(self.period, self.bases, self.modes, operators, resources)
        space.budget()
        return space

    def excite(self, operators: Sequence[Operator], resources: Resources) -> Sources:
        return projected(self.space_of(operators, resources))

    def elastic(self, operator: Operator) -> dict[Any, complex]:
        """For one cell, on average."""
        phase = phase_of(operator) or 0.0
        is_bragg = abs(math.remainder(phase * self.period.cells, math.tau)) < 1e-9
        parts = self.period.wave(terms_of(operator), phase, only_scalar=True) if is_bragg else []
        amplitudes = self.at_rest.project(parts, 1.0).elastic
        return {(TRIVIAL, *component): value for component, value in amplitudes.items()}

    @property
    def is_own_conjugate(self) -> bool:
        return self.period.dtype.kind == "f"

    @cached_property
    def at_rest(self) -> Wave:
        return Wave(self.period, self.bases, 0.0)

    def modes(self, sector: Labels) -> Modes:
        if sector not in self._modes:
            self._modes[sector] = slow_modes(self.at_rest.space.transfer(sector))
        return self._modes[sector]

    @cached_property
    def checksum(self) -> int:
        return zlib.crc32(
            b"".join(self.record[side]["data"].tobytes() for side in ("left", "right"))
        )

    @property
    def extent(self) -> float:
        return max(_EXTENT, 2 * self.period.mpo.reach)

    @property
    def variance(self) -> float:
        return self.extent * self.moments.variance * self.scale**2

    @property
    def coarse(self) -> Uniform:
        """The state of half the size, which shows how fast things converge."""
        if self.known_coarse is None:
            run = self._run()
            run.resize(max(run.multiplets // 2, 1), self.origin.most_steps)
            self.known_coarse = Uniform.of(run, self.origin)
        return self.known_coarse

    def weight_shifts(
        self, operators: Sequence[Operator], resources: Resources
    ) -> NDArray[Any] | None:
        if self.moments.variance <= _NEGLIGIBLE:
            return None

        own, coarse = (state._weights(operators, resources) for state in (self, self.coarse))
        return np.asarray(self._still_to_come * (own - coarse))

    def _weights(self, operators: Sequence[Operator], resources: Resources) -> NDArray[Any]:
        """The matrix <op_i† op_j>, without its elastic part."""
        sources = projected(self.space_of(operators, resources).allowing(_SERIES))
        gram = inner(sources.rows, sources.rows)
        return np.asarray(sources.mixing.conj().T @ gram @ sources.mixing)

    def may_gain(self, factor: float, sources: Sources, largest: int) -> bool:
        """At a gapless momentum, weights converge like a power of the size, or not at all."""
        space = sources.space
        assert isinstance(space, WaveSectors)
        turn = np.exp(-1j * space.wave.phase)
        slowest = np.concatenate([self.modes(sector).values * turn for sector in space.sectors])
        is_gapless = (np.abs(np.angle(slowest)) < 1e-6) & (np.abs(slowest) > 0.5)
        if not is_gapless.any() or factor < _FAR_OFF or self.bond_dim < _FORESEEABLE:
            return True
        states = self, self.coarse, self.coarse.coarse
        weights = [state._weights(space.operators, space.resources) for state in states]
        now, before = (np.linalg.norm(a - b) / np.linalg.norm(a) for a, b in pairwise(weights))
        doublings = math.log2(largest / self.bond_dim)
        return bool(factor * now ** (_HOPE * doublings) <= before ** (_HOPE * doublings))

    @property
    def _still_to_come(self) -> float:
        """Of a change since the coarse state. The error is of first order in the state's own."""
        return float(
            _AHEAD * min(self.moments.variance / (self.coarse.moments.variance + 1e-300), 1) ** 0.5
        )

    def tails(
        self, space: ExcitationSpace, resolution: float, is_half: bool
    ) -> tuple[float, float]:
        assert isinstance(space, WaveSectors)
        if self.moments.variance <= _NEGLIGIBLE or not space.sectors:
            return 1.0, 0.0
        # In units of the resolution, the frequency that goes with a phase of 1 over a period.
        unit = _VELOCITY * self.period.coupling * self.scale / len(self.period) / resolution
        blur = error = 0.0
        for sector in set(space.sectors):
            own, coarse = self.modes(sector), self.coarse.modes(sector)
            lacking = unit * min(
                self._still_to_come * abs(min(coarse.decay, 10) - min(own.decay, 10)), own.decay
            )
            away = unit * np.abs(own.values - np.exp(1j * space.wave.phase)).min(initial=math.inf)
            blur, error = (
                max(blur, unit * own.decay),
                max(error, _CUT_OFF * lacking / (1 + away**2)),
            )
        # What one half of a Green's function lacks near a Fermi point, the other has close by.
        return (min(blur, 1.0) if is_half else 1.0), error

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.moments.is_settled:
            return ()
        return (
            f"VUMPS has not settled at {self.bond_dim} multiplets, so the state may want a period "
            f"other than {len(self.period)} sites, or separate into phases; try another bond_dim "
            "or sector",
        )

    def is_lowest_after(self, change: Labels) -> bool:
        _, fermions, sz, bosons, spin = change
        return not (fermions or bosons) and (not (sz or spin) or "Sz" in self.origin.lowest)

    def grown(self, bond_dim: int, resources: Resources) -> Uniform:
        if bond_dim not in self.larger:
            self.adopt(self._resized(bond_dim, resources))
        return self.larger[bond_dim]

    def adopt(self, grown: Uniform) -> None:
        self.larger[grown.bond_dim], grown.larger = grown, self.larger
        grown.known_coarse = self if grown.bond_dim == 2 * self.bond_dim else grown.known_coarse

    def _resized(self, bond_dim: int, resources: Resources) -> Uniform:
        checkpoint = checkpoint_in(
            resources, "vumps-" + digest(self.model.terms, self.checksum, bond_dim)
        )
        if (saved := checkpoint.load("state")) is not None:
            origin = replace(self.origin, bond_dim=bond_dim)
            return Uniform(self.period, saved["bases"], Moments(*saved["moments"].tolist()), origin)
        size = self.period.bytes_for(self.bases) * (bond_dim / self.bond_dim) ** 2
        Budget(resources).require(size, f"VUMPS at {bond_dim} multiplets", "lower bond_dim")
        run = self._run()
        run.resize(bond_dim, self.origin.most_steps)
        grown = Uniform.of(run, self.origin)
        checkpoint.save("state", {"bases": grown.record, "moments": np.array(astuple(run.moments))})
        return grown

    def _run(self) -> Run:
        return Run.continuing(self.period, self.record, self.origin.seed, self.bond_dim)

    def with_raised_cutoff(self, resources: Resources) -> Uniform:
        period = period_of(with_raised_cutoff(self.model), self.period.numbers)
        run = Run.random(period, self.origin.seed, self.origin.has_half_spin)
        run.resize(min(FIRST_SIZE, self.bond_dim), self.origin.most_steps)
        return in_stages(Uniform.of(run, self.origin), self.bond_dim, resources)

    def saturation(self, resources: Resources) -> float:
        return self._run().mean(partial(full_level, is_open)) * len(self.model.sites)

    @property
    def holds_potential(self) -> bool:
        return "N" in self.origin.lowest

    def chemical_potential(self, resources: Resources) -> float:
        """Half way between the edges of addition and removal, or 0 without a number of fermions."""
        if not (period := self.period).group.fermions:
            return 0.0
        if self.potential is None and (holes := particle_hole(self.model)):
            self.potential = holes.mid_gap(period.charges[0] / period.cells, period.charges[1])
        if self.potential is None:
            self.potential = self.scale * mid_gap(period, self.bases)
        return self.potential

    def __reduce__(self) -> tuple[Any, ...]:
        found = self.record, self.moments, self.origin, self.potential, self.known_coarse
        return Uniform, (self.period, *found)


def in_stages(state: Uniform, bond_dim: int, resources: Resources) -> Uniform:
    """Each stage about doubles the size, and the last one does so exactly."""
    sizes = [bond_dim]
    while sizes[-1] > 2.5 * state.bond_dim:
        sizes.append(sizes[-1] // 2)
    for size in reversed(sizes):
        state = state if size == state.bond_dim else state.grown(size, resources)
    return state
