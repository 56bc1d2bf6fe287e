"""All that the solver knows of a state: the state itself, and the space of its excitations."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tanspec._model.couplings import default_resolution
from tanspec._model.model import Model
from tanspec._model.operator import Operator
from tanspec._model.sites import Boson
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.linalg import Rows
from tanspec._runtime.resources import Budget, Resources
from tanspec._states.engine import Labels

LEAK_SAMPLES = 48  # for each vector; they give its squared residual to about a fifth
SHARP = 1e-7  # of the local energy: how far rounding may move a single pole
_NOISE = 1e-19  # of an operator's squared coefficients: the noise of the state
_CONSTANT_ROUNDING = 1e-27  # of the elastic weight: the square of what its removal leaves


class State(ABC):
    """A stationary state of a model. It can be pickled."""

    model: Model
    bond_dim: int  # as requested
    scale: float  # a typical local energy
    is_lowest: bool  # whether a negative frequency is a reason for doubt
    can_grow: bool
    default_expand = 0  # the multiplets by which the bases of a fixed run adapt
    boltzmann: tuple[float, float] | None = None  # 1 / T and mu / T, if it is thermal

    @abstractmethod
    def excite(self, operators: Sequence[Operator], resources: Resources) -> Sources:
        """What the operators make of it, in the space of the sectors that they reach."""

    @abstractmethod
    def space_of(self, operators: Sequence[Operator], resources: Resources) -> ExcitationSpace:
        """The space alone in which they would run as a block, to foresee its cost."""

    @abstractmethod
    def elastic(self, operator: Operator) -> dict[Any, complex]:
        """The amplitudes with which the operator leaves it as it is, by orthogonal component."""

    @property
    @abstractmethod
    def is_real(self) -> bool: ...

    @property
    def is_own_conjugate(self) -> bool:
        """Whether it and H are real, if not its vectors. Then O* has the spectrum of O."""
        return self.is_real

    @property
    @abstractmethod
    def is_complete(self) -> bool:
        """Whether its bases hold about all states, so that they need no adapting."""

    @property
    def resolution(self) -> float:
        """The default width of its spectra."""
        return default_resolution(self.model, self.scale)

    @property
    def members(self) -> Sequence[State]:
        """The orthogonal states of one energy over which spectra are averaged."""
        return (self,)

    @property
    def two_sided(self) -> State:
        """The same state X of a density matrix X X†, which an operator O takes to O X + i X O."""
        raise ValueError("only a thermal state has detailed balance; leave out detailed_balance")

    @property
    @abstractmethod
    def checksum(self) -> int:
        """Tells apart states that differ, if only in their gauge."""

    # Its errors, and the better states that mend them.

    @property
    @abstractmethod
    def variance(self) -> float:
        """How far it is from stationary, as a squared energy."""

    @property
    def extent(self) -> float:
        """The number of sites over which the `variance` is summed."""
        return len(self.model.sites)

    @property
    def weight_error(self) -> float:
        """A relative error of all weights that is of first order in the state's own error."""
        return 0.0

    @property
    def admixture(self) -> float:
        """The weight that it may have in a close level, which its energy does not betray."""
        return 0.0

    def weight_shifts(
        self, operators: Sequence[Operator], resources: Resources
    ) -> NDArray[Any] | None:
        """The likely error of the matrix <op_i† op_j>, if the state can measure it."""
        return None

    def tails(
        self, space: ExcitationSpace, resolution: float, is_half: bool
    ) -> tuple[float | None, float]:
        """What follows if its correlations end too soon, which only an infinite state's can.

        That is the share of the `weight_shifts` that may be one pole, and an error of all weights.
        """
        return None, 0.0

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]:
        """The doubts about it, which its spectra inherit."""

    def is_lowest_after(self, change: Labels) -> bool:
        """Whether no state that an operator of these charges reaches should lie lower."""
        return False

    def may_gain(self, factor: float, sources: Sources, largest: int) -> bool:
        """Whether growing to `largest` could lower its error in their spectra by this factor."""
        return True

    @abstractmethod
    def grown(self, bond_dim: int, resources: Resources) -> State:
        """The same state, found again with more multiplets. Each size is computed once."""

    @abstractmethod
    def with_raised_cutoff(self, resources: Resources) -> State:
        """The same state, found again with room for more bosons where their cutoff is open."""

    # Its particles.

    @abstractmethod
    def saturation(self, resources: Resources) -> float:
        """How many of the model's sites with an open cutoff hold n_max bosons, on average."""

    @property
    def boson_number(self) -> float:
        """Infinite if it is not fixed."""
        return np.inf

    @property
    def holds_potential(self) -> bool:
        """Whether its particle number is the lowest, so that H holds the chemical potential."""
        return False

    @abstractmethod
    def chemical_potential(self, resources: Resources) -> float:
        """The default for Green's functions. It is computed once."""


class Holder(Protocol):
    @property
    def held_bytes(self) -> float: ...


class Level(NamedTuple):
    """A state that H reaches outside an excitation space."""

    energy: float
    width: float  # its Ritz residual
    share: float
    scale: float  # the squared energy in which its leaks are measured


class Effort(NamedTuple):
    """How a refinement best spends its work. The defaults are those of a finite chain."""

    # Bases grow by a power of their error in tolerances. Doubling gains 30, and costs up to 8.
    power: float = 0.25
    least_growth: float = 1.4
    most_growth: float = 2.2
    # The error of the steps over the rest, when the bases grow. A short run seems to leak far more.
    lead: float = 0.3
    vectors: int = 12  # to adapt to, for each operator; each costs about a Lanczos step
    least_steps: int = 0
    sharp: float = 2e-5  # by how much rounding may move a pole that holds most of the weight
    damps_late_times: bool = False  # in the mixture; on a finite chain that made the bases worse


