"""The period that a state of given densities needs. Small states of several periods compete."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import count, cycle, islice, product

from tanspec._model.hamiltonian import Hamiltonian
from tanspec._model.model import Model
from tanspec._model.symmetry import abelian_symmetry
from tanspec._states.lowest import Goal
from tanspec._states.uniform.period import LONGEST, Period
from tanspec._states.uniform.vumps import FIRST_SIZE, Run

TRIAL_STEPS = 24  # a period that fits has settled by then
HOPELESS = 3.0  # errors, by which a state that will catch up may lie too high
_SURVEY_SIZE = 32  # the largest at which rivals are compared
_TRIED_CELLS = 4  # longer orders are rare, and are tried only if these fail or the terms are longer
_MOST_CELLS = 12
_HANDICAP = 0.3  # of the error; a longer period that gains less only mends the truncation
_ORDERED = 1e-7  # a variance this small at the first size shows an order, which may have rivals
_RESTARTS = 12  # each finds the better of two vacua about every second time
TIE = 1e-12

Densities = Mapping[int, Fraction]  # by slot of a sector: the label of one cell
_Entrant = tuple[Period, bool]  # and whether a spin 1/2 crosses its bonds


def survey_size(goal: Goal) -> int:
    return min(_SURVEY_SIZE, goal.bond_dim or _SURVEY_SIZE)


def best_period(
    model: Model, hamiltonian: Hamiltonian, densities: Densities, goal: Goal
) -> Run | None:
    """None if the sites cannot hold these densities."""
    entrants, seeds, largest = (
        _entrants(model, hamiltonian, densities),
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
        cells, moments = alike[0][0].cells, _leader(runs).moments
        is_needed = not moments.is_settled or (moments.variance < _ORDERED and cells <= 2 * reach)
        if cells > (max(_MOST_CELLS, 2 * shortest.cells) if is_needed else _TRIED_CELLS):
            break
        runs += [started(*each) for each in alike]
    if goal.checks and (leader := _leader(runs)).moments.variance < _ORDERED:
        again = islice(cycle([runs[0], leader]), _RESTARTS)
        runs += [started(run.period, run.has_half_spin) for run in again]
    while len(runs := _contenders(runs)) > 1 and runs[0].size < largest:
        for run in runs:
            run.resize(min(2 * run.size, largest), TRIAL_STEPS)
    return _leader(runs)


def _entrants(
    model: Model, hamiltonian: Hamiltonian, densities: Densities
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
        if all((cells * density).denominator == 1 for density in own)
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


def _contenders(runs: list[Run]) -> list[Run]:
    """The leader, and the shorter periods that may yet catch up with it."""
    leader = _leader(runs)

    def may_win(run: Run) -> bool:
        is_near = run.moments.is_settled and run.floor(HOPELESS) < leader.moments.energy
        return is_near and len(run.period) < len(leader.period)

    return [run for run in runs if run is leader or may_win(run)]
