"""The period that a state of given densities needs. Small states of several periods compete."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import count, cycle, islice, product

from tanspec._model.hamiltonian import Hamiltonian
from tanspec._model.model import Model
from tanspec._model.symmetry import abelian_symmetry
from tanspec._states.engine import TRIVIAL
from tanspec._states.lowest import Goal
from tanspec._states.uniform.period import LONGEST, Period
from tanspec._states.uniform.state import Uniform
from tanspec._states.uniform.vumps import FIRST_SIZE, Run

TRIAL_STEPS = 24  # a period that fits has settled by then
HOPELESS = 3.0  # errors, by which a state that will catch up may lie too high
_SURVEY_SIZE = 32  # the largest at which rivals are compared
_TRIED_CELLS = 4  # longer orders are rare, and are tried only if these fail or the terms are longer
_MOST_CELLS = 12
_HANDICAP = 0.3  # of the error; a longer period that gains less only mends the truncation
_ORDERED = 1e-7  # a variance this small at the first size shows an order, which may have rivals
_RESTARTS = 12  # each finds the better of two vacua about every second time
_RIVALS = 3  # the lowest periods, which share the restarts
TIE = 1e-9  # a trial of a nearly classical state gets no closer to its energy

Densities = Mapping[int, Fraction]  # by slot of a sector: the label of one cell
_Entrant = tuple[Period, bool]  # and whether a spin 1/2 crosses its bonds


def survey_size(goal: Goal) -> int:
    return min(_SURVEY_SIZE, goal.bond_dim or _SURVEY_SIZE)


def best_period(
    model: Model, hamiltonian: Hamiltonian, densities: Densities, goal: Goal, cells: int = 0
) -> Run | None:
    """Of any number of `cells`, unless it is given. None if they cannot hold these densities."""
    entrants, seeds, largest = (
        _entrants(model, hamiltonian, densities, cells),
        count(goal.seed),
        survey_size(goal),
    )

    def started(period: Period, has_half_spin: bool) -> Run:
        run = Run.random(period, next(seeds), has_half_spin)
        run.resize(min(FIRST_SIZE, largest), TRIAL_STEPS)
        return run

    if not (runs := [started(*each) for each in next(entrants, [])]):
        return None
    shortest = runs[0].period
    reach = -(-shortest.mpo.reach // len(model.sites))
    for alike in entrants if goal.checks else ():
        length, moments = alike[0][0].cells, _leader(runs).moments
        is_needed = length <= 2 * reach or (moments.variance > _ORDERED and not moments.is_settled)
        if length > (max(_MOST_CELLS, 2 * shortest.cells) if is_needed else _TRIED_CELLS):
            break
        runs += [started(*each) for each in alike]
    if cells or (goal.checks and _has_traps(runs)):
        again = islice(cycle(_rivals(runs)), _RESTARTS)
        runs += [started(run.period, run.has_half_spin) for run in again]
    while len(runs := _contenders(runs)) > 1 and runs[0].size < largest:
        for run in runs:
            run.resize(min(2 * run.size, largest), TRIAL_STEPS)
    return _leader(runs)


def true_cells(state: Uniform) -> int:
    """Those of its order. A period that is too short holds a sum over the translates of it."""
    cells, order = state.period.cells, state.modes(TRIVIAL).order
    turns = Fraction(cmath.phase(order[0]) / math.tau if order else 0)
    return cells * turns.limit_denominator(max(state.bond_dim, 1)).denominator


def _entrants(
    model: Model, hamiltonian: Hamiltonian, densities: Densities, only: int
) -> Iterator[list[_Entrant]]:
    """Those of each number of cells that can hold the charges, by ascending length."""
    group, has_fermions = hamiltonian.symmetry, abelian_symmetry(model.sites).fermions
    used = group.fermions, group.sz, group.bosons
    own = [densities[slot] if is_used else Fraction() for slot, is_used in enumerate(used)]
    parities = (0, 1) if group.flips or (has_fermions and not group.fermions) else (0,)
    # An electron can take a spin 1/2 along, so that both kinds of bond are the same.
    halves = (False, True) if group.su2 and not has_fermions else (False,)
    whole = (
        cells
        for cells in range(1, max(LONGEST // len(model.sites), 2) + 1)
        if only in (0, cells) and all((cells * density).denominator == 1 for density in own)
    )
    for cells in islice(whole, _MOST_CELLS):
        fermions, twice_sz, bosons = (int(cells * density) for density in own)
        periods = [
            Period(model, hamiltonian, cells, (fermions + odd, twice_sz, bosons, 0))
            for odd in parities
        ]
        if found := [
            (each, half) for each, half in product(periods, halves) if each.first_bonds(half)
        ]:
            yield found


def _leader(runs: list[Run]) -> Run:
    """The shortest that is about as low as any, and if possible one that has settled."""
    best = min(runs, key=lambda run: run.moments.energy)
    near = [run for run in runs if run.moments.energy <= best.floor(-_HANDICAP) + TIE]
    return min(near, key=lambda run: (not run.moments.is_settled, len(run.period), run.multiplets))


def _may_win(run: Run, leader: Run) -> bool:
    """One that has not settled owes its variance to that, and must be about as low already."""
    if run.moments.is_settled:
        return run.floor(HOPELESS) < leader.moments.energy
    return run.moments.energy <= leader.floor(-HOPELESS) + TIE


def _has_traps(runs: list[Run]) -> bool:
    """Whether the state is nearly classical, or a run has come to rest in a false minimum."""
    best = _leader(runs).moments
    return best.variance < _ORDERED or any(
        run.moments.is_settled and run.floor(HOPELESS) > best.energy + TIE for run in runs
    )


def _rivals(runs: list[Run]) -> list[Run]:
    """Those that another start may improve. The leader's order may fit into fewer cells."""
    leader = _leader(runs)
    divisors = [
        run
        for run in runs
        if run is not leader and len(leader.period) % len(run.period) == 0
        if run.moments.is_settled or _may_win(run, leader)
    ]
    return [leader, *divisors, *sorted(runs, key=lambda run: run.moments.energy)[:_RIVALS]]


def _contenders(runs: list[Run]) -> list[Run]:
    """The leader, and the shorter periods that may yet catch up with it."""
    leader = _leader(runs)
    shorter = [run for run in runs if len(run.period) < len(leader.period)]
    return [leader, *(run for run in shorter if _may_win(run, leader))]