class ExcitationSpace(ABC):
    """The states in which Lanczos runs. A vector is a flat array, with the plain dot product.

    Energies are in units of `scale`, and measured from that of the state.
    """

    sectors: tuple[Labels, ...]  # by how much the charges differ from the state's
    is_rounded: bool  # whether H is applied in single precision
    samples_leaks: bool

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def distinct_size(self) -> int:
        """Without the sectors that repeat, so at least the number of different levels."""

    @property
    @abstractmethod
    def dtype(self) -> np.dtype[Any]: ...

    @property
    @abstractmethod
    def scale(self) -> float: ...

    @property
    def epsilon(self) -> float:
        return float(np.finfo(np.float32 if self.is_rounded else float).eps)

    @property
    @abstractmethod
    def rounding(self) -> float:
        """The error of a frequency."""

    @abstractmethod
    def using(self, *, is_rounded: bool, samples_leaks: bool) -> ExcitationSpace:
        """The same space, with work space of its own."""

    @abstractmethod
    def allowing(self, error: float) -> ExcitationSpace:
        """The same space, whose products may save work by moving frequencies so far."""

    @abstractmethod
    def apply(self, rows: Rows, out: Rows) -> NDArray[Any] | None:
        """out = (H - E) rows.

        If it `samples_leaks`, it returns [row, sample]. These random sums have about the inner
        products of the parts of H rows that lie outside the space.
        """

    # What leaks out of it.

    @property
    @abstractmethod
    def strongest_coupling(self) -> float: ...

    @abstractmethod
    def variances(self, vectors: Iterable[NDArray[Any]]) -> Iterator[float]:
        """The two-site variance of each vector: Eq. (9) of the paper."""

    @abstractmethod
    def leak_levels(self, probe: Rows, count: int) -> tuple[float, list[Level]]:
        """The frequency of one vector, and the levels into which it leaks, by `count` steps."""

    @abstractmethod
    def saturation(self, probes: Rows, counts: Callable[[Boson], bool]) -> float:
        """By how many sites with n_max bosons, of those that count, these differ from the state."""

    @property
    @abstractmethod
    def is_projection_exact(self) -> bool:
        """Whether it holds all of what its operators make of the state."""

    @abstractmethod
    def lost_weight(self, operator: Operator, kept: float) -> float:
        """What a projection of the weight `kept`, elastic part included, lacks of an operator."""

    # Larger versions of it.

    @property
    @abstractmethod
    def bond_dim(self) -> int: ...

    @property
    @abstractmethod
    def plain_bond_dim(self) -> int:
        """That of the state's own bases."""

    @property
    def effort(self) -> Effort:
        return Effort()

    def pace(self, rows: Rows) -> float:
        """How fast these vectors spread, over the fastest that the couplings allow."""
        return 1.0

    def rounds_to_reach(self, time: float) -> int:
        """How often its bases must yet adapt, to follow a motion for so long."""
        return 1

    @abstractmethod
    def enlarged(
        self, mixture: Rows, probes: Rows, weight: float, expand: int, time: float
    ) -> Record | None:
        """The state's own bases with `expand` more multiplets; None if nothing asks for any.

        They serve a `mixture` of vectors of this `weight`, and the leaks of the `probes`.
        These have evolved for up to half of the `time`.
        """

    @abstractmethod
    def bases(self) -> Record: ...

    @abstractmethod
    def bases_to_lend(self) -> Record | None:
        """Adapted bases in which like operators at a nearby momentum can begin."""

    @abstractmethod
    def sources_in(self, bases: Record) -> Sources:
        """Those of the same operators, in other bases."""

    # Its costs.

    @property
    @abstractmethod
    def flops(self) -> float:
        """Of the product with one vector."""

    @property
    @abstractmethod
    def bytes_for_variances(self) -> float: ...

    @property
    @abstractmethod
    def bytes_for_leaks(self) -> float: ...

    @abstractmethod
    def budget(self) -> Budget:
        """The memory that is left beside it."""

    @abstractmethod
    def count_in(self, holder: Holder) -> None:
        """Charge its memory to all later budgets, for as long as it lives."""

    @abstractmethod
    def check_room_to_expand(self, expand: int) -> None: ...


@dataclass(frozen=True)
class Sources:
    """Operator j makes the vector sum_i rows[i] mixing[i, j] of the `space`."""

    space: ExcitationSpace
    rows: Rows
    mixing: NDArray[Any]
    elastic: NDArray[np.complex128]  # [component, operator]
    weights: Reals  # by operator, within the space
    sizes: Reals  # by operator: the sum of its squared coefficients
    lost: Reals  # by operator: the weight outside the space

    @property
    def noise(self) -> Reals:
        return noise_of(self.sizes, self.elastic)

    def using(self, *, is_rounded: bool, samples_leaks: bool) -> Sources:
        space = self.space.using(is_rounded=is_rounded, samples_leaks=samples_leaks)
        return replace(self, space=space)


def noise_of(sizes: Reals, elastic: NDArray[Any]) -> Reals:
    """By operator; lighter poles mean nothing."""
    return np.asarray(_NOISE * sizes + _CONSTANT_ROUNDING * (np.abs(elastic) ** 2).sum(axis=0))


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
