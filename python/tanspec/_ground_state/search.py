"""The public entry to DMRG."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np

from tanspec import _checks
from tanspec._checkpoint import NO_CHECKPOINT, Checkpoint
from tanspec._ground_state.engine import Engine, pack
from tanspec._ground_state.footprint import footprint
from tanspec._ground_state.schedule import Schedule
from tanspec._ground_state.state import GroundState, Summary, checked_state
from tanspec._native import core
from tanspec._progress import Progress
from tanspec._resources import Budget, Resources, checked_resources
from tanspec._warnings import warn
from tanspec.models._model import Model, checked_model
from tanspec.models._reduced import reduce_model

MAX_BOND_DIM = 1_000_000
MAX_SWEEPS = 100_000
_KEY = "dmrg"


def ground_state(
    model: Model,
    bond_dim: int = 256,
    sector: Mapping[str, float] | None = None,
    seed: int = 0,
    *,
    orthogonal_to: Sequence[GroundState] = (),
    start: GroundState | None = None,
    max_sweeps: int = 400,
    resources: Resources | None = None,
) -> GroundState:
    """The lowest state of `model` in one sector, by DMRG with `bond_dim` multiplets.

    `sector` names quantum numbers, such as {"N": 40, "S": 0}; by default half filling and the
    smallest spin. The result is orthogonal to the states `orthogonal_to`, which gives excited
    states one by one. `start` is a state to go on from, for instance to a larger `bond_dim`; its
    sector is then the default. A sweep is one pass in one direction.
    """
    return search(
        model,
        bond_dim,
        sector,
        seed,
        orthogonal_to=orthogonal_to,
        start=start,
        max_sweeps=max_sweeps,
        resources=resources,
    )


def search(
    model: Model,
    bond_dim: int,
    sector: Mapping[str, float] | None,
    seed: int,
    *,
    orthogonal_to: Sequence[GroundState] = (),
    start: GroundState | None = None,
    max_sweeps: int = 400,
    resources: Resources | None = None,
    checkpoint: Checkpoint = NO_CHECKPOINT,
) -> GroundState:
    """`ground_state`, saving after each sweep and going on from the last one saved."""
    model = copy.copy(checked_model(model))
    schedule = Schedule(
        bond_dim=_checks.integer("bond_dim", bond_dim, 1, MAX_BOND_DIM),
        length=len(model.sites),
        seed=_checks.integer("seed", seed, 0, 2**63 - 1),
        max_sweeps=_checks.integer("max_sweeps", max_sweeps, 3, MAX_SWEEPS),
    )
    others = _checked_states(orthogonal_to)
    given = others if start is None else [checked_state(start, "start"), *others]
    reduced = reduce_model(model, given[0].sector if sector is None and given else sector)
    is_complex = reduced.is_complex or any(state._engine.reduced.is_complex for state in given)
    engine = Engine(replace(reduced, is_complex=is_complex))
    avoid = [_in_engine(engine, other, "a state of orthogonal_to") for other in others]
    scratch = _reserve_memory(engine, schedule.bond_dim, checked_resources(resources))

    mirrored = False
    if (saved := checkpoint.load(_KEY)) is not None:
        schedule = Schedule(
            **{**saved["schedule"], "energies": list(saved["schedule"]["energies"])}
        )
        mirrored = bool(saved["mirrored"])
        first = engine.unpack(saved["state"], mirrored)
    elif start is not None:
        first = _in_engine(engine, start, "start")
        is_same_problem = start._model._terms == model._terms and not others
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
        is_excited=bool(others),
    )
    return GroundState(
        model, engine, solver.filled_bases(schedule.bond_dim, schedule.next_seed()), summary
    )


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


def _checked_states(states: object) -> list[GroundState]:
    listed = states if isinstance(states, Sequence) else [states]
    return [checked_state(state, "each of orthogonal_to") for state in listed]


def _in_engine(engine: Engine, state: GroundState, name: str) -> core._Mps:
    ours, theirs = engine.reduced, state._engine.reduced
    if (ours.sites, ours.group, ours.target) != (theirs.sites, theirs.group, theirs.target):
        raise ValueError(
            f"{name} must have the same sites, symmetry and sector: it has {len(theirs.sites)} "
            f"sites, {theirs.symmetry} and {theirs.sector}, where the model has {len(ours.sites)} "
            f"sites, {ours.symmetry} and {ours.sector}"
        )
    return engine.unpack(pack(state._bases.left))


def _reserve_memory(engine: Engine, bond_dim: int, resources: Resources) -> str:
    size, budget = footprint(engine.reduced, 1.15 * bond_dim), Budget(resources)
    what = f"DMRG with bond_dim={bond_dim}"
    budget.require(3 * size.tensors + size.step, what, "lower bond_dim")
    return budget.place(size.environments, what, "lower bond_dim")
