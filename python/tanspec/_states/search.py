"""One DMRG run, from its start to the filled bases."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from tanspec import _checks
from tanspec._checks import MAX_BOND_DIM
from tanspec._files.checkpoints import NO_CHECKPOINT, Checkpoint, digest
from tanspec._mpo.model import Model, checked_model, definition
from tanspec._mpo.reduced import reduce_model
from tanspec._mpo.sectors import Asked
from tanspec._progress import Progress
from tanspec._resources import Resources, checkpoint_in
from tanspec._states.effort import is_plain
from tanspec._states.engine import Engine, checksum, pack, pack_bases
from tanspec._states.flipping import flipped, reversal_of
from tanspec._states.race import race
from tanspec._states.run import Problem, Run, reserve_memory
from tanspec._states.schedule import Schedule
from tanspec._states.solved import Solved, Summary
from tanspec._states.starts import Product, product_start
from tanspec._warnings import warn

DEFAULT_SWEEPS, MAX_SWEEPS = 400, 100_000
_KEY = "dmrg"

Start = Solved | Run | Product | None


def search(
    model: Model,
    bond_dim: int,
    sector: Asked,
    seed: int,
    *,
    orthogonal_to: Sequence[Solved] = (),
    start: Solved | None = None,
    order: object = None,
    resources: Resources,
) -> Solved:
    """The lowest state of one sector, with no verdict on it."""
    problem = posed(
        model, bond_dim, sector, seed, DEFAULT_SWEEPS, order, resources, orthogonal_to, start
    )
    return converge(problem, start)[1]


def posed(
    model: Model,
    bond_dim: int,
    sector: Asked,
    seed: int,
    max_sweeps: int,
    order: object,
    resources: Resources,
    orthogonal_to: Sequence[Solved],
    start: Solved | Product | None,
) -> Problem:
    """Checks the arguments. The states that are given set the default sector and order."""
    model = copy.copy(checked_model(model))
    bond_dim = _checks.integer("bond_dim", bond_dim, 1, MAX_BOND_DIM)
    seed = _checks.integer("seed", seed, 0, 2**63 - 1)
    max_sweeps = _checks.integer("max_sweeps", max_sweeps, 3, MAX_SWEEPS)
    given = [each.engine.reduced for each in (start, *orthogonal_to) if isinstance(each, Solved)]
    if sector is None and given:
        sector = given[0].sector
    if order is None and given and given[0].sites == model.sites:
        order = given[0].order
    reduced = reduce_model(model, sector, order)
    is_complex = any(each.is_complex for each in (reduced, *given)) or (
        isinstance(start, Sequence) and any(map(np.iscomplexobj, start))
    )
    engine = Engine(replace(reduced, is_complex=is_complex))
    plain, avoid = is_plain(model, reduced), tuple(orthogonal_to)
    problem = Problem(model, engine, bond_dim, seed, max_sweeps, resources, plain, avoid)
    for other in orthogonal_to:
        problem.check_fit(other, "a state of orthogonal_to")
    return problem


def resized(members: Sequence[Solved], bond_dim: int, resources: Resources) -> list[Solved]:
    """Degenerate states at another size. Those with reversed spins are mirrored again."""
    found: list[Solved] = []
    for start in members:
        reduced = start.engine.reduced
        sector = reduced.sector
        alike = [each for each in found if each.engine.reduced.sector == sector]
        mirror = sector | {"Sz": -sector.get("Sz", 0)}
        images = [each for each in found if each.engine.reduced.sector == mirror != sector]
        if len(images) > len(alike) and (reversal := reversal_of(start.model, reduced)):
            found.append(flipped(images[len(alike)], reversal))
            continue
        solved = search(
            *(start.model, bond_dim, None, start.summary.seed),
            orthogonal_to=alike,
            start=start,
            resources=resources,
        )
        solved.summary = replace(solved.summary, is_excited=False)
        found.append(solved)
    return found


def converge(problem: Problem, start: Start, races: bool = True) -> tuple[Run, Solved]:
    """Saves after each sweep, and goes on from the last one saved."""
    engine = problem.engine
    reserve_memory(engine, problem.bond_dim, problem.resources)
    checkpoint = _checkpoint_for(problem, start, races)
    run = _resumed(problem, checkpoint) or _begun(problem, start, races)
    _sweep(run, checkpoint)
    schedule = run.schedule
    if schedule.overlap > 0.5:
        raise ValueError(
            "no state orthogonal to those given was found; the sector holds no more states, "
            "or bond_dim is too small for the next one"
        )
    if schedule.overlap > 1e-6:
        warn(f"the state keeps a weight of {schedule.overlap:.1e} in those given; raise bond_dim")
    if not schedule.converged:
        warn(f"DMRG has not converged in {schedule.sweeps} sweeps; raise max_sweeps")
    summary = Summary(
        energy=engine.energy(run.energy - problem.penalty * schedule.overlap),
        bond_dim=problem.bond_dim,
        discarded_weight=schedule.discarded_weight,
        converged=schedule.converged,
        sweeps=schedule.sweeps,
        seed=problem.seed,
        is_excited=bool(problem.avoid),
    )
    # The very same bases must come back, since the checkpoints of spectra go by their checksum.
    if (filled := checkpoint.load("bases")) is not None:
        bases = engine.unpack_bases(filled)
    else:
        bases = run.solver.filled_bases(problem.bond_dim, schedule.next_seed())
        if checkpoint.active:
            checkpoint.save("bases", pack_bases(bases))
    run.pause()
    return run, Solved(problem.model, engine, bases, summary)


def _checkpoint_for(problem: Problem, start: Start, races: bool) -> Checkpoint:
    if problem.resources.checkpoint is None:
        return NO_CHECKPOINT
    reduced, origin = problem.engine.reduced, object()
    if isinstance(start, Solved):
        origin = checksum(start.bases)
    elif isinstance(start, Run):
        origin = f"{start.energy:.8g}"  # without the digits that depend on the threads
    else:
        origin = start and [vector.tolist() for vector in start]
    system = reduced.sites, reduced.order, definition(problem.model).terms, reduced.group
    states = [checksum(state.bases) for state in problem.avoid], origin, races
    name = digest(system, reduced.sector, problem.schedule(), states)
    return checkpoint_in(problem.resources, "state-" + name)


def _resumed(problem: Problem, checkpoint: Checkpoint) -> Run | None:
    if (saved := checkpoint.load(_KEY)) is None:
        return None
    schedule = Schedule(**{**saved["schedule"], "energies": list(saved["schedule"]["energies"])})
    mirrored = bool(saved["mirrored"])
    run = Run(problem, schedule, problem.engine.unpack(saved["state"], mirrored), mirrored)
    run.stages = {int(size): energy for size, energy in saved.get("stages", {}).items()}
    return run


def _begun(problem: Problem, start: Start, races: bool) -> Run:
    schedule = problem.schedule()
    if isinstance(start, Solved):
        problem.check_fit(start, "start")
        is_same_problem = definition(start.model).terms == definition(problem.model).terms
        begin = (
            schedule.start_from if is_same_problem and not problem.avoid else schedule.start_above
        )
        begin(max(start.bond_dims, default=1))
        return Run(problem, schedule, problem.tensors_of(start))
    if isinstance(start, Run):
        schedule.start_from(int(start.schedule.rank / 1.2))
        run = Run(problem, schedule, *start.state())
        run.stages = dict(start.stages)
        return run
    schedule.start_above(0)
    if start is not None:
        return Run(problem, schedule, product_start(problem.engine, start))
    run = Run.at_random(problem, schedule)
    return race(run) if races else run


def _sweep(run: Run, checkpoint: Checkpoint) -> None:
    schedule, engine = run.schedule, run.problem.engine
    with Progress("DMRG", None, "sweep", schedule.sweeps) as progress:
        while not schedule.finished:
            report = run.sweep()
            if checkpoint.active:
                state, mirrored = run.state()
                numbers = asdict(schedule) | {"energies": np.array(schedule.energies, dtype=float)}
                record = {"schedule": numbers, "state": pack(state), "mirrored": mirrored}
                stages = {str(size): energy for size, energy in run.stages.items()}
                checkpoint.save(_KEY, record | {"stages": stages})
            progress.advance(
                f"E = {engine.energy(report.energy):.12g}, {report.rank} multiplets, "
                f"discarded {report.discarded_weight:.1e}, {report.products} products"
            )
