"""From what the user asks for to a state with its verdict."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tanspec import _checks
from tanspec._files.checkpoints import Checkpoint
from tanspec._mpo.model import Model, checked_model, definition
from tanspec._mpo.ordering import promising_orders
from tanspec._mpo.sectors import LOWEST, Asked, checked_sector, is_lowest, shown_sector
from tanspec._resources import Resources
from tanspec._states.effort import allowance
from tanspec._states.findings import Findings
from tanspec._states.ground import Ground
from tanspec._states.quality import variance_of, warn_if_poor
from tanspec._states.race import easiest
from tanspec._states.rivals import closest_rival, degenerate_states
from tanspec._states.run import Problem, Run, reserve_memory
from tanspec._states.scope import Scope, scope_of
from tanspec._states.search import Start, converge, posed
from tanspec._states.solved import Solved
from tanspec._states.starts import Product, checked_product, sector_of
from tanspec._states.survey import Survey
from tanspec._warnings import collecting, warn

_FIRST_SIZE = 16  # on the way to a target
_MAX_ESCAPES = 8  # from one local minimum to a lower one


@dataclass(frozen=True)
class Goal:
    """The options of `ground_state`."""

    bond_dim: int
    sector: Asked
    seed: int
    max_sweeps: int
    target_variance: float | None = None
    order: object = None
    average: bool = False
    checks: bool = True

    def __post_init__(self) -> None:
        _checks.boolean("average", self.average)
        _checks.boolean("checks", self.checks)
        if self.target_variance is not None:
            _checks.positive_real("target_variance", self.target_variance)


def find_ground(
    model: Model,
    goal: Goal,
    orthogonal_to: Sequence[Ground],
    start: object,
    resources: Resources,
    checkpoint: Checkpoint | None = None,
) -> Ground:
    """`start` is a `Ground`, or a product state as the user gave it.

    `checkpoint` serves the first run, if its sector and size are known beforehand.
    """
    first = _checked_start(model, start)
    avoid = [
        member
        for other in orthogonal_to
        for member in (other.solved, *other.partners)
        if member.engine.target == other.solved.engine.target  # others are orthogonal anyway
    ]

    def in_order(order: object) -> Problem:
        sizes = goal.bond_dim, goal.sector, goal.seed, goal.max_sweeps
        return posed(model, *sizes, order, resources, avoid, first)

    is_automatic = isinstance(goal.order, str) and goal.order == "auto"
    problem = in_order(None if is_automatic else goal.order)
    reserve_memory(problem.engine, problem.bond_dim, resources)
    if is_automatic and not (avoid or isinstance(first, Solved)):  # these bring their own order
        orders = promising_orders(definition(model).terms, len(model.sites))
        problem, checkpoint = easiest([problem, *map(in_order, orders)]), None
    problem, scope = _scoped(problem, goal.sector, start if isinstance(start, Ground) else first)

    with collecting() as messages:
        finder = _Finder(goal, scope, Survey(problem), checkpoint)
        solved, *partners = finder.find(problem, first)
    findings = Findings(tuple(dict.fromkeys(messages)), tuple(finder.survey.energies()))
    for message in findings.warnings:
        warn(message)
    return Ground(solved, None, partners, findings)


def _scoped(
    problem: Problem, sector: Asked, start: Ground | Solved | Product | None
) -> tuple[Problem, Scope]:
    """The states that are given name the quantum numbers that `sector` leaves open."""
    named = checked_sector(sector)
    if is_lowest(sector):
        named = dict.fromkeys(problem.sector, LOWEST)
    inherits = isinstance(start, Ground) and sector is None
    if problem.avoid:
        if any(map(is_lowest, named.values())):
            raise ValueError("orthogonal_to fixes the sector, so it cannot be 'lowest'")
        named = dict(problem.sector)
    elif isinstance(start, Ground) and inherits:
        # What was open to doubt in the earlier search still is.
        named = {key: v for key, v in problem.sector.items() if key not in start.findings.compared}
    elif isinstance(start, Sequence):
        own = sector_of(start, problem.engine.reduced)
        numbers = {key: value for key, value in named.items() if not is_lowest(value)}
        problem, named = problem.in_sector(own | numbers), own | named
    return problem, scope_of(problem.engine.reduced, named, is_settled=inherits)


def _checked_start(model: Model, start: object) -> Solved | Product | None:
    if isinstance(start, Ground):
        return start.solved
    return None if start is None else checked_product(start, checked_model(model).sites)


@dataclass
class _Finder:
    goal: Goal
    scope: Scope
    survey: Survey
    checkpoint: Checkpoint | None

    def find(self, problem: Problem, start: Start) -> list[Solved]:
        """The state, and its partners if they are to be averaged over."""
        goal, scope, leader = self.goal, self.scope, None
        if scope.searched:
            leader = self.survey.lowest(scope.fixed, scope.searched)
            own = start.engine.reduced.sector if isinstance(start, Solved) else problem.sector
            problem, start = leader.problem, start if own == leader.problem.sector else None
        if scope.searched or goal.target_variance is not None:
            self.checkpoint = None

        for _ in range(_MAX_ESCAPES):
            with collecting() as doubts:
                run, solved = self._converge(problem, start)
            self.survey.enter(run)
            is_tried = (goal.checks or goal.average) and run.schedule.converged
            allowed = (
                math.inf
                if goal.average
                else allowance(run.work, run.is_entangled, problem.is_plain)
            )
            rival = closest_rival(run, [solved], allowed) if is_tried else None
            lower = [each for each in (leader, rival) if each and each.is_below(run)]
            if is_tried and not lower:
                self.survey.challenge(run, scope.named, scope.compared, allowed / 2)
                lower = [
                    each
                    for each in self.survey.runs
                    if each.is_below(run) and scope.admits(each.problem.engine.reduced)
                ]
            if not lower or not run.schedule.converged:
                break
            start, leader = min(lower, key=lambda each: each.energy), None
            problem = replace(run.problem, engine=start.problem.engine)
        else:
            warn("ever lower local minima turn up, so this may be one too; try other starts")
        for message in doubts:
            warn(message)
        return self._judged(run, solved, rival)

    def _converge(self, problem: Problem, start: Start) -> tuple[Run, Solved]:
        checkpoint, self.checkpoint = self.checkpoint, None
        target, limit = self.goal.target_variance, self.goal.bond_dim
        if target is None:
            return converge(problem, start, self.goal.checks, checkpoint)
        size = start.summary.bond_dim if isinstance(start, Solved) else _FIRST_SIZE
        while True:
            run, solved = converge(
                replace(problem, bond_dim=min(size, limit)), start, self.goal.checks
            )
            if (variance := variance_of(solved, problem.resources)) <= target:
                return run, solved
            if size >= limit:
                warn(
                    f"the variance is {variance:.1e} at the limit bond_dim={limit}, which misses "
                    f"the target of {target:.1e}; raise bond_dim"
                )
                return run, solved
            size, start = 2 * size, solved

    def _judged(self, run: Run, solved: Solved, rival: Run | None) -> list[Solved]:
        if self.goal.checks:
            warn_if_poor(run, solved)
        if rival is None:
            return [solved]
        others = [each for each in self.survey.runs if each is not run]
        if others and others[0].is_below(run):
            energy = run.problem.engine.energy(others[0].energy)
            warn(
                f"another sector lies lower: {shown_sector(others[0].problem.sector)} reaches "
                f"E = {energy:.10g}, and {shown_sector(run.problem.sector)} has "
                f"{solved.summary.energy:.10g}; pass sector='lowest' for the lowest state of all, "
                "'lowest' for one quantum number, or name the sector that you mean"
            )
            others = []
            if not self.goal.average:
                return [solved]
        tied = [each for each in others if each.ties_with(run)]
        close = [each for each in others if each.is_done and each.floor <= run.ceiling]
        if self.scope.searched and close and not tied:
            warn(
                f"truncation hides whether the sector {shown_sector(close[0].problem.sector)} "
                f"lies below {shown_sector(run.problem.sector)}; raise bond_dim"
            )
        if self.goal.average:
            return degenerate_states(run, solved, rival, tied)
        if tied or rival.ties_with(run):
            where = shown_sector(tied[0].problem.sector) if tied else "the same sector"
            warn(
                f"the state is degenerate: another one, in {where}, has the same energy within "
                "the accuracy reached, and spectra may depend on which was found; pass "
                "average=True to average over them"
            )
        return [solved]
