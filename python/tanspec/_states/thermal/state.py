"""A thermal state as the solver meets it: the root of the density matrix, as a pure state."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from numpy.typing import NDArray

from tanspec._model.couplings import default_resolution
from tanspec._model.model import definition
from tanspec._model.operator import Operator
from tanspec._runtime.checkpoints import digest
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.reporting import warn
from tanspec._runtime.resources import Resources, checkpoint_in
from tanspec._states.cutoffs import with_raised_cutoff
from tanspec._states.engine import Labels
from tanspec._states.interface import State
from tanspec._states.thermal.cooling import Cooled, Effort, Position, Run, cool
from tanspec._states.thermal.ensemble import Ensemble, Moments

_LEAST_EXPAND = 64
_SMALL = 1024  # multiplets; bases that can hold all states resolve any width
_DOUBTFUL_MU = 0.02  # of the local energy
_WEIGHT_ERROR = 0.3  # fitted to the thermal systems of bench/calibration


class Thermal(State):
    """`second` is the same state from another run. Their difference estimates the errors."""

    is_lowest = False
    run_type: type[Run]
    bond_dims: list[int]

    def __init__(
        self,
        ensemble: Ensemble,
        effort: Effort,
        temperature: float,
        cooled: Cooled,
        is_two_sided: bool = False,
    ) -> None:
        self.ensemble, self.effort, self.cooled = ensemble, effort, cooled
        self.model, self.bond_dim, position = ensemble.model, effort.bond_dim, cooled.position
        self.temperature, self.beta, self.alpha = temperature, position.beta, position.alpha
        self.boltzmann, self.is_two_sided = (self.beta, self.alpha), is_two_sided
        self.scale = ensemble.physical.scale
        self.second: Thermal | None = None
        self.doubts: tuple[str, ...] = ()
        self.default_expand = default_expand(ensemble, self.bond_dim)
        self._larger: dict[int, Self] = {}
        self._known: dict[Callable[[Thermal], float], float] = {}
        self._set_up()

    @classmethod
    def cooled_to(
        cls, ensemble: Ensemble, temperatures: Sequence[float], effort: Effort, resources: Resources
    ) -> list[Self]:
        """One run, through the falling `temperatures`."""
        betas = [1 / temperature for temperature in temperatures]
        name = ""
        if resources.checkpoint is not None:
            given = definition(ensemble.model)
            system = ensemble.model.sites, given.terms, given.symmetry, given.charges
            name = digest(system, ensemble.mu, ensemble.filling, betas, effort)
        run = cls.run_type(ensemble, effort, len(betas), resources)
        found = cool(run, betas, checkpoint_in(resources, f"{cls.run_type.name}-{name}"))
        return [cls(ensemble, effort, *each) for each in zip(temperatures, found, strict=True)]

    @classmethod
    def restored(
        cls,
        ensemble: Ensemble,
        effort: Effort,
        temperature: float,
        position: Position,
        moments: Moments,
        bases: Record,
        is_two_sided: bool = False,
    ) -> Self:
        cooled = Cooled(position, moments, cls.run_type.unpacked(ensemble, bases))
        return cls(ensemble, effort, temperature, cooled, is_two_sided)

    @abstractmethod
    def _set_up(self) -> None:
        """Makes a state of the `cooled` bases, with its `bond_dims` and `can_grow`."""

    @abstractmethod
    def expectation(self, operator: str | Operator) -> Any: ...

    @abstractmethod
    def correlation(self, first: str, second: str, sites: int | None) -> NDArray[Any]: ...

    @abstractmethod
    def fluctuations(self, total: Operator) -> dict[Labels, NDArray[Any]]:
        """What a sum over all sites makes of it beside its mean, by sector."""

    @abstractmethod
    def number_fluctuation(self) -> NDArray[Any]:
        """The same for N."""

    def release(self) -> None:
        """Frees what measuring has built."""

    @property
    def packed_bases(self) -> Record:
        return self.run_type.packed(self.cooled.bases)

    def quantity(self, measure: Callable[[Thermal], float]) -> float:
        """Each is measured once."""
        if measure not in self._known:
            self._known[measure] = float(measure(self))
        return self._known[measure]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.doubts

    @property
    def resolution(self) -> float:
        is_small = self.ensemble.fits(_SMALL)
        return default_resolution(self.model, self.scale, 0.0 if is_small else self.temperature)

    @property
    def weight_error(self) -> float:
        """The variance alone would miss a stationary state with the wrong populations."""
        local = math.sqrt(self.variance / self.extent) / self.scale
        drift = (
            abs(self.entropy - self.second.entropy) / len(self.model.sites) if self.second else 0
        )
        return max(_WEIGHT_ERROR * local, math.sqrt(self.cooled.position.discarded_weight), drift)

    @property
    def entropy(self) -> float:
        moments = self.cooled.moments
        value = self.cooled.position.log_sum + self.beta * moments.energy
        return max(value - self.alpha * moments.particles, 0.0)

    def grown(self, bond_dim: int, resources: Resources) -> Self:
        if bond_dim not in self._larger:
            effort = replace(self.effort, bond_dim=bond_dim)
            (found,) = self.cooled_to(self.ensemble, [self.temperature], effort, resources)
            self._larger[bond_dim] = found.two_sided if self.is_two_sided else found
        return self._larger[bond_dim]

    def with_raised_cutoff(self, resources: Resources) -> Self:
        before = self.ensemble
        ensemble = Ensemble(with_raised_cutoff(self.model), before.mu or None, before.filling)
        (found,) = self.cooled_to(ensemble, [self.temperature], self.effort, resources)
        return found.two_sided if self.is_two_sided else found

    def chemical_potential(self, resources: Resources | None = None) -> float:
        if not math.isfinite(self.mu):
            raise ValueError(
                "at infinite temperature this filling has an infinite chemical potential; "
                "give a number, such as mu=0.0"
            )
        doubt = abs(self.mu - self.second.mu) if self.second else 0.0
        if doubt > _DOUBTFUL_MU * self.ensemble.physical.scale:
            warn(
                f"the filling fixes the chemical potential {self.mu:.4g} only to about "
                f"{doubt:.1g}, as happens in a gap, and frequencies are measured from it; "
                "give mu a number"
            )
        return self.mu if self.ensemble.has_fermions else 0.0

    @cached_property
    def two_sided(self) -> Self:
        twin = type(self)(self.ensemble, self.effort, self.temperature, self.cooled, True)
        twin.second = self.second
        return twin

    @property
    def mu(self) -> float:
        if self.ensemble.filling is None:
            return self.ensemble.mu
        if self.beta:
            return self.alpha / self.beta
        return math.copysign(math.inf, self.alpha) if self.alpha else self.cooled.position.slope

    def __reduce__(self) -> tuple[Any, ...]:
        cooled = self.cooled
        record = cooled.position, cooled.moments, self.packed_bases
        more = {"second": self.second, "doubts": self.doubts}
        arguments = self.ensemble, self.effort, self.temperature, *record, self.is_two_sided
        return self.restored, arguments, more


def default_expand(ensemble: Ensemble, bond_dim: int) -> int:
    """A hot state needs few multiplets, and its own bases say little of how it is excited."""
    return 0 if ensemble.fits(bond_dim) else max(bond_dim, _LEAST_EXPAND)
