"""All that the solver knows of a state."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from tanspec._model.model import Model
from tanspec._model.operator import Operator
from tanspec._runtime import checks as _checks
from tanspec._runtime.resources import Resources
from tanspec._states.engine import Labels
from tanspec._states.tangent import Tangent


class State(ABC):
    """A stationary state of a model. It can be pickled."""

    model: Model
    bond_dim: int  # as requested
    scale: float  # a typical local energy
    is_lowest: bool  # whether a negative frequency is a reason for doubt
    can_grow: bool
    default_expand = 0  # the multiplets by which its bases adapt, unless the user says otherwise
    boltzmann: tuple[float, float] | None = None  # 1 / T and mu / T, if it is thermal

    @property
    def members(self) -> Sequence[State]:
        """The orthogonal states of one energy over which spectra are averaged."""
        return (self,)

    @property
    def weight_error(self) -> float:
        """A relative error of all weights that is of first order in the state's own error."""
        return 0.0

    @property
    def admixture(self) -> float:
        """The weight that it may have in a close level, which its energy does not betray."""
        return 0.0

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]:
        """The doubts about it, which its spectra inherit."""

    def is_lowest_after(self, change: Labels) -> bool:
        """Whether no state that an operator of these charges reaches should lie lower."""
        return False

    def weight_shifts(
        self, operators: Sequence[Operator], resources: Resources
    ) -> NDArray[Any] | None:
        """The likely error of the matrix <op_i† op_j>, if the state can measure it."""
        return None

    @property
    def two_sided(self) -> State:
        """The same state X of a density matrix X X†, which an operator O takes to O X + i X O."""
        raise ValueError("only a thermal state has detailed balance; leave out detailed_balance")

    @property
    @abstractmethod
    def variance(self) -> float:
        """How far it is from stationary, as a squared energy."""

    @property
    @abstractmethod
    def checksum(self) -> int:
        """Tells apart states that differ, if only in their gauge."""

    @abstractmethod
    def tangent(self, resources: Resources | None = None) -> Tangent:
        """The space in which Lanczos runs, with the generator of the motion in it."""

    @abstractmethod
    def grown(self, bond_dim: int, resources: Resources) -> State:
        """The same state, found again with more multiplets. Each size is computed once."""

    @abstractmethod
    def with_raised_cutoff(self, resources: Resources) -> State:
        """The same state, found again with room for more bosons where their cutoff is open."""

    @abstractmethod
    def chemical_potential(self, resources: Resources) -> float:
        """The default for Green's functions. It is computed once."""

    @property
    def holds_potential(self) -> bool:
        """Whether its particle number is the lowest, so that H holds the chemical potential."""
        return False


class PublicState:
    """What users hold in place of a `State`."""

    def __init__(self, state: State) -> None:
        self._state = state


def checked_state(state: object, name: str = "state") -> State:
    if not isinstance(state, PublicState):
        raise ValueError(
            f"{name} must be a result of ground_state(...) or one state of thermal_state(...), "
            f"not {_checks.shown(state)}"
        )
    return state._state


def next_size(state: State, limit: int) -> int:
    """The next bond dimension on the way to `limit`. A few more multiplets would change nothing."""
    return min(max(2 * state.bond_dim, state.bond_dim + 8), limit)


def grown_to(state: State, bond_dim: int, resources: Resources) -> State:
    while state.bond_dim < bond_dim:
        state = state.grown(next_size(state, bond_dim), resources)
    return state
