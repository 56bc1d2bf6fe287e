"""Thermal states of infinite lattices: a purification that repeats with the cell."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._model.hamiltonian import analyse
from tanspec._model.model import definition
from tanspec._model.mpo import Mpo
from tanspec._model.operator import Operator, terms_of
from tanspec._model.reduced import OperatorPart
from tanspec._model.symmetry import TRIVIAL
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.native import core
from tanspec._runtime.resources import Budget, Resources
from tanspec._states.engine import Labels, labelled, mpo_tables
from tanspec._states.interface import Sources
from tanspec._states.thermal.cooling import PRODUCT_BOND, PRODUCTS, Run
from tanspec._states.thermal.ensemble import Ensemble, Generator, Moments
from tanspec._states.thermal.state import Thermal
from tanspec._states.uniform import measurements, vumps
from tanspec._states.uniform.period import Period, pack_uniform
from tanspec._states.uniform.state import Origin, Uniform

_FLOOR = 1e-6  # of a Schmidt value; the steps cause larger errors
_TOLERANCE = 1e-9  # of one evolution
_FULL = 0.75  # of the bond dimension; so few may be left where equal Schmidt values stay together
_SITES = 32  # of a matrix of correlations


class PurifiedPeriod(Period):
    """One cell, with an ancilla at each site. Its `mpo` takes X to H X - X H."""

    def __init__(self, ensemble: Ensemble, is_two_sided: bool = False) -> None:
        given = definition(ensemble.model)
        hamiltonian = analyse(ensemble.model.sites, given.terms, given.symmetry)
        super().__init__(ensemble.model, hamiltonian, 1, TRIVIAL)
        self.ensemble, self.is_two_sided = ensemble, is_two_sided
        self.multiplets = list(ensemble.reduced.multiplets)
        self.sites = [labelled(each, self.group) for each in self.multiplets]

    @cached_property
    def _cell(self) -> Mpo:
        return self.ensemble.reduced.mpo

    def _diagonal(self, place: int, values: ArrayLike) -> NDArray[Any]:
        count = len(self.ensemble.physical.multiplets[place])
        return self.ensemble.reduced.diagonal(place, np.broadcast_to(values, count))

    def _acting(self, part: OperatorPart) -> list[OperatorPart]:
        physical = self.ensemble.physical
        window = replace(
            physical, multiplets=physical.multiplets * (len(part.mpo.values) // len(self))
        )
        return replace(
            self.ensemble.reduced, physical=window, is_two_sided=self.is_two_sided
        ).acting(part)

    def __reduce__(self) -> tuple[Any, ...]:
        return PurifiedPeriod, (self.ensemble, self.is_two_sided)


class UniformRun(Run):
    name = "infinite-thermal"

    def _begin(self, tensors: list[NDArray[Any]], kept: int, budget: Budget) -> None:
        period = self._period = PurifiedPeriod(self.ensemble)
        bonds, ones = [PRODUCT_BOND] * (len(tensors) + 1), [np.ones(1, period.dtype)] * len(tensors)
        chains = (bonds, tensors), (bonds, tensors[::-1]), (bonds[1:], ones)
        self._bases = period.numeric.UniformBases(period.sites, *chains)
        bond_dim = self.effort.bond_dim
        size = period.bytes_for(self._bases) * (bond_dim + self.effort.expansion) ** 2
        budget.require(size, f"cooling with bond_dim={bond_dim}", "lower bond_dim")

    def _evolve(self, generator: Generator, amount: float, expands: bool = True) -> None:
        solver, floor = self._solver(generator), _FLOOR * self.effort.coarseness**4
        if expands:
            solver.expand(self.effort.expansion, floor)
        growth = solver.cool(amount / 2, PRODUCTS, _TOLERANCE)
        solver.truncate(self.effort.bond_dim, floor)
        self._bases, position = solver.gauged(), self.position
        self.position = replace(
            position, log_sum=position.log_sum + 2 * growth, passes=position.passes + 1
        )

    def _measured(self) -> tuple[Record, Moments]:
        """The covariance follows from the variance of H - mu N, at a mu like the local energy."""
        ensemble, mu = self.ensemble, self.ensemble.physical.scale

        def measured(generator: Generator, unit: float) -> tuple[float, float]:
            mean, variance, _ = self._solver(generator).moments()
            return mean * unit * len(self._period), variance * unit**2 * len(self._period)

        energy, heat = measured(ensemble.generator(0.0), mu)
        particles = flow = covariance = 0.0
        if any(ensemble.hosts):
            particles, flow = measured(ensemble.number(1.0), 1.0)
            _, both = measured(ensemble.generator(mu), ensemble.scale(mu))
            covariance = (heat + mu**2 * flow - both) / (2 * mu)
        return self._packed_state(), Moments(energy, particles, heat, flow, covariance)

    def _solver(self, generator: Generator) -> core._Vumps:
        return self._period.numeric.Vumps(self._period.summed(*generator), self._bases)

    def _packed_state(self) -> Record:
        return pack_uniform(self._bases)

    def _unpack_state(self, record: Record) -> None:
        self._bases = self._period.unpack(record)

    @staticmethod
    def packed(bases: Record) -> Record:
        return bases

    @staticmethod
    def unpacked(ensemble: Ensemble, record: Record) -> Record:
        if "centres" not in record:
            raise ValueError("an infinite state needs centres")
        return record


class UniformThermal(Thermal, Uniform):
    run_type = UniformRun

    def _set_up(self) -> None:
        period, record = PurifiedPeriod(self.ensemble, self.is_two_sided), self.cooled.bases
        _, one_site, two_site = period.numeric.Vumps(period.mpo, period.unpack(record)).moments()
        moments = vumps.Moments(0.0, one_site + two_site, one_site)
        Uniform.__init__(self, period, record, moments, Origin(self.bond_dim, 0, 0, False))
        self.bond_dims = [int(bond[:, 5].sum()) for bond in self.bases.centres()[0]]
        self.can_grow = max(self.bond_dims) >= math.floor(_FULL * self.bond_dim)

    @cached_property
    def checksum(self) -> int:
        return super().checksum ^ self.is_two_sided

    @property
    def coarse(self) -> Uniform:
        if self.second is None:
            effort = self.effort.second(self.ensemble)
            (self.second,) = self.cooled_to(self.ensemble, [self.temperature], effort, Resources())
        found = self.second.two_sided if self.is_two_sided else self.second
        assert isinstance(found, Uniform)
        return found

    def may_gain(self, factor: float, sources: Sources, largest: int) -> bool:
        """No warm chain is critical."""
        return True

    def is_lowest_after(self, change: Labels) -> bool:
        return False

    def expectation(self, operator: str | Operator) -> Any:
        return measurements.expectation(self, operator, [0])

    def correlation(self, first: str, second: str, sites: int | None) -> NDArray[Any]:
        return measurements.correlation(self, first, second, sites or _SITES, [0])

    def fluctuations(self, total: Operator) -> dict[Labels, NDArray[Any]]:
        vectors = self.at_rest.project(self.period.parts(terms_of(total))).vectors
        return {sector: each for (sector, _), each in vectors.items()}

    def number_fluctuation(self) -> NDArray[Any]:
        mpo, factor = self.ensemble.number(1.0)
        number = core.Mpo(self.period.sites, *mpo_tables(mpo, self.period.group, factor))
        return self.at_rest.space.project_source(number, False, _TOLERANCE)[0]
