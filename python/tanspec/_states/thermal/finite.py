"""Thermal states of finite lattices. Each step of cooling is two passes of TDVP."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.operator import Operator
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.native import core
from tanspec._runtime.resources import Budget
from tanspec._states import measurements
from tanspec._states.engine import TRIVIAL, Engine, Labels, checksum, footprint, pack, pack_bases
from tanspec._states.excitations import FiniteState
from tanspec._states.solved import Solved, Summary
from tanspec._states.thermal.cooling import EXPANSION, PRODUCT_BOND, PRODUCTS, Position, Run
from tanspec._states.thermal.ensemble import Ensemble, Generator, Moments
from tanspec._states.thermal.state import Thermal

_CUTOFF = 1e-8  # on Schmidt values
_MIXING = 0.03


class FiniteRun(Run):
    name = "thermal"

    def _begin(self, tensors: list[NDArray[Any]], kept: int, budget: Budget) -> None:
        bond_dim, self._engine = self.effort.bond_dim, self.ensemble.engine
        size = footprint(self.ensemble.reduced, (1 + EXPANSION) * bond_dim)
        about = f"cooling with bond_dim={bond_dim}", "lower bond_dim"
        budget.require(size.tangent_space + 2 * kept * size.tensors, *about)
        self._scratch = budget.place(size.environments, *about)
        bonds = [PRODUCT_BOND] * (len(tensors) + 1)
        self._state = self._engine.numeric.Mps(self._engine.sites, bonds, tensors), False

    def _evolve(self, generator: Generator, amount: float, expands: bool = True) -> None:
        solver, position = self._solver(self._engine.operator(*generator)), self.position
        # The bases of the first pass come from a pass before it, which need not move.
        is_first = position.beta == 0 and expands
        for time in [0.0, 0.0] * is_first + [amount / 4] * 2:
            report = solver.cool(time, self._settings(position, expands))
            position = replace(
                position,
                log_sum=position.log_sum + 2 * report.growth,
                discarded_weight=max(position.discarded_weight, report.discarded_weight),
                passes=position.passes + 1,
            )
        self._state, self.position = solver.state(), position

    def _measured(self) -> tuple[core._Bases, Moments]:
        """The bases hold little more than the state, or every state if the bonds can."""
        ensemble, engine, bond_dim = self.ensemble, self._engine, self.effort.bond_dim
        number, scale = engine.operator(*ensemble.number(1.0)), ensemble.physical.scale
        if ensemble.fits(bond_dim):
            solver, sides = self._solver(number), []
            for _ in range(2):
                solver.cool(0.0, self._settings(self.position, expands=False, cutoff=0.0))
                sides.append(solver.state()[0])
            bases = engine.numeric.Bases(*sides[::-1])
        else:
            # In the bases of a product state nothing moves, and adapting would have no time scale.
            least = min(bond_dim, 2 * max(map(len, ensemble.reduced.mpo.channels)))
            bases = self._solver(engine.hamiltonian).filled_bases(least, 0)
        space = engine.numeric.TangentSpace(number, bases, self._scratch)
        heat, energy = space.project_source(engine.operator(*ensemble.generator(0.0)))
        flow, particles = space.project_source(number)
        return bases, Moments(
            scale * energy.real,
            particles.real,
            scale**2 * float(np.vdot(heat, heat).real),
            float(np.vdot(flow, flow).real),
            scale * float(np.vdot(heat, flow).real),
        )

    def _solver(self, generator: core.Mpo) -> core._Dmrg:
        return self._engine.numeric.Dmrg(generator, *self._state, [], 0.0, self._scratch)

    def _settings(
        self, position: Position, expands: bool, cutoff: float = _CUTOFF
    ) -> core.SweepSettings:
        cutoff *= self.effort.coarseness**4
        return core.SweepSettings(
            bond_dim=self.effort.bond_dim,
            expansion=self.effort.expansion * expands,
            cutoff=cutoff,
            mixing=_MIXING,
            noise=0.0,
            products=PRODUCTS,
            tolerance=max(cutoff / 10, position.discarded_weight**0.5 / 100),
            reduction=0.0,
            seed=position.passes,
        )

    def _packed_state(self) -> Record:
        return pack(self._state[0])

    def _unpack_state(self, record: Record) -> None:
        self._state = self._engine.unpack(record), False

    @staticmethod
    def packed(bases: core._Bases) -> Record:
        return pack_bases(bases)

    @staticmethod
    def unpacked(ensemble: Ensemble, record: Record) -> core._Bases:
        bases = ensemble.engine.unpack_bases(record)
        if tuple(bases.left.bonds()[-1][0, :5]) != TRIVIAL:
            raise ValueError("the tensors are not those of a density matrix")
        return bases


class FiniteThermal(Thermal, FiniteState):
    run_type = FiniteRun

    def _set_up(self) -> None:
        engine, position = self.ensemble.engine, self.cooled.position
        if self.is_two_sided:
            engine = Engine(replace(self.ensemble.reduced, is_two_sided=True))
        summary = Summary(
            0.0, self.bond_dim, position.discarded_weight, True, position.passes, 0, False
        )
        self.solved = Solved(self.model, engine, self.cooled.bases, summary)
        self.bond_dims = self.solved.bond_dims
        is_full = max(self.bond_dims, default=1) >= self.bond_dim
        self.can_grow = is_full and not self.ensemble.fits(self.bond_dim)

    @cached_property
    def checksum(self) -> int:
        return checksum(self.cooled.bases) ^ self.is_two_sided

    def expectation(self, operator: str | Operator) -> Any:
        return measurements.expectation(self.tangent(), operator)

    def correlation(self, first: str, second: str, sites: int | None) -> NDArray[Any]:
        return measurements.correlation(self.tangent(), first, second)[:sites, :sites]

    def fluctuations(self, total: Operator) -> dict[Labels, NDArray[Any]]:
        return {sector: each for (sector, _), each in self.tangent().project(total).vectors.items()}

    def number_fluctuation(self) -> NDArray[Any]:
        number = self.engine.operator(*self.ensemble.number(1.0))
        return self.tangent().space.project_source(number)[0]

    def release(self) -> None:
        self.solved.forget_tangent()
