"""A thermal state as the solver meets it: the root of the density matrix, as a pure state."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from tanspec._model.couplings import default_resolution
from tanspec._model.model import definition
from tanspec._runtime.checkpoints import digest
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.reporting import warn
from tanspec._runtime.resources import Resources, checkpoint_in
from tanspec._states.cutoffs import with_raised_cutoff
from tanspec._states.engine import Engine, checksum, pack_bases
from tanspec._states.excitations import FiniteState
from tanspec._states.solved import Solved, Summary
from tanspec._states.thermal.cooling import Cooled, Effort, Position, cool
from tanspec._states.thermal.ensemble import Ensemble, Moments

_LEAST_EXPAND = 64
_SMALL = 1024  # multiplets; bases that can hold all states resolve any width
_DOUBTFUL_MU = 0.02  # of the local energy
_WEIGHT_ERROR = 0.3  # fitted to the thermal systems of bench/calibration


class Thermal(FiniteState):
    """`second` is the same state from another run. Their difference estimates the errors."""

    is_lowest = False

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
        self.boltzmann, self._is_two_sided = (self.beta, self.alpha), is_two_sided
        self.scale = ensemble.physical.scale
        self.second: Thermal | None = None
        self.doubts: tuple[str, ...] = ()
        engine = ensemble.engine
        if is_two_sided:
            engine = Engine(replace(ensemble.reduced, is_two_sided=True))
        summary = Summary(
            0.0, self.bond_dim, position.discarded_weight, True, position.passes, 0, False
        )
        self.solved = Solved(self.model, engine, cooled.bases, summary)
        self.default_expand = default_expand(ensemble, self.bond_dim)
        is_full = max(self.solved.bond_dims, default=1) >= self.bond_dim
        self.can_grow = is_full and not ensemble.fits(self.bond_dim)
        self._larger: dict[int, Thermal] = {}
        self._known: dict[Callable[[Thermal], float], float] = {}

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
        local = math.sqrt(self.variance / len(self.model.sites)) / self.ensemble.physical.scale
        drift = (
            abs(self.entropy - self.second.entropy) / len(self.model.sites) if self.second else 0
        )
        return max(_WEIGHT_ERROR * local, math.sqrt(self.cooled.position.discarded_weight), drift)

    @property
    def entropy(self) -> float:
        moments = self.cooled.moments
        value = self.cooled.position.log_sum + self.beta * moments.energy
        return max(value - self.alpha * moments.particles, 0.0)

    @cached_property
    def checksum(self) -> int:
        return checksum(self.cooled.bases) ^ self._is_two_sided

    def grown(self, bond_dim: int, resources: Resources) -> Thermal:
        if bond_dim not in self._larger:
            effort = replace(self.effort, bond_dim=bond_dim)
            (found,) = cooled_states(self.ensemble, [self.temperature], effort, resources)
            self._larger[bond_dim] = found.two_sided if self._is_two_sided else found
        return self._larger[bond_dim]

    def with_raised_cutoff(self, resources: Resources) -> Thermal:
        before = self.ensemble
        ensemble = Ensemble(with_raised_cutoff(self.model), before.mu or None, before.filling)
        (found,) = cooled_states(ensemble, [self.temperature], self.effort, resources)
        return found.two_sided if self._is_two_sided else found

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
    def two_sided(self) -> Thermal:
        twin = Thermal(self.ensemble, self.effort, self.temperature, self.cooled, True)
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
        record = cooled.position, cooled.moments, pack_bases(cooled.bases)
        more = {"second": self.second, "doubts": self.doubts}
        arguments = self.ensemble, self.effort, self.temperature, *record, self._is_two_sided
        return restored, arguments, more


def restored(
    ensemble: Ensemble,
    effort: Effort,
    temperature: float,
    position: Position,
    moments: Moments,
    bases: Record,
    is_two_sided: bool = False,
) -> Thermal:
    cooled = Cooled(position, moments, ensemble.engine.unpack_bases(bases))
    return Thermal(ensemble, effort, temperature, cooled, is_two_sided)


def cooled_states(
    ensemble: Ensemble, temperatures: Sequence[float], effort: Effort, resources: Resources
) -> list[Thermal]:
    """One run, through the falling `temperatures`."""
    betas = [1 / temperature for temperature in temperatures]
    name = ""
    if resources.checkpoint is not None:
        given = definition(ensemble.model)
        system = ensemble.model.sites, given.terms, given.symmetry, given.charges
        name = digest(system, ensemble.mu, ensemble.filling, betas, effort)
    found = cool(ensemble, betas, effort, resources, checkpoint_in(resources, f"thermal-{name}"))
    return [Thermal(ensemble, effort, *each) for each in zip(temperatures, found, strict=True)]


def default_expand(ensemble: Ensemble, bond_dim: int) -> int:
    """A hot state needs few multiplets, and its own bases say little of how it is excited."""
    return 0 if ensemble.fits(bond_dim) else max(bond_dim, _LEAST_EXPAND)
