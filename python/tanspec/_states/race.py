"""Races at a small size: of starts, against local minima, and of orders of the sites."""

from dataclasses import replace

from tanspec._states.effort import allowance, sweep_work
from tanspec._states.run import TIE, Problem, Run
from tanspec._states.schedule import SMALLEST_STAGE

# A start finds the right one of two vacua of a gauge chain about once in three times.
_ENTRANTS = 8
_MOST_ENTRANTS, _CONFIRMATIONS = 24, 3  # more start until so many have reached the best energy
_RUGGED_EFFORT = 3  # times the usual work, once two have ended far apart
_FIRST_SWEEPS, _LATER_SWEEPS = 4, 3  # between the rounds, each of which drops the worse half
_TRIAL_SIZE, _TRIAL_SWEEPS = 32, 10  # for each order; a bad one is far behind by then
_HARMLESS = 1e-7  # of the energy, per site: an order that loses no more needs no mending
_ENTANGLED = 5e-6  # the discarded weight of the first stage
_FULL_SWEEPS = 4  # what a whole run costs, in sweeps at its final size


def race(first: Run) -> Run:
    """The best of `first` and further runs like it."""
    problem = first.problem
    if problem.is_plain or problem.is_whole:
        return first
    first.advance(most=_FIRST_SWEEPS)
    main_work = _FULL_SWEEPS * sweep_work(problem.engine.reduced, problem.bond_dim)
    allowed = allowance(main_work, first.schedule.discarded_weight > _ENTANGLED)
    runs, before = [first], first.work

    def may_go_on(share: float) -> bool:
        is_rugged = len(runs) > 2 and _agreeing(runs[1:]) < len(runs) - 1
        spent = sum(run.work for run in runs) - before
        return spent < share * allowed * (_RUGGED_EFFORT if is_rugged else 1)

    while len(runs) < _ENTRANTS or _agreeing(runs) < _CONFIRMATIONS:
        if len(runs) == _MOST_ENTRANTS or not may_go_on(0.7):
            break
        runs.append(run := Run.probe(problem, len(runs) + 2))  # `first` may be attempt 0 or 1
        run.advance(most=_FIRST_SWEEPS)
    field = sorted(runs, key=lambda run: run.energy)
    while len(field) > 2 and may_go_on(1.0):
        field = [run for run in field[: (len(field) + 1) // 2] if not field[0].is_below(run)]
        for run in field:
            if run.schedule.stage_dim < 4 * SMALLEST_STAGE:
                run.advance(most=_LATER_SWEEPS)
        field.sort(key=lambda run: run.energy)
    return field[0]


def easiest(problems: list[Problem], is_asked: bool) -> Problem:
    """Of one problem in several orders, that whose energy gets lowest at a small size.

    Unless this `is_asked` for, the first stays if it is not plainly worse.
    """
    if len(problems) == 1 or problems[0].is_whole:
        return problems[0]
    trials = []
    for problem in problems:
        run = Run.probe(
            replace(problem, bond_dim=min(problem.bond_dim, _TRIAL_SIZE), is_plain=False)
        )
        while not run.is_done and run.schedule.sweeps < _TRIAL_SWEEPS:
            run.sweep()
        trials.append((problem.engine.energy(run.energy), run.schedule.truncation_error))
    lowest, error = min(trials)
    margin = TIE if is_asked else max(error, _HARMLESS * len(problems[0].model.sites))
    margin *= problems[0].engine.scale
    if trials[0][0] <= lowest + margin:
        return problems[0]
    return problems[trials.index((lowest, error))]


def _agreeing(runs: list[Run]) -> int:
    """How many are as low as the best, for all that their truncation lets one tell."""
    best = min(run.ceiling for run in runs)
    return sum(run.energy - run.schedule.truncation_error <= best for run in runs)
