"""One discrete model, from its ground state to its poles. Shifts are independent tasks."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tanspec._dynamics.functions import spectral_matrix, spectrum
from tanspec._model.operator import Operator, from_terms
from tanspec._runtime.checkpoints import NO_CHECKPOINT, Checkpoint, FolderCheckpoint
from tanspec._runtime.checks import Reals
from tanspec._runtime.executors import Pool, Runnable
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.native import core
from tanspec._runtime.pools import Workers
from tanspec._runtime.reporting import Progress, collecting
from tanspec._runtime.resources import Resources, changed
from tanspec._states.ground_state import GroundState
from tanspec.impurity._mesh import Star, discretised
from tanspec.impurity._model import Discrete, shares_of, total
from tanspec.impurity._problem import Effort, Problem
from tanspec.impurity._self_energy import self_energy_poles

RESPONSES = {"spin": "Sz", "charge": "N"}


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
            mixture = _Mixture(discrete, states, shares_of(states), self.effort, resources)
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
class _Mixture:
    discrete: Discrete
    states: list[GroundState]
    shares: list[float]
    effort: Effort
    resources: Resources
    known: dict[object, Reals] = field(default_factory=dict)

    def mean(self, operator: Operator) -> float:
        pairs = zip(self.shares, self.states, strict=True)
        return float(sum(share * state.expectation(operator).real for share, state in pairs))

    def on_each_orbital(self, *names: str) -> Reals:
        orbitals = range(self.discrete.problem.orbitals)
        products = (from_terms([(1.0, tuple((name, m) for name in names))]) for m in orbitals)
        return np.array([self.mean(product) for product in products])

    def self_energy(self, orbital: int, spin: str) -> Record:
        problem = self.discrete.problem
        if not problem.interaction:
            return {"hartree": 0.0, "poles": np.empty((2, 0)), "misplaced": 0.0}
        rows = []
        for share, state in zip(self.shares, self.states, strict=True):
            added = self._poles(state, orbital, spin, is_removal=False)
            if problem.is_symmetric and state.sector["N"] == len(self.discrete.model.sites):
                other = next((each for each in problem.spins if each != spin), spin)
                energies, d, q = self._poles(state, orbital, other, is_removal=False)
                removed = np.array([energies, d, 2 * problem.half_filled_shift * d - q])
            else:
                removed = self._poles(state, orbital, spin, is_removal=True)
            root = share**0.5
            rows += [added * [[1], [root], [root]], removed * [[-1], [root], [root]]]
        frequencies, d, q = np.hstack(rows)
        hartree, zeros, weights = self_energy_poles(frequencies, d, q)
        # An excitation of negative energy shows that the state is not the lowest.
        energies = np.concatenate([(-1) ** i * row[0] for i, row in enumerate(rows)])
        misplaced = -energies[d**2 > 1e-6].min(initial=0.0)
        return {"hartree": hartree, "poles": np.array([zeros, weights]), "misplaced": misplaced}

    def response(self, name: str) -> Reals:
        """The elastic pole holds only what fluctuates: a free moment, or a free charge."""
        operator, rows = total(RESPONSES[name], self.discrete.problem.orbitals), []
        elastic = -(self.mean(operator) ** 2)
        for share, state in zip(self.shares, self.states, strict=True):
            poles = spectrum(state, operator, **self._options(self.effort.for_response(name)))
            rows.append(np.array([poles.frequencies, share * poles.weights]))
            elastic += share * poles.elastic_weight
        return np.hstack([*rows, [[0.0], [elastic if elastic > 1e-10 else 0.0]]])

    def _options(self, effort: Effort) -> dict[str, Any]:
        steps = effort.steps(self.discrete.problem.span)
        return {"steps": steps, "expand": 0, "estimate": False, "resources": self.resources}

    def _poles(self, state: GroundState, orbital: int, spin: str, is_removal: bool) -> Reals:
        """[energy or amplitude of d or of q, pole]"""
        if (key := (id(state), orbital, spin, is_removal)) not in self.known:
            sources = self.discrete.sources(orbital, spin, is_removal)
            matrix = spectral_matrix(state, sources, **self._options(self.effort))
            d, q = matrix.amplitudes.real.T
            size = self.discrete.problem.interaction
            self.known[key] = np.array([matrix.frequencies, d, size * q])
        return self.known[key]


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
