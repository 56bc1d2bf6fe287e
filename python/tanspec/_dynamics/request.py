"""What the solver is asked, and what it answers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar

from numpy.typing import NDArray

from tanspec._model.operator import Operator
from tanspec._runtime.resources import Resources
from tanspec._spectra.origin import Layout
from tanspec._spectra.settings import Settings
from tanspec._states.interface import State
from tanspec.lattices._momenta import Momentum

_Result = TypeVar("_Result", covariant=True)


@dataclass(frozen=True)
class Spectra:
    """One spectrum for each operator. The momenta label them, and hint at which may share a run."""

    title: str
    operators: tuple[Operator, ...]
    momenta: tuple[Momentum | None, ...]
    # For a self-energy: the mode into which each hops, if any. A refinement runs the two together.
    companions: tuple[Operator | None, ...] = ()


@dataclass(frozen=True, eq=False)
class Matrix:
    """The correlators of all pairs of the operators."""

    title: str
    operators: tuple[Operator, ...]
    layout: Layout | None = None
    modes: NDArray[Any] | None = None  # the combinations that will be read, if they are known


@dataclass(frozen=True)
class Request(Generic[_Result]):
    """All parts are computed on one state.

    `wrap` makes the result of them: of a tuple of `Spectrum`s for each `Spectra`, and a
    `SpectralMatrix` for each `Matrix`. With a `mu`, the parts are the addition and the removal of
    a Green's function, and `wrap` also gets that as a number.
    """

    parts: tuple[Spectra | Matrix, ...]
    wrap: Callable[..., _Result]
    mu: float | Literal["auto", "mid_gap"] | None = None
    settings: Settings = field(default_factory=Settings)
    resources: Resources = field(default_factory=Resources)
    name: str | None = None  # of its checkpoints; by default they are named by their content
    # Whether its one part, of creators, gives `wrap` the addition and the removal.
    is_two_sided: bool = False
    images: bool = False  # whether a symmetry may give one spectrum from another

    def __post_init__(self) -> None:
        if self.images and self.settings.keep_basis:
            raise ValueError("an image has no Krylov vectors of its own; leave out keep_basis")

    def chemical_potential(self, state: State) -> float:
        if isinstance(self.mu, float):
            return self.mu
        is_held = self.mu == "auto" and state.holds_potential
        return 0.0 if is_held else state.chemical_potential(self.resources)
