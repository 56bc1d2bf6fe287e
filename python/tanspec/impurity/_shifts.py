"""The shifts of a mesh as independent tasks, which may run elsewhere and be kept."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tanspec._runtime.checkpoints import NO_CHECKPOINT, Checkpoint, FolderCheckpoint
from tanspec._runtime.executors import Pool, Runnable
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.native import core
from tanspec._runtime.pools import Workers
from tanspec._runtime.reporting import Progress, collecting
from tanspec._runtime.resources import Resources, changed
from tanspec.impurity._discrete import Discrete, Mixture
from tanspec.impurity._mesh import Star, discretised
from tanspec.impurity._problem import Effort, Problem


@dataclass(frozen=True)
class Shift(Runnable):
    """Its result is a record of numbers and of poles, each as [frequency or weight, pole]."""

    effort: Effort
    shift: float
    responses: tuple[str, ...]
    resources: Resources

    def run(self, problem: Problem, /) -> Record:
        stars = [
            Star(bath.frequencies, bath.weights)
            if problem.is_discrete
            else discretised(bath, self.effort, self.shift)
            for bath in problem.baths
        ]
        # A small model exhausts its Krylov space, and only a stored basis notices that.
        stored = problem.is_discrete and self.resources.store_basis
        resources = changed(self.resources, store_basis=stored, checkpoint=None)
        discrete, orbitals = Discrete.of(problem, stars), range(problem.orbitals)
        # Doubts about single runs concern scales that are not used; the result is judged whole.
        with collecting():
            states = discrete.lowest_states(self.effort.bond_dim, resources)
            mixture = Mixture(discrete, states, self.effort, resources)
            record: dict[str, Any] = {
                "energy": min(state.energy for state in states),
                "occupations": mixture.on_each_orbital("N"),
                "magnetization": float(mixture.on_each_orbital("Sz").sum()),
                "double_occupancies": mixture.on_each_orbital("N_up", "N_dn"),
            }
            for spin in problem.spins:
                record |= {f"{spin}{m}": mixture.self_energy(m, spin) for m in orbitals}
            return record | {name: mixture.response(name) for name in self.responses}


@dataclass(frozen=True)
class ShiftRunner:
    """Who solves the shifts, and where finished ones are kept."""

    pool: Pool
    resources: Resources
    checkpoint: Checkpoint = NO_CHECKPOINT

    def solve(
        self, problem: Problem, orders: Sequence[tuple[Effort, float, tuple[str, ...]]]
    ) -> list[Record]:
        names = [name_of(problem, *order) for order in orders]
        found = [self.checkpoint.load(name) for name in names]
        left = [index for index, record in enumerate(found) if record is None]
        tasks = [Shift(*orders[index], self.resources) for index in left]
        if tasks:
            with (
                Progress("impurity", len(tasks), "shift") as progress,
                closing(self.pool.run(problem, tasks)) as finished,
            ):
                for place, outcome in finished:
                    found[left[place]] = outcome.result
                    self.checkpoint.save(names[left[place]], outcome.result)
                    progress.advance()
        return [record for record in found if record is not None]

    def without_checkpoint(self) -> ShiftRunner:
        return replace(self, checkpoint=NO_CHECKPOINT)


def name_of(problem: Problem, *more: object) -> str:
    """A name for a piece of work, from all that it depends on."""
    digest = hashlib.sha256(repr(more).encode())
    numbers = [problem.U, problem.J, problem.U_prime, problem.field, problem.electrons or -1]
    arrays = [array for bath in problem.baths for array in vars(bath).values()]
    for array in (numbers, problem.eps, *arrays):
        digest.update(pickle.dumps(np.asarray(array, float).tolist(), 4))
    return "impurity-" + digest.hexdigest()[:16]


@contextmanager
def shift_runner(workers: Workers, resources: Resources, tasks: int) -> Iterator[ShiftRunner]:
    """Without workers, the shifts share the threads: their tensors are too small to use several."""
    checkpoint, threads = NO_CHECKPOINT, min(core.thread_count(), tasks)
    if (folder := resources.checkpoint) is not None:
        Path(folder).mkdir(parents=True, exist_ok=True)
        checkpoint = FolderCheckpoint(Path(folder), 0)
    with ExitStack() as stack:
        if workers == Workers() and threads > 1:
            executor = ThreadPoolExecutor(threads)
            stack.callback(executor.shutdown, wait=False, cancel_futures=True)
            workers = Workers(executor=executor)
        yield ShiftRunner(
            stack.enter_context(workers.started(tasks, folder)), resources, checkpoint
        )
