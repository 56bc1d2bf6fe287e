"""Other states of the same sector: lower ones, close ones, and degenerate ones."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from tanspec._states.effort import allowance
from tanspec._states.engine import TRIVIAL
from tanspec._states.run import LEAST_SWEEPS, Problem, Run
from tanspec._states.search import converge
from tanspec._states.solved import Solved
from tanspec._states.starts import transfers

_ATTEMPTS = 8  # about every second one finds the other vacuum, and the rest a local excitation
_GAPLESS = 40.0  # the sites times the gap of a critical chain, 2 pi v x, stay below this


def closest_rival(known: Run, found: Sequence[Solved], posed: Problem | None = None) -> Run:
    """The lowest run orthogonal to the states `found`.

    It is in the sector of `posed`, by default that of the finished run `known`.
    """
    posed = posed or known.problem
    problem = replace(posed, avoid=(*posed.avoid, *found))
    allowed = allowance(known.work, known.is_entangled, problem.is_plain)
    starts = [(0, TRIVIAL)]
    if known.is_sharp and not problem.is_whole:
        starts += [(0, transfer) for transfer in transfers(problem.engine.reduced)]
        starts += [(attempt, TRIVIAL) for attempt in range(1, _ATTEMPTS)]
    runs: list[Run] = []
    for attempt, transfer in starts:
        if attempt:
            gap = min(run.energy for run in runs) - known.energy
            is_gapless = known.is_entangled and gap * len(problem.model.sites) < _GAPLESS
            if sum(run.work for run in runs) > allowed or (problem.is_plain and is_gapless):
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
