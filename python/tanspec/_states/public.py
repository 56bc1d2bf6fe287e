"""`ground_state`, and the state that it returns."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec import _checks
from tanspec._checks import MAX_BOND_DIM
from tanspec._mpo.model import Model
from tanspec._mpo.operator import Operator
from tanspec._resources import Resources, checked_resources
from tanspec._states import measurements
from tanspec._states.ground import Ground
from tanspec._states.interface import PublicState, checked_state, grown_to
from tanspec._states.search import search


class GroundState(PublicState):
    """A matrix product state, as `ground_state` returns it. It never changes.

    Under SU(2), a state of spin S > 0 stands for its whole multiplet: every measurement and
    spectrum is the average over its 2S + 1 members.
    """

    def __init__(self, state: Ground) -> None:
        super().__init__(state)
        self._solved = state.solved

    @property
    def model(self) -> Model:
        """A copy of the model as it was solved."""
        return copy.copy(self._solved.model)

    @property
    def symmetry(self) -> str:
        """The name of the symmetry in use."""
        return self._solved.engine.reduced.symmetry

    @property
    def sector(self) -> dict[str, float]:
        """All quantum numbers of the state, defaults included."""
        return dict(self._solved.engine.reduced.sector)

    @property
    def energy(self) -> float:
        """The expectation value of the Hamiltonian."""
        return self._solved.summary.energy

    @property
    def variance(self) -> float:
        """The two-site variance of the energy: the full one if terms join neighbours only."""
        return sum(self._solved.variances)

    @property
    def discarded_weight(self) -> float:
        """The largest weight that the last expanding sweep cut from a bond."""
        return self._solved.summary.discarded_weight

    @property
    def converged(self) -> bool:
        """Whether further sweeps at this bond dimension gain little beside its truncation."""
        return self._solved.summary.converged

    @property
    def bond_dims(self) -> list[int]:
        """The number of multiplets on each of the n - 1 inner bonds."""
        return self._solved.bond_dims

    def expectation(self, operator: str | Operator) -> Any:
        """The values <O_j> on all sites for a name such as "N", or one number for an `Operator`.

        Results are real unless they have an imaginary part. Sites without the operator give 0.
        """
        return measurements.expectation(self._solved.tangent(), operator)

    def correlation(self, first: str, second: str) -> NDArray[Any]:
        """The matrix <first_i second_j>, with fermion signs. Nothing is subtracted."""
        return measurements.correlation(self._solved.tangent(), first, second)

    def entanglement_entropy(self) -> NDArray[np.float64]:
        """The von Neumann entropy, in nats, of the sites left of each inner bond."""
        return np.array(self._solved.bases.entanglement_entropy(), dtype=float)

    def grown(self, bond_dim: int, *, resources: Resources | None = None) -> GroundState:
        """The larger state that a run with `resolution` used; its `accuracy.state_bond_dim`.

        Such states are kept with this one, in files too. Any other size is computed now.
        """
        size = _checks.integer("bond_dim", bond_dim, self._state.bond_dim, MAX_BOND_DIM)
        if size > self._state.bond_dim and not self._state.can_grow:
            raise ValueError("an excited state cannot grow alone; find its lower states again")
        grown = grown_to(self._state, size, checked_resources(resources))
        assert isinstance(grown, Ground)
        return GroundState(grown)

    def __repr__(self) -> str:
        return (
            f"<GroundState: E = {self.energy:.12g}, {self.symmetry} {self.sector}, "
            f"{max(self.bond_dims, default=1)} multiplets>"
        )


def ground_state(
    model: Model,
    bond_dim: int = 256,
    sector: Mapping[str, float] | None = None,
    seed: int = 0,
    *,
    orthogonal_to: Sequence[GroundState] = (),
    start: GroundState | None = None,
    max_sweeps: int = 400,
    resources: Resources | None = None,
) -> GroundState:
    """The lowest state of `model` in one sector, by DMRG with `bond_dim` multiplets.

    `sector` names quantum numbers, such as {"N": 40, "S": 0}; by default half filling and the
    smallest spin. The result is orthogonal to the states `orthogonal_to`, which gives excited
    states one by one. `start` is a state to go on from, for instance to a larger `bond_dim`; its
    sector is then the default. A sweep is one pass in one direction.
    """
    others = orthogonal_to if isinstance(orthogonal_to, Sequence) else [orthogonal_to]
    solved = search(
        model,
        bond_dim,
        sector,
        seed,
        orthogonal_to=[ground_of(other, "each of orthogonal_to").solved for other in others],
        start=None if start is None else ground_of(start, "start").solved,
        max_sweeps=max_sweeps,
        resources=checked_resources(resources),
    )
    return GroundState(Ground(solved))


def ground_of(state: object, name: str = "state") -> Ground:
    inner = checked_state(state, name)
    assert isinstance(inner, Ground)
    return inner
