"""The search for the lowest states. The state grows until it is accurate and its rivals are told.

Energies here are in the core's units.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from tanspec._model.couplings import weakest_link
from tanspec._model.sectors import Asked, checked_sector, is_lowest, shown_sector
from tanspec._runtime import checks as _checks
from tanspec._runtime.reporting import NotConverged, collecting, warn
from tanspec._runtime.resources import TooLargeError
from tanspec._states.dmrg import (
    DEFAULT_SWEEPS,
    LEAST_SWEEPS,
    TIE,
    Problem,
    Run,
    Start,
    converge,
    found_again,
    reserve_memory,
)
from tanspec._states.engine import TRIVIAL
from tanspec._states.flipping import flipped, reversal_of
from tanspec._states.ground import Ground
from tanspec._states.quality import admixture, variance_of, warn_if_poor
from tanspec._states.schedule import allowance, whole_size
from tanspec._states.solved import Findings, Solved
from tanspec._states.starts import transfers
from tanspec._states.survey import Scope, Survey

_ATTEMPTS = 8  # about every second one finds the other vacuum, and the rest a local excitation
_GAPLESS = 40.0  # the sites times the gap of a critical chain, 2 pi v x, stay below this

_FIRST_SIZE = 16  # below, a sweep costs only its planning
_CHEAP_SIZE = 256  # up to here, a state grows to be exact, or to tell two levels apart
LARGEST_SIZE = 2048  # beyond, a run takes hours, which the user should choose
# The variance per site that is needed: local averages are then right to about 0.1%, and the
# energy's error is small beside the gap of a critical chain, which keeps correlations right.
_NEEDED, _NEEDED_TIMES_SITES_SQUARED = 1e-4, 0.05
_CHEAP = 1e-7  # the variance per site at which _FIRST_SIZE will do on _CHEAP_LENGTH sites
_CHEAP_LENGTH = 32
_VARIANCE_PER_WEIGHT = 10.0  # the two-site variance misses what long-range terms lose
_PURE = 1e-3  # the share of a close level that a state may hold
_EQUAL = 10 * TIE  # levels that tie at this accuracy are degenerate
_SPLITTING = 1e-2  # of g² / sites: the least by which a link g splits levels
_MAX_ESCAPES = 8  # from one local minimum to a lower one
MAX_MEMBERS = 32  # each costs a DMRG run, and its share of every spectrum
_RESTARTED = 64  # a smaller probe is cheaper to repeat than to trust


def closest_rival(known: Run, found: Sequence[Solved], posed: Problem | None = None) -> Run:
    """The lowest run orthogonal to the states `found`.

    It is in the sector of `posed`, by default that of the finished run `known`.
    """
    posed = posed or known.problem
    problem = replace(posed, avoid=(*posed.avoid, *found))
    allowed = allowance(known.work, known.is_entangled)
    starts = [(0, TRIVIAL)]
    if known.is_sharp and not problem.is_whole:
        starts += [(0, transfer) for transfer in transfers(problem.engine.reduced)]
        starts += [(attempt, TRIVIAL) for attempt in range(1, _ATTEMPTS)]
    runs: list[Run] = []
    for attempt, transfer in starts:
        gap = min((run.energy for run in runs), default=math.inf) - known.energy
        is_gapless = known.is_entangled and gap * len(problem.model.sites) < _GAPLESS
        is_spent = attempt and sum(run.work for run in runs) > allowed
        if is_spent or (problem.is_plain and is_gapless):  # a uniform liquid has one vacuum
            break
        runs.append(run := Run.probe(problem, attempt, transfer))
        while not run.is_done and (run.schedule.age < LEAST_SWEEPS or _is_open(run, known)):
            run.sweep()
        run.pause()
        if not known.beats(run):
            break
    return min(runs, key=lambda run: run.energy)


def partners_of(known: Run, solved: Solved, rival: Run, tied: Sequence[Run]) -> Iterator[Solved]:
    """The states that tie with `solved`: from `rival` on in its sector, and in those of `tied`."""
    for run in (rival, *tied):
        alike, posed = ([solved], known.problem) if run is rival else ([], run.problem)
        while run.is_done and not known.beats(run):
            partner = converge(replace(run.problem, bond_dim=known.problem.bond_dim), run)[1]
            partner.summary = replace(partner.summary, is_excited=solved.summary.is_excited)
            alike.append(partner)
            yield partner
            run = closest_rival(known, alike, posed)


def _is_open(run: Run, known: Run) -> bool:
    """Whether the gap is not yet known to a half. A rough state has no levels to tell apart."""
    is_clear = run.energy + known.ceiling < 2 * run.floor or run.is_below(known)
    return known.is_sharp and not is_clear


@dataclass(frozen=True)
class Goal:
    """The options of `ground_state`."""

    bond_dim: int | None
    sector: Asked
    seed: int
    max_sweeps: int
    target_variance: float | None = None
    order: object = None
    average: bool | None = None
    checks: bool = True

    def __post_init__(self) -> None:
        _checks.boolean("checks", self.checks)
        if self.average is not None:
            _checks.boolean("average", self.average)
        if self.target_variance is not None:
            _checks.positive_real("target_variance", self.target_variance)

    @property
    def is_sized(self) -> bool:
        """Whether the user has fixed the size of the state."""
        return self.bond_dim is not None and self.target_variance is None


def first_size(problem: Problem, goal: Goal, start: object) -> int:
    if goal.is_sized:
        return problem.bond_dim
    size = start.summary.bond_dim if isinstance(start, Solved) else _FIRST_SIZE
    if goal.target_variance is None and whole_size(problem.engine.reduced) <= _CHEAP_SIZE:
        size = max(size, _CHEAP_SIZE)
    return min(size, goal.bond_dim or size)


def lowest_states(
    problem: Problem, scope: Scope, goal: Goal, start: Start, is_mended: bool
) -> Ground:
    is_chosen = bool(problem.avoid) or isinstance(start, Sequence)  # as one of several
    search = _Search(problem, scope, goal, is_chosen)
    with collecting() as messages:
        solved, *partners = search.members(start)
    energies = tuple(search.survey.energies())
    findings = Findings(tuple(dict.fromkeys(messages)), energies, search.gap, is_mended)
    found = Ground(solved, None, partners, findings)
    if search.failure:
        raise NotConverged(search.failure, found)
    return found


class _Search:
    run: Run
    solved: Solved
    rival: Run | None = None  # the next state of the sector

    def __init__(self, problem: Problem, scope: Scope, goal: Goal, is_chosen: bool) -> None:
        self.problem, self.scope, self._is_average_asked = problem, scope, bool(goal.average)
        if goal.average is None:
            goal = replace(goal, average=goal.checks and not is_chosen)
        self.goal = goal
        is_free = "Sz" in scope.searched
        self.reversal = reversal_of(problem.model, problem.engine.reduced) if is_free else None
        is_asked = any(map(is_lowest, [goal.sector, *checked_sector(goal.sector).values()]))
        self.survey = Survey(problem, scope, bool(self.reversal), is_asked or problem.is_whole)
        self.gap, self.failure = math.inf, ""
        self._doubts: list[str] = []  # of the last DMRG run
        self._errors: dict[int, float] = {}  # by size

    def members(self, start: Start) -> list[Solved]:
        """The lowest state, and its partners if they are averaged over."""
        problem = self.problem
        if self.scope.searched:
            leader = self.survey.lowest()
            own = start.engine.reduced.sector if isinstance(start, Solved) else problem.sector
            if start is None or own != leader.problem.sector:
                is_worth_keeping = not problem.is_plain or leader.schedule.rank >= _RESTARTED
                start = leader if is_worth_keeping else None
            problem = leader.problem
        self._converge(problem, start)
        while fault := self._inaccuracy() or self._undecided():
            if not self._grow():
                self.failure = fault
                break
        if self.goal.is_sized and self.failure:  # the user's size may hide what it will
            warn(self.failure)
            self.failure, members = "", [self._lowest_of_close()]
        else:
            members = [self.solved] if self.failure else self._degenerate()
        if self.goal.average and self.reversal:
            turned = [each for each in members if each.engine.reduced.sector["Sz"]]
            members += [flipped(each, self.reversal) for each in turned]
        return self._at_named_size(members)

    def _converge(self, problem: Problem, start: Start) -> None:
        with collecting() as self._doubts:
            self.run, self.solved = converge(problem, start, self.goal.checks)
        self.survey.enter(self.run)
        self.rival = None

    def _grow(self) -> bool:
        goal, size = self.goal, self.run.problem.bond_dim
        limit = _CHEAP_SIZE if goal.is_sized else goal.bond_dim or LARGEST_SIZE
        if size >= limit or (goal.is_sized and size > limit / 2) or self._is_hopeless(limit):
            return False
        size = min(2 * size, limit)
        try:
            reserve_memory(self.problem.engine, size, self.problem.resources)
        except TooLargeError:
            return False
        problem = replace(self.run.problem, bond_dim=size)
        self.solved.forget_tangent()
        self.survey.enlarge(size)
        self._converge(problem, self.solved)
        return True

    def _inaccuracy(self) -> str:
        """Why the state is too small, if it is."""
        if self.goal.is_sized:
            return ""
        problem, schedule = self.run.problem, self.run.schedule
        size, sites, unit = problem.bond_dim, len(problem.model.sites), problem.engine.scale**2
        variance = variance_of(self.solved, problem.resources)
        if (target := self.goal.target_variance) is None:
            variance = max(
                variance, _VARIANCE_PER_WEIGHT * sites * schedule.discarded_weight * unit
            )
            cheap = _CHEAP * (size * min(sites / _CHEAP_LENGTH, 1) / _FIRST_SIZE) ** 3
            target = sites * unit * min(self._needed, cheap if size < _CHEAP_SIZE else math.inf)
        self._errors[size] = variance / target
        is_stalled = schedule.has_crept and schedule.rank >= size and size < _CHEAP_SIZE
        if variance <= target and not (is_stalled and self.goal.target_variance is None):
            return ""
        return (
            f"the ground state has the variance {variance:.1e} at {size} multiplets, and "
            f"{target:.1e} is out of reach; name a bond_dim"
            f"{' that is larger' if self.goal.bond_dim else ' to accept its accuracy'}"
        )

    @property
    def _needed(self) -> float:
        return min(_NEEDED, _NEEDED_TIMES_SITES_SQUARED / len(self.problem.model.sites) ** 2)

    def _is_hopeless(self, limit: int) -> bool:
        """Whether the variance would miss its target even if it fell ever faster."""
        size = self.run.problem.bond_dim
        if size < _CHEAP_SIZE or not {size, size // 2} <= self._errors.keys():
            return False
        error, gain = self._errors[size], max(self._errors[size // 2] / self._errors[size], 1.0)
        while size < limit:
            size, gain = 2 * size, 1.3 * gain
            error /= gain
        return error > 1

    def _undecided(self) -> str:
        """Follows all rivals. Tells what the truncation still hides, if anything."""
        goal, self.gap = self.goal, math.inf  # a smaller state may have split equal levels
        # A run that does not converge in the usual sweeps often has a close rival.
        is_cut_short = goal.max_sweeps < DEFAULT_SWEEPS and not self.run.schedule.converged
        if is_cut_short or not (goal.checks or goal.average or self.scope.searched):
            return ""
        for _ in range(_MAX_ESCAPES):
            lower = self.survey.challenge(self.run) if self.scope.searched else None
            if lower is None and (goal.checks or goal.average):
                self.rival = closest_rival(self.run, [self.solved])
                lower = self.rival if self.rival.is_below(self.run) else None
            if lower is None:
                break
            self._converge(replace(self.run.problem, engine=lower.problem.engine), lower)
            if fault := self._inaccuracy():
                return fault
        else:
            return "ever lower local minima turn up, so this may be one too; try other starts"
        if self.problem.avoid:  # it cannot grow without the states below it
            return ""
        if close := self._close():
            return "" if self._are_equal(close) else self._hidden(close[0])
        self._measure_gap(self.rival)
        is_impure = not goal.is_sized and admixture(self.solved, self.gap) > _PURE
        return self._hidden(self.rival) if self.rival and is_impure else ""

    def _close(self) -> list[Run]:
        """A rival that seems to gain on the state, but is not yet below it, counts too."""
        run, rival = self.run, self.rival
        own = [rival] if rival and rival.is_done and run.is_sharp and not run.beats(rival) else []
        return own + [each for each in self.survey.runs if each is not run and each.ties_with(run)]

    def _are_equal(self, close: list[Run]) -> bool:
        """Critical states never get exact. But only a weak link splits levels by very little."""
        blur = max(each.schedule.uncertainty for each in (self.run, *close))
        if blur <= _EQUAL or self.run.problem.bond_dim <= _CHEAP_SIZE / 2:
            return blur <= _EQUAL
        if self.goal.is_sized and self._is_average_asked:
            return self.run.is_sharp
        link = min(weakest_link(self.problem.model) / self.problem.engine.scale, 1.0)
        return blur <= _SPLITTING * link**2 / len(self.problem.model.sites)

    def _hidden(self, other: Run) -> str:
        own, size = self.run.problem.sector, self.run.problem.bond_dim
        if other.problem.sector == own:
            return (
                f"at {size} multiplets, truncation hides how the two lowest states differ; "
                "name a larger bond_dim"
            )
        return (
            f"at {size} multiplets, truncation hides whether the sector "
            f"{shown_sector(other.problem.sector)} lies below {shown_sector(own)}; name the sector"
        )

    def _measure_gap(self, rival: Run | None) -> None:
        if rival is not None and rival.schedule.overlap < 0.5 and self.run.is_sharp:
            self.gap = max(rival.energy - self.run.energy, TIE) * self.problem.engine.scale

    def _lowest_of_close(self) -> Solved:
        self._measure_gap(self.rival)
        lowest = self.survey.runs[0]
        if lowest is not self.run and lowest.is_done:
            self._converge(lowest.problem, lowest)
        return self.solved

    def _degenerate(self) -> list[Solved]:
        if not (self.goal.average and self.rival and self.run.is_sharp):
            return [self.solved]
        tied = [each for each in self._close() if each is not self.rival]
        partners = list(islice(partners_of(self.run, self.solved, self.rival, tied), MAX_MEMBERS))
        if len(partners) == MAX_MEMBERS:
            self.failure = (
                f"more than {MAX_MEMBERS} states are degenerate; lift the degeneracy with a small "
                "term, or pass average=False for any one of them"
            )
        return [self.solved, *partners[: MAX_MEMBERS - 1]]

    def _at_named_size(self, members: list[Solved]) -> list[Solved]:
        """Larger copies have decided between the rivals."""
        size = self.problem.bond_dim
        if self.goal.is_sized and members[0].summary.bond_dim != size:
            members = found_again(members, self.problem.model, size, self.problem.resources)
        else:
            for message in self._doubts:
                warn(message)
        if self.goal.checks and self.goal.is_sized:
            warn_if_poor(members[0], self.run, self.problem.resources)
        return members
