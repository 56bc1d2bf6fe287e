"""`ground_state`, and the states that it returns."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._model.model import Model, checked_model
from tanspec._model.operator import Operator
from tanspec._model.sectors import Asked
from tanspec._model.symmetry import symmetry_name
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._runtime.reporting import NotConverged, warn
from tanspec._runtime.resources import Resources, checked_resources
from tanspec._states import measurements
from tanspec._states.dmrg import DEFAULT_SWEEPS
from tanspec._states.ground import Ground
from tanspec._states.interface import PublicState, checked_state, grown_to
from tanspec._states.lowest import Goal
from tanspec._states.posing import find_ground
from tanspec._states.quality import extrapolated_energy
from tanspec._states.solved import SectorEnergy
from tanspec._states.uniform import measurements as in_bulk
from tanspec._states.uniform.search import find_uniform
from tanspec._states.uniform.state import Uniform
from tanspec.lattices._lattice import check_finite


class GroundState(PublicState):
    """A matrix product state, as `ground_state` returns it. It never changes.

    Under SU(2), a state of spin S > 0 stands for its whole multiplet: every measurement and
    spectrum is the average over its 2S + 1 members. A degenerate state stands for all its
    `members` in the same way.

    >>> dimer = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> dimer.correlation("Sz", "Sz").round(6).tolist()
    [[0.25, -0.25], [-0.25, 0.25]]
    """

    def __init__(self, state: Ground) -> None:
        super().__init__(state)
        self._ground, self._solved = state, state.solved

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
    def energy_per_site(self) -> float:
        """The `energy` over the number of sites."""
        return self.energy / len(self._solved.model.sites)

    @property
    def variance(self) -> float:
        """The two-site variance of the energy: the full one if terms join neighbours only."""
        return float(measurements.averaged(self._ground.members, lambda each: each.variance))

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
        """The number of multiplets on each of the n - 1 inner bonds of the chain."""
        return self._solved.bond_dims

    @property
    def order(self) -> list[int]:
        """The sites as the chain visits them. Only `bond_dims` and the entropy depend on it."""
        return list(self._solved.engine.reduced.order)

    @property
    def warnings(self) -> list[str]:
        """The physics warnings of its search. They are saved with it."""
        return list(self._ground.findings.warnings)

    @property
    def sector_energies(self) -> list[SectorEnergy]:
        """(sector, energy, error, bond_dim) of each sector that was tried, the lowest first.

        Each energy is an upper bound, and its sector's lowest one lies up to about `error` below.
        """
        return copy.deepcopy(list(self._ground.findings.energies))

    @property
    def members(self) -> list[GroundState]:
        """The degenerate states that it averages over, each on its own; else just this one."""
        if not self._ground.partners:
            return [self]
        findings, states = self._ground.findings, (self._solved, *self._ground.partners)
        return [GroundState(Ground(each, None, (), findings)) for each in states]

    def extrapolated_energy(self, *, resources: Resources | None = None) -> tuple[float, float]:
        """The energy at zero variance and its error, from two further runs of smaller size.

        `resources` limits the memory and names a folder for checkpoints.
        """
        return extrapolated_energy(self._solved, checked_resources(resources))

    def expectation(self, operator: str | Operator) -> Any:
        """The values <O_j> on all sites if `operator` is a name, or one number for an `Operator`.

        Results are real unless they have an imaginary part. Sites without the operator give 0.
        """
        return measurements.averaged(
            self._ground.members, lambda each: measurements.expectation(each.tangent(), operator)
        )

    def correlation(self, first: str, second: str) -> NDArray[Any]:
        """The matrix <A_i B_j> of the operators named `first` and `second`, such as "Sz".

        Fermion signs are included, and nothing is subtracted.
        """
        matrix: NDArray[Any] = measurements.averaged(
            self._ground.members,
            lambda each: measurements.correlation(each.tangent(), first, second),
        )
        return matrix

    def entanglement_entropy(self) -> NDArray[np.float64]:
        """The von Neumann entropy, in nats, of the sites left of each inner bond."""
        if self._ground.findings.is_mended:
            raise ValueError(
                "the sites were reordered, so the bonds are not those of your numbering; find the "
                "state with order=range(n) for these, or with order='auto' for those of state.order"
            )
        states = self._solved, *self._ground.partners
        entropies = np.array([each.bases.entanglement_entropy() for each in states], dtype=float)
        if not np.allclose(entropies, entropies[0], rtol=0, atol=1e-9):
            raise ValueError("a mixture has no entanglement entropy; take one of state.members")
        return np.asarray(entropies[0])

    def grown(self, bond_dim: int, *, resources: Resources | None = None) -> GroundState:
        """This state at a larger `bond_dim`, such as the `accuracy.state_bond_dim` of a spectrum.

        The states that runs with a `resolution` used are kept with this one, in files too. Any
        other size is computed now, within the `resources`.
        """
        size = _checks.integer("bond_dim", bond_dim, self._state.bond_dim, MAX_BOND_DIM)
        if size > self._state.bond_dim and not self._state.can_grow:
            raise ValueError("an excited state cannot grow alone; find its lower states again")
        grown = grown_to(self._state, size, checked_resources(resources))
        assert isinstance(grown, Ground)
        return GroundState(grown)

    def __repr__(self) -> str:
        count = len(self._ground.partners) + 1
        return (
            f"<GroundState: E = {self.energy:.12g}, {self.symmetry} {self.sector}, "
            f"{max(self.bond_dims, default=1)} multiplets"
            f"{f', averaged over {count} states' if count > 1 else ''}>"
        )


class InfiniteState(GroundState):
    """The ground state of an infinite lattice: a matrix product state that repeats.

    It repeats after `period` sites, which may be several cells of the lattice. Measurements are
    averages over its translates by a cell, which are its `members`. Any other symmetry that the
    system breaks stays broken.

    >>> import math
    >>> state = ts.ground_state(ts.models.aklt(ts.Chain(math.inf)))
    >>> round(state.energy_per_site, 6), round(state.correlation_length, 4)
    (-0.666667, 0.9102)
    """

    def __init__(self, state: Uniform, shifts: Sequence[int] | None = None) -> None:
        PublicState.__init__(self, state)
        self._uniform = state
        every = range(state.period.cells) if state.is_averaged else [0]
        self._shifts = every if shifts is None else shifts  # in cells

    @property
    def model(self) -> Model:
        """A copy of the model as it was solved."""
        return copy.copy(self._uniform.model)

    @property
    def symmetry(self) -> str:
        """The name of the symmetry in use. A density that is no simple fraction has none."""
        return symmetry_name(self._uniform.period.group, self._uniform.model.sites)

    @property
    def sector(self) -> dict[str, float]:
        """The quantum numbers that the `symmetry` fixes, for each site that can hold them."""
        return self._uniform.period.densities

    @property
    def period(self) -> int:
        """The number of sites after which its tensors repeat."""
        return len(self._uniform.period)

    @property
    def energy_per_site(self) -> float:
        """The expectation value of the Hamiltonian, for each site."""
        return self._uniform.period.energy_per_site(self._uniform.moments.energy)

    @property
    def variance(self) -> float:
        """The two-site variance of the energy, for each site."""
        return self._uniform.moments.variance * self._uniform.scale**2

    @property
    def converged(self) -> bool:
        """Whether further steps at this bond dimension gain little beside its truncation."""
        return self._uniform.moments.is_settled

    @property
    def correlation_length(self) -> float:
        """The longest one, in the units of the positions. If critical, it grows with the size."""
        return in_bulk.correlation_length(self._uniform)

    @property
    def bond_dims(self) -> list[int]:
        """The number of multiplets on the bond before each site of the `period`."""
        bonds, _ = self._uniform.bases.centres()
        return [int(size) for size in self._rolled([bond[:, 5].sum() for bond in bonds])]

    @property
    def order(self) -> list[int]:
        """The sites of the `period`, which the chain visits in turn."""
        return list(range(self.period))

    @property
    def warnings(self) -> list[str]:
        """The physics warnings of its search. They are saved with it."""
        return list(self._uniform.warnings)

    @property
    def members(self) -> list[GroundState]:
        """Its translates, each on its own. Their measurements show an order within the `period`."""
        return [InfiniteState(self._uniform, [shift]) for shift in self._shifts]

    def expectation(self, operator: str | Operator) -> Any:
        """The values <O_j> within a cell if `operator` is a name, or one for an `Operator`.

        One of the `members` gives a value for each site of the `period`.
        """
        return in_bulk.expectation(self._uniform, operator, self._shifts)

    def correlation(self, first: str, second: str, sites: int = 32) -> NDArray[Any]:
        """The matrix <A_i B_j> of the operators `first` and `second` on so many `sites` in a row.

        Fermion signs are included, and nothing is subtracted.
        """
        return in_bulk.correlation(self._uniform, first, second, sites, self._shifts)

    def entanglement_entropy(self) -> NDArray[np.float64]:
        """The von Neumann entropy, in nats, of all sites before each one of the `period`."""
        return self._rolled(self._uniform.bases.entanglement_entropy())

    def extrapolated_energy(self, *, resources: Resources | None = None) -> tuple[float, float]:
        """The energy for each site at zero variance and its error, from a run of half the size.

        `resources` limits the memory.
        """
        return in_bulk.extrapolated_energy(self._uniform)

    def grown(self, bond_dim: int, *, resources: Resources | None = None) -> InfiniteState:
        """This state at a larger `bond_dim`, found within the `resources`."""
        size = _checks.integer("bond_dim", bond_dim, self._state.bond_dim, MAX_BOND_DIM)
        grown = grown_to(self._state, size, checked_resources(resources))
        assert isinstance(grown, Uniform)
        return InfiniteState(grown, self._shifts)

    @property
    def energy(self) -> NoReturn:
        """It has none."""
        raise AttributeError("the energy of an infinite system is infinite; take energy_per_site")

    @property
    def discarded_weight(self) -> NoReturn:
        """It has none."""
        raise AttributeError("VUMPS discards no weight; the variance tells how good the state is")

    @property
    def sector_energies(self) -> NoReturn:
        """It has none."""
        raise AttributeError(
            "an infinite state lists no sectors; name one, and compare energy_per_site"
        )

    def _rolled(self, values: ArrayLike) -> NDArray[Any]:
        return np.roll(values, -self._shifts[0] * len(self._uniform.model.sites))

    def __repr__(self) -> str:
        return (
            f"<InfiniteState: E = {self.energy_per_site:.12g} per site, {self.symmetry} "
            f"{self.sector}, period {self.period}, {max(self.bond_dims)} multiplets>"
        )


def ground_state(
    model: Model,
    bond_dim: int | None = None,
    sector: Asked = None,
    seed: int = 0,
    *,
    orthogonal_to: Sequence[GroundState] = (),
    start: GroundState | Sequence[str | int | ArrayLike] | None = None,
    max_sweeps: int = DEFAULT_SWEEPS,
    target_variance: float | None = None,
    order: str | Sequence[int] | None = None,
    average: bool | None = None,
    checks: bool = True,
    resources: Resources | None = None,
) -> GroundState:
    """The ground state of `model`, by DMRG.

    `sector` names quantum numbers, such as {"N": 40, "S": 0}. A spin or a parity that is not named
    is that of the lowest state. The particle number is half filling, and must be named if a
    chemical potential in the terms prefers another. "lowest" in place of a number searches that
    one, and `sector="lowest"` all.

    The bond dimension starts small and grows until the state is accurate, or until its variance is
    below `target_variance`. If that is out of reach, `NotConverged` is raised. `bond_dim` fixes the
    number of multiplets instead, or with `target_variance` limits it.

    If several states are degenerate, spectra and measurements are averages over them, unless
    `average` is False. The result is orthogonal to the states `orthogonal_to`, which gives excited
    states one by one. `start` is a state to go on from, or a product state such as ["up", "down",
    ...], whose sector is then the default.

    Sites that are badly ordered are reordered, and keep their numbers. `order` lists them as the
    chain is to visit them, and "auto" takes the best order however little it gains.

    `checks=False` leaves out all of these searches: it takes the smallest spin, the given order,
    one start and one state. `seed` fixes the random starts, and `max_sweeps` is the most passes in
    one direction that DMRG may take. `resources` limits the memory and names a folder for
    checkpoints.

    An infinite lattice gives an `InfiniteState`, by VUMPS. There, the numbers of a `sector` count
    for each site that can hold them, as in {"N": 3 / 4}, and so does the variance.

    >>> state = ts.ground_state(ts.models.xxz(ts.Chain(8), h=3.0))
    >>> state.sector, round(state.energy, 6)
    ({'Sz': 4}, -10.25)
    """
    others = orthogonal_to if isinstance(orthogonal_to, Sequence) else [orthogonal_to]
    goal = Goal(bond_dim, sector, seed, max_sweeps, target_variance, order, average, checks)
    found: Ground | Uniform
    try:
        if checked_model(model).lattice.is_infinite and not others:
            first = checked_state(start) if isinstance(start, PublicState) else start
            found = find_uniform(model, goal, first, checked_resources(resources))
        else:
            check_finite(model.lattice, "orthogonal_to finds single levels", "take a spectrum")
            found = find_ground(
                model,
                goal,
                [ground_of(other, "each of orthogonal_to") for other in others],
                ground_of(start, "start") if isinstance(start, PublicState) else start,
                checked_resources(resources),
            )
    except NotConverged as failure:
        raise NotConverged(str(failure), shown_as(failure.result)) from None
    for message in found.warnings:
        warn(message)
    return shown_as(found)


def shown_as(state: Ground | Uniform) -> GroundState:
    return InfiniteState(state) if isinstance(state, Uniform) else GroundState(state)


def uniform_of(state: InfiniteState) -> tuple[Uniform, Sequence[int]]:
    """With the translates, in cells, over which it averages."""
    return state._uniform, state._shifts


def ground_of(state: object, name: str = "state") -> Ground:
    inner = checked_state(state, name)
    check_finite(inner.model.lattice, f"{name} must be the state of a finite chain here")
    if not isinstance(inner, Ground):
        raise ValueError(f"{name} must be a result of ground_state(...), not a thermal state")
    return inner
