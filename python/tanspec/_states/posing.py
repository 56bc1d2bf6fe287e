"""From the options of `ground_state` to the problem on a finite lattice that DMRG solves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from tanspec._model.couplings import has_chemical_potential
from tanspec._model.model import Model, checked_model, definition, on_sites
from tanspec._model.ordering import promising_orders
from tanspec._model.reduced import reduce_model
from tanspec._model.sectors import LOWEST, Asked, checked_sector, is_lowest
from tanspec._model.sites import as_given
from tanspec._model.symmetry import boson_key
from tanspec._runtime.reporting import NotConverged, collecting
from tanspec._runtime.resources import Resources
from tanspec._states.cutoffs import at_ample_cutoff, open_cutoff, with_room_for
from tanspec._states.dmrg import Problem, easiest, posed, reserve_memory
from tanspec._states.flipping import reversal_of
from tanspec._states.ground import Ground
from tanspec._states.lowest import Goal, first_size, lowest_states
from tanspec._states.solved import Solved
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
