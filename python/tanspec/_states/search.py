"""One DMRG run, from its start to the filled bases."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np

from tanspec import _checks
from tanspec._checks import MAX_BOND_DIM
from tanspec._files.checkpoints import NO_CHECKPOINT, Checkpoint, digest
from tanspec._mpo.model import Model, checked_model, definition
from tanspec._mpo.reduced import reduce_model
from tanspec._native import core
from tanspec._progress import Progress
from tanspec._resources import Budget, Resources, checkpoint_in
from tanspec._states.engine import Engine, checksum, pack, pack_bases
from tanspec._states.footprint import footprint
from tanspec._states.schedule import Schedule
from tanspec._states.solved import Solved, Summary
from tanspec._warnings import warn

MAX_SWEEPS = 100_000
_KEY = "dmrg"


def search(
    model: Model,
    bond_dim: int,
    sector: Mapping[str, float] | None,
    seed: int,
    *,
    orthogonal_to: Sequence[Solved] = (),
    start: Solved | None = None,
    max_sweeps: int = 400,
    resources: Resources,
    checkpoint: Checkpoint | None = None,
) -> Solved:
    """Saves after each sweep, and goes on from the last one saved."""
    model = copy.copy(checked_model(model))
    schedule = Schedule(
        bond_dim=_checks.integer("bond_dim", bond_dim, 1, MAX_BOND_DIM),
        length=len(model.sites),
        seed=_checks.integer("seed", seed, 0, 2**63 - 1),
        max_sweeps=_checks.integer("max_sweeps", max_sweeps, 3, MAX_SWEEPS),
    )
    given = [*orthogonal_to] if start is None else [start, *orthogonal_to]
    if sector is None and given:
        sector = given[0].engine.reduced.sector
    reduced = reduce_model(model, sector)
    is_complex = reduced.is_complex or any(state.engine.reduced.is_complex for state in given)
    engine = Engine(replace(reduced, is_complex=is_complex))
    avoid = [_in_engine(engine, other, "a state of orthogonal_to") for other in orthogonal_to]
    scratch = reserve_memory(engine, schedule.bond_dim, resources)
    if checkpoint is None and resources.checkpoint is not None:
        problem = model.sites, definition(model).terms, reduced.symmetry, reduced.sector, schedule
        states = len(orthogonal_to), [checksum(state.bases) for state in given]
        checkpoint = checkpoint_in(resources, "state-" + digest(problem, states))
    checkpoint = checkpoint or NO_CHECKPOINT

    mirrored, saved = False, checkpoint.load(_KEY)
    if saved is not None:
        schedule = Schedule(
            **{**saved["schedule"], "energies": list(saved["schedule"]["energies"])}
        )
        mirrored = bool(saved["mirrored"])
        first = engine.unpack(saved["state"], mirrored)
    elif start is not None:
        first = _in_engine(engine, start, "start")
        is_same_problem = (
            definition(start.model).terms == definition(model).terms and not orthogonal_to
        )
        reached = max(start.bond_dims, default=1)
        (schedule.start_from if is_same_problem else schedule.start_above)(reached)
    else:
        first = engine.numeric.Mps.random(engine.hamiltonian, engine.target, schedule.seed)
        schedule.start_above(0)

    penalty = 2 * engine.reduced.norm_bound / engine.scale + 1
    solver = engine.numeric.Dmrg(engine.hamiltonian, first, mirrored, avoid, penalty, scratch)
    _sweep(solver, schedule, engine, checkpoint)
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
        energy=engine.energy(schedule.energies[-1] - penalty * schedule.overlap),
        bond_dim=schedule.bond_dim,
        discarded_weight=schedule.discarded_weight,
        converged=schedule.converged,
        sweeps=schedule.sweeps,
        seed=schedule.seed,
        is_excited=bool(orthogonal_to),
    )
    # The very same bases must come back, since the checkpoints of spectra go by their checksum.
    if (filled := checkpoint.load("bases")) is not None:
        return Solved(model, engine, engine.unpack_bases(filled), summary)
    bases = solver.filled_bases(schedule.bond_dim, schedule.next_seed())
    if checkpoint.active:
        checkpoint.save("bases", pack_bases(bases))
    return Solved(model, engine, bases, summary)


def _sweep(solver: core._Dmrg, schedule: Schedule, engine: Engine, checkpoint: Checkpoint) -> None:
    with Progress("DMRG", None, "sweep", schedule.sweeps) as progress:
        while not schedule.finished:
            report = solver.sweep(schedule.settings())
            schedule.record(report)
            if checkpoint.active:
                state, mirrored = solver.state()
                numbers = asdict(schedule) | {"energies": np.array(schedule.energies, dtype=float)}
                checkpoint.save(
                    _KEY, {"schedule": numbers, "state": pack(state), "mirrored": mirrored}
                )
            progress.advance(
                f"E = {engine.energy(report.energy):.12g}, {report.rank} multiplets, "
                f"discarded {report.discarded_weight:.1e}, {report.products} products"
            )


def _in_engine(engine: Engine, state: Solved, name: str) -> core._Mps:
    ours, theirs = engine.reduced, state.engine.reduced
    if (ours.sites, ours.group, ours.target) != (theirs.sites, theirs.group, theirs.target):
        raise ValueError(
            f"{name} must have the same sites, symmetry and sector: it has {len(theirs.sites)} "
            f"sites, {theirs.symmetry} and {theirs.sector}, where the model has {len(ours.sites)} "
            f"sites, {ours.symmetry} and {ours.sector}"
        )
    return engine.unpack(pack(state.bases.left))


def reserve_memory(engine: Engine, bond_dim: int, resources: Resources) -> str:
    size, budget = footprint(engine.reduced, 1.15 * bond_dim), Budget(resources)
    what = f"DMRG with bond_dim={bond_dim}"
    budget.require(3 * size.tensors + size.step, what, "lower bond_dim")
    return budget.place(size.environments, what, "lower bond_dim")
