"""One DMRG run, from the race of its starts to the filled bases, in the core's units."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from tanspec._model.model import Model, checked_model, definition
from tanspec._model.reduced import reduce_model
from tanspec._model.sectors import Asked
from tanspec._runtime import checks as _checks
from tanspec._runtime.checkpoints import NO_CHECKPOINT, Checkpoint, digest
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._runtime.native import core
from tanspec._runtime.reporting import Progress, warn
from tanspec._runtime.resources import Budget, Resources, checkpoint_in
from tanspec._states.engine import TRIVIAL, Engine, Labels, checksum, footprint, pack, pack_bases
from tanspec._states.flipping import flipped, reversal_of
from tanspec._states.schedule import (
    SMALLEST_STAGE,
    Schedule,
    allowance,
    is_plain,
    is_whole,
    sweep_work,
)
from tanspec._states.solved import Solved, Summary
from tanspec._states.starts import Product, product_start, random_start

# Converged energies are good to 1e-13 a site. A state split from another by less than this cannot
# be told from it by any spectrum.
TIE = 1e-9
_SHARP = 5e-2  # about the gap of a critical chain of a hundred sites
_ENTANGLED = 128  # multiplets above rounding, or else all of a smaller bond dimension
# Truncation costs two sectors nearly the same, so their distance settles long before their
# energies do. From this size on, its changes shrink by a third or more with each doubling.
_TRENDING = 48
_CLEAR_LEAD = 0.05  # of the truncation error; a smaller lead may be the noise of the sweeps
LEAST_SWEEPS = 3  # before which a run's energy says nothing

# A start finds the right one of two vacua of a gauge chain about once in three times.
_ENTRANTS = 8
_MOST_ENTRANTS, _CONFIRMATIONS = 24, 3  # more start until so many have reached the best energy
_RUGGED_EFFORT = 3  # times the usual work, once two have ended far apart
_FIRST_SWEEPS, _LATER_SWEEPS = 4, 3  # between the rounds, each of which drops the worse half
_TRIAL_SIZE, _TRIAL_SWEEPS = 32, 10  # for each order; a bad one is far behind by then
_HARMLESS = 1e-7  # of the energy, per site: an order that loses no more needs no mending
_ENTANGLED_WEIGHT = 5e-6  # the discarded weight of the first stage
_FULL_SWEEPS = 4  # what a whole run costs, in sweeps at its final size

DEFAULT_SWEEPS, MAX_SWEEPS = 400, 100_000
_KEY = "dmrg"


@dataclass(frozen=True, eq=False)
class Problem:
    """The lowest state in the engine's sector that is orthogonal to those in `avoid`."""

    model: Model
    engine: Engine
    bond_dim: int
    seed: int
    max_sweeps: int
    resources: Resources
    is_plain: bool
    avoid: tuple[Solved, ...] = ()

    @property
    def sector(self) -> dict[str, float]:
        return self.engine.reduced.sector

    @property
    def is_whole(self) -> bool:
        return is_whole(self.engine.reduced, self.bond_dim)

    @property
    def penalty(self) -> float:
        """Lifts a state to avoid above all others."""
        return 2 * self.engine.reduced.norm_bound / self.engine.scale + 1

    def in_sector(self, named: Mapping[str, object]) -> Problem:
        return replace(self, engine=self.engine.in_sector(named), avoid=())

    def schedule(self, attempt: int = 0) -> Schedule:
        """Each further attempt and each further state has a seed of its own."""
        mixed = np.random.SeedSequence([self.seed, attempt, len(self.avoid)]).generate_state(1)
        seed = int(mixed[0]) if attempt or self.avoid else self.seed
        return Schedule(self.bond_dim, len(self.model.sites), seed, self.max_sweeps)

    def tensors_of(self, state: Solved) -> core._Mps:
        return self.engine.unpack(pack(state.bases.left))

    def check_fit(self, state: Solved, name: str) -> None:
        ours, theirs = self.engine.reduced, state.engine.reduced
        if ours.sites == theirs.sites and ours.order != theirs.order:
            raise ValueError(f"{name} has its sites in another order; leave out order")
        if (ours.sites, ours.group, ours.sector) != (theirs.sites, theirs.group, theirs.sector):
            raise ValueError(
                f"{name} must have the same sites, symmetry and sector: it has {len(theirs.sites)} "
                f"sites, {theirs.symmetry} and {theirs.sector}, where the model has "
                f"{len(ours.sites)} sites, {ours.symmetry} and {ours.sector}"
            )


