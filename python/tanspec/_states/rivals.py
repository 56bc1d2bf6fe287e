"""Other states of the same sector: lower ones, and degenerate ones."""

import math
from collections.abc import Sequence
from dataclasses import replace

from tanspec._states.run import Problem, Run
from tanspec._states.search import converge
from tanspec._states.solved import Solved
from tanspec._warnings import warn

MAX_MEMBERS = 32  # each costs a DMRG run, and its share of every spectrum
_ATTEMPTS = 8  # about every second one finds the other vacuum, and the rest a local excitation
_GAPLESS = 40.0  # the sites times the gap of a critical chain, 2 pi v x, stay below this


def closest_rival(
    known: Run, found: Sequence[Solved], allowed: float, posed: Problem | None = None
) -> Run:
    """The lowest run orthogonal to the states `found`, with the work `allowed`.

    It is in the sector of `posed`, by default that of the finished run `known`. A run stops once it
    is clearly above or below that.
    """
    posed = posed or known.problem
    problem = replace(posed, avoid=(*posed.avoid, *found))
    runs: list[Run] = []
    for attempt in range(1 if problem.is_whole else _ATTEMPTS):
        runs.append(run := Run.probe(problem, attempt))
        while run.may_rival(known, allowed - sum(each.work for each in runs)):
            run.sweep()
        run.pause()
        gap = run.energy - known.energy
        is_gapless = known.is_entangled and gap * len(problem.model.sites) < _GAPLESS
        is_spent = sum(each.work for each in runs) > allowed or not known.is_sharp
        if run.floor <= known.ceiling or is_spent or (problem.is_plain and is_gapless):
            break
    return min(runs, key=lambda run: run.energy)


def degenerate_states(known: Run, solved: Solved, rival: Run, tied: Sequence[Run]) -> list[Solved]:
    """`solved`, then its partners: from `rival` on in its own sector, and in those of `tied`."""
    if not known.is_sharp:
        warn("truncation hides which states are degenerate, so none are averaged; raise bond_dim")
    members = [solved]
    for run in (rival, *tied):
        alike, posed = ([solved], known.problem) if run is rival else ([], run.problem)
        while run.ties_with(known):
            if len(members) == MAX_MEMBERS:
                warn(
                    f"more than {MAX_MEMBERS} states are degenerate, and only so many are "
                    "averaged over; lift the degeneracy with a small term"
                )
                return members
            partner = converge(replace(run.problem, bond_dim=known.problem.bond_dim), run)[1]
            partner.summary = replace(partner.summary, is_excited=solved.summary.is_excited)
            alike.append(partner)
            members.append(partner)
            run = closest_rival(known, alike, math.inf, posed)
        if run.is_below(known):
            warn("a lower state turned up among the degenerate ones; try another seed")
    return members
