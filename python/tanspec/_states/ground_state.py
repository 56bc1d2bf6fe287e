"""`ground_state`, which poses the problem, and the state that it returns."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._model.couplings import has_chemical_potential
from tanspec._model.model import Model, checked_model, definition, on_sites
from tanspec._model.operator import Operator
from tanspec._model.ordering import promising_orders
from tanspec._model.reduced import reduce_model
from tanspec._model.sectors import LOWEST, Asked, checked_sector, is_lowest
from tanspec._model.sites import as_given
from tanspec._model.symmetry import boson_key
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._runtime.reporting import NotConverged, collecting, warn
from tanspec._runtime.resources import Resources, checked_resources
from tanspec._states import measurements
from tanspec._states.cutoffs import at_ample_cutoff, open_cutoff, with_room_for
from tanspec._states.dmrg import DEFAULT_SWEEPS, Problem, easiest, posed, reserve_memory
from tanspec._states.flipping import reversal_of
from tanspec._states.ground import Ground
from tanspec._states.interface import PublicState, checked_state, grown_to
from tanspec._states.lowest import Goal, first_size, lowest_states
from tanspec._states.quality import extrapolated_energy
from tanspec._states.solved import SectorEnergy, Solved
from tanspec._states.starts import Product, checked_product, sector_of
from tanspec._states.survey import Survey, scope_of

_SHORTER = 0.9  # an order is tried unasked if it shortens the couplings this much
_FILLING_SIZE = 64  # multiplets, to compare particle numbers


def find_ground(
    model: Model, goal: Goal, orthogonal_to: Sequence[Ground], start: object, resources: Resources
) -> Ground:
    """`start` is a `Ground`, or a product state as the user gave it."""
    own = [as_given(site) for site in checked_model(model).sites]
    for given in (*orthogonal_to, start):
        if isinstance(given, Ground) and own == [as_given(site) for site in given.model.sites]:
            model = on_sites(model, given.model.sites)
    if isinstance(start, Ground) and goal.sector is None and _has_lost_symmetry(start, model):
        start = None
    if start is not None and not isinstance(start, Ground):
        start = checked_product(start, model.sites)  # before a larger cutoff changes what is "full"
    if orthogonal_to:  # they have fixed the cutoff
        return _at_cutoff(model, goal, orthogonal_to, start, resources)
    (found, *_), failure = at_ample_cutoff(
        with_room_for(checked_model(model), checked_sector(goal.sector)),
        lambda model: _at_cutoff(model, goal, (), start, resources).members,
        resources,
    )
    if failure:
        raise NotConverged(failure, found)
    return found


def _at_cutoff(
    model: Model, goal: Goal, orthogonal_to: Sequence[Ground], start: object, resources: Resources
) -> Ground:
    if isinstance(start, Ground) and 0 < open_cutoff(start.model) < open_cutoff(model):
        goal, start = replace(goal, sector=goal.sector or _inherited(start)), None
    first: Solved | Product | None = start.solved if isinstance(start, Ground) else None
    if first is None and start is not None:
        first = checked_product(start, model.sites)
    avoid = [
        member
        for other in orthogonal_to
        for member in (other.solved, *other.partners)
        if member.engine.target == other.solved.engine.target  # others are orthogonal anyway
    ]

    def in_order(order: object) -> Problem:
        size = 1 if goal.bond_dim is None else goal.bond_dim
        arguments = size, goal.sector, goal.seed, goal.max_sweeps, order, resources, avoid, first
        problem = posed(model, *arguments)
        return replace(problem, bond_dim=first_size(problem, goal, first))

    is_asked = isinstance(goal.order, str) and goal.order == "auto"
    problem = in_order(None if is_asked else goal.order)
    reserve_memory(problem.engine, goal.bond_dim or problem.bond_dim, resources)
    has_own_order = avoid or isinstance(first, Solved)
    is_mended = isinstance(start, Ground) and start.findings.is_mended and goal.order is None
    if (is_asked or (goal.order is None and goal.checks)) and not has_own_order:
        stretch = float("inf") if is_asked else _SHORTER
        orders = promising_orders(definition(model).terms, len(model.sites), stretch)
        problem = easiest([problem, *map(in_order, orders)], is_asked)
        is_mended = problem.engine.reduced.is_reordered and not is_asked

    problem, named = _named(problem, goal.sector, start if isinstance(start, Ground) else first)
    _check_filling(problem, named)
    if isinstance(first, Solved) and not is_lowest(goal.sector):
        own = first.engine.reduced.sector
        if any(not is_lowest(value) and own.get(key) != value for key, value in named.items()):
            problem.check_fit(first, "start")
    scope = scope_of(problem.engine.reduced, named, goal.checks)
    return lowest_states(problem, scope, goal, first, is_mended)


def _named(
    problem: Problem, sector: Asked, start: Ground | Solved | Product | None
) -> tuple[Problem, dict[str, object]]:
    """The states that are given name the quantum numbers that `sector` leaves open."""
    named = checked_sector(dict.fromkeys(problem.sector, LOWEST) if is_lowest(sector) else sector)
    if problem.avoid:
        if any(map(is_lowest, named.values())):
            raise ValueError("orthogonal_to fixes the sector, so it cannot be 'lowest'")
        return problem, dict(problem.sector)
    if isinstance(start, Ground) and sector is None:
        return problem, dict(_inherited(start))
    if isinstance(start, Sequence):
        own = sector_of(start, problem.engine.reduced)
        numbers = {key: value for key, value in named.items() if not is_lowest(value)}
        return problem.in_sector(own | numbers), own | named
    return problem, dict(named)


def _has_lost_symmetry(start: Ground, model: Model) -> bool:
    """As when a scan turns on a field. The tensors of the earlier state are then of no use."""
    if start.model.sites != model.sites:
        return False
    try:
        reduce_model(model, start.engine.reduced.sector)
    except ValueError:
        return True
    return False


def _inherited(start: Ground) -> dict[str, float | str]:
    """What the earlier search varied is varied again."""
    sector, compared = start.solved.engine.reduced.sector, start.findings.compared
    return {key: LOWEST if key in compared else value for key, value in sector.items()}


def _check_filling(problem: Problem, named: dict[str, object]) -> None:
    """Half filling is no default if H holds a chemical potential that prefers another."""
    model, reduced = problem.model, problem.engine.reduced
    numbers = [("N", False)] * reduced.group.fermions
    numbers += [(boson_key(model.sites), True)] * reduced.group.bosons
    for key, of_bosons in numbers:
        if key in named or not has_chemical_potential(model, of_bosons):
            continue
        scope = scope_of(reduced, named | {key: LOWEST}, searches_spin=True)
        sized, is_mirrored = replace(problem, bond_dim=_FILLING_SIZE), reversal_of(model, reduced)
        survey, half = Survey(sized, scope, bool(is_mirrored), False), reduced.sector[key]
        with collecting():
            leader = survey.lowest()
        filled = [run for run in survey.runs if run.problem.sector[key] == half]
        if any(run is leader or (run.ties_with(leader) and run.is_sharp) for run in filled):
            continue
        raise ValueError(
            f"the particle number is ambiguous: half filling is {key} = {half}, but the terms hold "
            f"a chemical potential, and {key} = {leader.problem.sector[key]} lies lower; name it, "
            f"as in sector={{'{key}': {half}}}, or pass sector='lowest' for the lowest state of all"
        )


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

    >>> state = ts.ground_state(ts.models.xxz(ts.Chain(8), h=3.0))
    >>> state.sector, round(state.energy, 6)
    ({'Sz': 4}, -10.25)
    """
    others = orthogonal_to if isinstance(orthogonal_to, Sequence) else [orthogonal_to]
    try:
        found = find_ground(
            model,
            Goal(bond_dim, sector, seed, max_sweeps, target_variance, order, average, checks),
            [ground_of(other, "each of orthogonal_to") for other in others],
            ground_of(start, "start") if isinstance(start, PublicState) else start,
            checked_resources(resources),
        )
    except NotConverged as failure:
        raise NotConverged(str(failure), GroundState(failure.result)) from None
    for message in found.warnings:
        warn(message)
    return GroundState(found)


def ground_of(state: object, name: str = "state") -> Ground:
    inner = checked_state(state, name)
    if not isinstance(inner, Ground):
        raise ValueError(f"{name} must be a result of ground_state(...), not a thermal state")
    return inner