class Run:
    def __init__(
        self, problem: Problem, schedule: Schedule, start: core._Mps, mirrored: bool = False
    ) -> None:
        self.problem, self.schedule = problem, schedule
        self._state = start, mirrored
        self._solver: core._Dmrg | None = None
        self.stages: dict[int, float] = {}  # the energy at each size that it has finished

    @classmethod
    def at_random(cls, problem: Problem, schedule: Schedule, transfer: Labels = TRIVIAL) -> Run:
        return cls(problem, schedule, random_start(problem.engine, schedule.seed, transfer))

    @classmethod
    def probe(cls, problem: Problem, attempt: int = 0, transfer: Labels = TRIVIAL) -> Run:
        """A run that begins as cheaply as it can, to be given up once it is out of reach.

        Odd attempts begin with wide sweeps.
        """
        schedule = problem.schedule(attempt)
        if problem.is_whole:
            schedule.start_whole()
        else:
            schedule.start_probe(is_wide=attempt % 2 == 1)
        return cls.at_random(problem, schedule, transfer)

    @property
    def energy(self) -> float:
        """An upper bound on the lowest one. It includes the penalty."""
        return self.schedule.energy if self.schedule.sweeps else math.inf

    @property
    def floor(self) -> float:
        """How low it may yet go."""
        return self.schedule.energy - self.schedule.uncertainty

    @property
    def is_done(self) -> bool:
        """Whether only the last sweeps, which change the energy little, are left."""
        return self.schedule.polished >= 0

    @property
    def ceiling(self) -> float:
        """A run that stays above this is no rival."""
        return self.energy + TIE

    @property
    def work(self) -> float:
        return self.schedule.work

    @property
    def is_entangled(self) -> bool:
        return self.schedule.rank >= min(self.problem.bond_dim, _ENTANGLED)

    @property
    def is_sharp(self) -> bool:
        """Whether truncation costs less than levels are usually apart."""
        return self.schedule.truncation_error < _SHARP

    def may_rival(self, known: Run) -> bool:
        """Whether more sweeps should tell how it compares with the finished run `known`."""
        return not (self.is_done or known.beats(self) or self.beats(known))

    def beats(self, other: Run) -> bool:
        """Whether it is lower, whatever more sweeps and multiplets may bring."""
        if self.is_below(other):
            return True
        sizes = sorted(self.stages.keys() & other.stages.keys())[-2:]
        if len(sizes) < 2 or sizes[1] < _TRENDING:
            return False
        before, lead = (other.stages[size] - self.stages[size] for size in sizes)
        noise = TIE + _CLEAR_LEAD * max(run.schedule.truncation_error for run in (self, other))
        # A lead that has only just changed its sign is no trend.
        return before > 0 and lead - 2 * max(before - lead, 0.0) > noise

    def ties_with(self, other: Run) -> bool:
        return self.is_done and other.is_done and not (self.beats(other) or other.beats(self))

    def is_below(self, other: Run) -> bool:
        return self.energy < other.floor - TIE

    @property
    def solver(self) -> core._Dmrg:
        if self._solver is None:
            problem, engine = self.problem, self.problem.engine
            avoid = [problem.tensors_of(each) for each in problem.avoid]
            scratch = reserve_memory(engine, problem.bond_dim, problem.resources)
            self._solver = engine.numeric.Dmrg(
                engine.hamiltonian, *self._state, avoid, problem.penalty, scratch
            )
        return self._solver

    def state(self) -> tuple[core._Mps, bool]:
        return self._state if self._solver is None else self._solver.state()

    def enlarge(self, bond_dim: int) -> None:
        """Let it go on to more multiplets."""
        self.pause()
        self.problem = replace(self.problem, bond_dim=bond_dim)
        self.schedule.raise_to(bond_dim)

    def pause(self) -> None:
        """Frees the environments."""
        self._state, self._solver = self.state(), None

    def sweep(self) -> core.SweepReport:
        stage, report = self.schedule.stage_dim, self.solver.sweep(self.schedule.settings())
        self.schedule.record(report)
        if self.schedule.stage_dim > stage or self.is_done:
            self.stages[stage] = report.energy
        reduced = self.problem.engine.reduced
        self.schedule.work += sweep_work(reduced, report.rank, report.products)
        return report

    def advance(self, ceiling: float = math.inf, most: int | None = None) -> None:
        """Sweep to the end of the stage, unless the run turns out to stay above `ceiling`."""
        stage, last = self.schedule.stage_dim, max(self.schedule.age, 0) + (most or math.inf)
        while not self.is_done and self.schedule.stage_dim == stage and self.schedule.age < last:
            self.sweep()
            if self.floor > ceiling:
                break
        self.pause()


def reserve_memory(engine: Engine, bond_dim: int, resources: Resources) -> str:
    size, budget = footprint(engine.reduced, 1.15 * bond_dim), Budget(resources)
    what = f"DMRG with bond_dim={bond_dim}"
    budget.require(3 * size.tensors + size.step, what, "lower bond_dim")
    return budget.place(size.environments, what, "lower bond_dim")


def race(first: Run) -> Run:
    """The best of `first` and further runs like it."""
    problem = first.problem
    if problem.is_plain or problem.is_whole:
        return first
    first.advance(most=_FIRST_SWEEPS)
    main_work = _FULL_SWEEPS * sweep_work(problem.engine.reduced, problem.bond_dim)
    allowed = allowance(main_work, first.schedule.discarded_weight > _ENTANGLED_WEIGHT)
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
        run = Run.probe(replace(problem, bond_dim=min(problem.bond_dim, _TRIAL_SIZE)))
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


def found_again(
    members: Sequence[Solved], model: Model, bond_dim: int, resources: Resources
) -> list[Solved]:
    """Degenerate states at another size or cutoff. Those with reversed spins are mirrored again."""
    found: list[Solved] = []
    for earlier in members:
        reduced = earlier.engine.reduced
        sector = reduced.sector
        alike = [each for each in found if each.engine.reduced.sector == sector]
        mirror = sector | {"Sz": -sector.get("Sz", 0)}
        images = [each for each in found if each.engine.reduced.sector == mirror != sector]
        if len(images) > len(alike) and (reversal := reversal_of(model, reduced)):
            found.append(flipped(images[len(alike)], reversal))
            continue
        solved = search(
            *(model, bond_dim, sector, earlier.summary.seed),
            orthogonal_to=alike,
            start=earlier if earlier.model.sites == model.sites else None,
            order=reduced.order,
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
