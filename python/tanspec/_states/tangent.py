"""The tangent space of a state, and operators projected on it."""

from __future__ import annotations

import threading
from collections.abc import Collection
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from numpy.typing import NDArray

from tanspec._model.operator import Operator
from tanspec._model.reduced import ReducedModel, reduce_operator
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.native import core
from tanspec._runtime.resources import Budget, Resources
from tanspec._states.engine import (
    Engine,
    Footprint,
    Labels,
    footprint,
    multiplet_counts,
    pack_bases,
)
from tanspec._states.interface import Holder
from tanspec._states.sources import Projection

_MEND = "lower bond_dim"
_ROOM_FOR_LANCZOS = 32
_KEPT_PLANS = 2  # each holds work space of several vectors


class _Held(threading.local):
    """What one thread has in a tangent space. Each thread has a budget of its own."""

    def __init__(self) -> None:
        self.recent_plans: dict[object, core._Hamiltonian] = {}
        self.is_rounded: WeakKeyDictionary[core._Hamiltonian, bool] = WeakKeyDictionary()
        self.holders: WeakSet[Holder] = WeakSet()


class Tangent:
    """Environments, and the plans of the sectors last used.

    One with adapted bases shares its memory budget with the `ground` that it came from.
    """

    def __init__(
        self,
        engine: Engine,
        bases: core._Bases,
        resources: Resources,
        ground: Tangent | None = None,
    ) -> None:
        self.engine, self.bases, self._resources, self._ground = engine, bases, resources, ground
        self.bond_dim = int(multiplet_counts(bases).max())
        entries = engine.numeric.TangentSpace.sizes(engine.hamiltonian, bases)
        self.size = Footprint(*entries).scaled(engine.dtype.itemsize)
        self._local = _Held()
        self._scratch = self._place_environments(resources)
        self.space = engine.numeric.TangentSpace(engine.hamiltonian, bases, self._scratch)
        self.count_in(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return unpack_tangent, (self.engine.reduced, pack_bases(self.bases), self._resources)

    @property
    def plain(self) -> Tangent:
        """That of the state's own bases."""
        return self._ground or self

    def suits(self, resources: Resources) -> bool:
        return bool(self._scratch) or not self._place_environments(resources)

    def budget(self, resources: Resources) -> Budget:
        """What remains of `resources` beside this object and all that lives in it."""
        root, budget = self.plain, Budget(resources)
        held = sum(holder.held_bytes for holder in {root, *root._local.holders})
        budget.require(held, self._title(), _MEND)
        return budget

    def count_in(self, holder: Holder) -> None:
        """Charge its memory to all later budgets, for as long as it lives."""
        self.plain._local.holders.add(holder)

    @property
    def held_bytes(self) -> float:
        plans, size = dict(self._local.is_rounded), self.size
        fixed = size.tangent_space + (0 if self._scratch else 2 * size.environments)
        return fixed + sum(plan.bytes for plan in plans) + any(plans.values()) * self.rounded_size

    def forget_plans(self, but: Collection[core._Hamiltonian] = ()) -> None:
        recent = self._local.recent_plans
        self._local.recent_plans = {key: plan for key, plan in recent.items() if plan in but}

    @property
    def rounded_size(self) -> float:
        """The bytes that plans in single precision share."""
        return self.size.rounded(with_environments=not self._scratch)

    @cached_property
    def bond_scales(self) -> NDArray[np.float64]:
        """The size of the couplings near each inner bond, in the core's units."""
        mpo, ending = self.engine.reduced.mpo, []
        for site in range(1, len(mpo.values)):
            left, right = mpo.indices[site][:, 0], mpo.indices[site][:, 3]
            ends = (right == mpo.done[site + 1]) & ~np.isin(left, (mpo.start[site], mpo.done[site]))
            ending.append(np.abs(mpo.values[site][ends]).max(initial=0.0) / self.engine.scale)
        # A weak bond between strong ones has their residuals too.
        nearby = np.array([max(ending[max(0, b - 2) : b + 3]) for b in range(len(ending))])
        return np.where(nearby > 0, nearby, nearby.max(initial=0.0) or 1.0)

    def hamiltonian(
        self, sector: Labels, is_rounded: bool = False, samples_leaks: bool = False
    ) -> core._Hamiltonian:
        """A plan has its own work space, so threads do not share one."""
        plans = self._local.recent_plans
        key = sector, is_rounded, samples_leaks, core.thread_count()
        plan = plans.pop(key, None)
        if len(plans) == _KEPT_PLANS:
            del plans[next(iter(plans))]
        planner = self.space.rounded_hamiltonian if is_rounded else self.space.hamiltonian
        plan = plans[key] = plan or planner(sector, samples_leaks)
        self._local.is_rounded[plan] = is_rounded
        return plan

    def check_room_to_round(self, resources: Resources) -> None:
        if not any(self._local.is_rounded.values()):
            ways_out = "leave out precision, which keeps rounded copies of the environments"
            self.budget(resources).require(self.rounded_size, "single precision", ways_out)

    def check_room_to_expand(self, expand: int, resources: Resources) -> None:
        """Refuse at once bases that could not fit beside these."""
        now, then = (footprint(self.engine.reduced, self.bond_dim + more) for more in (0, expand))
        size, budget = self.size.scaled(then.tensors / now.tensors), self.budget(resources)
        what, ways_out = f"expand={expand}", "lower expand"
        budget.require(size.tangent_space, what, ways_out)
        budget.place(2 * size.environments, what, ways_out)

    def project(self, operator: Operator, only_scalar: bool = False) -> Projection:
        """The two terms of Eq. (6) of the paper: the source, and the elastic amplitude."""
        result = Projection({}, {})
        for part in reduce_operator(self.engine.reduced, operator, only_scalar):
            vector, elastic = self.space.project_source(self.engine.operator(part.mpo))
            key = self.engine.labels(part.sector), part.twice_m
            if part.factor != 1:
                vector = part.factor * vector
            result.vectors[key] = result.vectors[key] + vector if key in result.vectors else vector
            result.elastic[key] = result.elastic.get(key, 0.0) + part.factor * elastic
        return result

    def _place_environments(self, resources: Resources) -> str:
        budget = self._ground.budget(resources) if self._ground else Budget(resources)
        budget.require(self.size.tangent_space, self._title(), _MEND)
        # Vectors and plans cannot go to files, so they come first.
        for_lanczos = _ROOM_FOR_LANCZOS * (self.size.tensors + self.size.step)
        return budget.place(2 * self.size.environments + for_lanczos, self._title(), _MEND)

    def _title(self) -> str:
        return f"the tangent space at {self.bond_dim} multiplets"


def unpack_tangent(reduced: ReducedModel, bases: Record, resources: Resources) -> Tangent:
    engine = Engine(reduced)
    return Tangent(engine, engine.unpack_bases(bases), resources)
