"""The result of DMRG."""

from __future__ import annotations

import copy
import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec import _checks
from tanspec._ground_state import measurements
from tanspec._ground_state.engine import Engine, multiplet_counts, pack_bases
from tanspec._ground_state.tangent import Tangent
from tanspec._native import core
from tanspec._resources import Resources
from tanspec.models._model import Model
from tanspec.models._operator import Operator
from tanspec.models._reduced import ReducedModel


@dataclass(frozen=True)
class Summary:
    energy: float
    bond_dim: int  # as requested
    discarded_weight: float
    converged: bool
    sweeps: int
    seed: int
    is_excited: bool


class GroundState:
    """A matrix product state, as `ground_state` returns it. It never changes.

    Under SU(2), a state of spin S > 0 stands for its whole multiplet: every measurement and
    spectrum is the average over its 2S + 1 members.
    """

    def __init__(self, model: Model, engine: Engine, bases: core._Bases, summary: Summary) -> None:
        self._model, self._engine, self._bases, self._summary = model, engine, bases, summary
        self._cache: dict[
            str, Any
        ] = {}  # small results of higher layers; it travels with the state
        self._grown: dict[int, GroundState] = {}  # by accuracy on request, for all its momenta
        self._space: Tangent | None = None
        self._lock = threading.Lock()

    @property
    def model(self) -> Model:
        """A copy of the model as it was solved."""
        return copy.copy(self._model)

    @property
    def symmetry(self) -> str:
        """The name of the symmetry in use."""
        return self._engine.reduced.symmetry

    @property
    def sector(self) -> dict[str, float]:
        """All quantum numbers of the state, defaults included."""
        return dict(self._engine.reduced.sector)

    @property
    def energy(self) -> float:
        """The expectation value of the Hamiltonian."""
        return self._summary.energy

    @property
    def variance(self) -> float:
        """The two-site variance of the energy: the full one if terms join neighbours only."""
        return sum(self._variances)

    @property
    def discarded_weight(self) -> float:
        """The largest weight that the last expanding sweep cut from a bond."""
        return self._summary.discarded_weight

    @property
    def converged(self) -> bool:
        """Whether further sweeps at this bond dimension gain little beside its truncation."""
        return self._summary.converged

    @property
    def bond_dims(self) -> list[int]:
        """The number of multiplets on each of the n - 1 inner bonds."""
        return [int(dim) for dim in multiplet_counts(self._bases).min(axis=0)[1:-1]]

    def expectation(self, operator: str | Operator) -> Any:
        """The values <O_j> on all sites for a name such as "N", or one number for an `Operator`.

        Results are real unless they have an imaginary part. Sites without the operator give 0.
        """
        return measurements.expectation(self._tangent(), operator)

    def correlation(self, first: str, second: str) -> NDArray[Any]:
        """The matrix <first_i second_j>, with fermion signs. Nothing is subtracted."""
        return measurements.correlation(self._tangent(), first, second)

    def entanglement_entropy(self) -> NDArray[np.float64]:
        """The von Neumann entropy, in nats, of the sites left of each inner bond."""
        return np.array(self._bases.entanglement_entropy(), dtype=float)

    def __repr__(self) -> str:
        return (
            f"<GroundState: E = {self.energy:.12g}, {self.symmetry} {self.sector}, "
            f"{max(self.bond_dims, default=1)} multiplets>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (
            self._model,
            self._engine.reduced,
            pack_bases(self._bases),
            self._summary,
            self._cache,
        )

    @cached_property
    def _variances(self) -> tuple[float, float]:
        """The parts in one-site and in two-site variations. The first vanishes if stationary."""
        one_site, two_site = self._tangent().space.variance()
        return one_site * self._engine.scale**2, two_site * self._engine.scale**2

    def _tangent(self, resources: Resources | None = None) -> Tangent:
        """Built on first use, and again if `resources` need its environments moved to files."""
        with self._lock:
            if self._space is None or (resources is not None and not self._space.suits(resources)):
                self._space = None
                self._space = Tangent(self._engine, self._bases, resources or Resources())
            return self._space


def restore(
    model: Model,
    reduced: ReducedModel,
    bases: Any,
    summary: Summary,
    cache: dict[str, Any] | None = None,
) -> GroundState:
    """A state from the record that `pack_bases` makes. The core checks that it is one."""
    engine = Engine(reduced)
    unpacked = engine.unpack_bases(bases)
    if tuple(unpacked.left.bonds()[-1][0, :5]) != engine.target:
        raise ValueError(f"the state's tensors do not lie in its sector {reduced.sector}")
    state = GroundState(model, engine, unpacked, summary)
    state._cache.update(cache or {})
    return state


def checked_state(state: object, name: str = "state") -> GroundState:
    if not isinstance(state, GroundState):
        raise ValueError(
            f"{name} must be a result of ground_state(...), not {_checks.shown(state)}"
        )
    return state
