"""What DMRG leaves behind: the two bases of a state, and how the search went."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from tanspec._model.model import Model
from tanspec._model.reduced import ReducedModel
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.native import core
from tanspec._runtime.resources import Resources
from tanspec._states.engine import Engine, multiplet_counts, pack_bases
from tanspec._states.tangent import Tangent


class SectorEnergy(NamedTuple):
    """The lowest energy seen in a sector. The true one lies below, by up to about `error`."""

    sector: dict[str, float]
    energy: float
    error: float
    bond_dim: int


@dataclass(frozen=True)
class Findings:
    warnings: tuple[str, ...] = ()
    energies: tuple[SectorEnergy, ...] = ()
    gap: float = math.inf  # to the next state of the sector that is no member, roughly
    is_mended: bool = False  # whether the sites were reordered without being asked

    @property
    def compared(self) -> set[str]:
        """The quantum numbers of which several values were tried."""
        pairs = {pair for row in self.energies for pair in row.sector.items()}
        return {key for key, value in pairs if value != self.energies[0].sector[key]}


@dataclass(frozen=True)
class Summary:
    energy: float
    bond_dim: int  # as requested
    discarded_weight: float
    converged: bool
    sweeps: int
    seed: int
    is_excited: bool


class Solved:
    def __init__(self, model: Model, engine: Engine, bases: core._Bases, summary: Summary) -> None:
        self.model, self.engine, self.bases, self.summary = model, engine, bases, summary
        self._tangent: Tangent | None = None
        self._lock = threading.Lock()

    @property
    def bond_dims(self) -> list[int]:
        return [int(dim) for dim in multiplet_counts(self.bases).min(axis=0)[1:-1]]

    @cached_property
    def variances(self) -> tuple[float, float]:
        """The parts in one-site and in two-site variations. The first vanishes if stationary."""
        one_site, two_site = self.tangent().space.variance()
        return one_site * self.engine.scale**2, two_site * self.engine.scale**2

    def tangent(self, resources: Resources | None = None) -> Tangent:
        """Built on first use, and again if `resources` need its environments moved to files."""
        with self._lock:
            if self._tangent is None or (resources and not self._tangent.suits(resources)):
                self._tangent = None  # frees the old environments first
                self._tangent = Tangent(self.engine, self.bases, resources or Resources())
            return self._tangent

    def forget_tangent(self) -> None:
        with self._lock:
            self._tangent = None

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self.model, self.engine.reduced, pack_bases(self.bases), self.summary)


def restore(model: Model, reduced: ReducedModel, bases: Record, summary: Summary) -> Solved:
    """A state from the record that `pack_bases` makes. The core checks that it is one."""
    engine = Engine(reduced)
    unpacked = engine.unpack_bases(bases)
    if tuple(unpacked.left.bonds()[-1][0, :5]) != engine.target:
        raise ValueError(f"the state's tensors do not lie in its sector {reduced.sector}")
    return Solved(model, engine, unpacked, summary)
