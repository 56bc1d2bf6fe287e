"""Comparing the energies of many sectors, without solving each.

Nothing is assumed of the energy as a function of a quantum number. A grid that includes both ends
is probed at a small size, and refined around its lowest points. A sector is then given more sweeps
and more multiplets for only as long as it may yet be the lowest.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tanspec._model.reduced import ReducedModel
from tanspec._model.sectors import LOWEST, SPINS, candidates, is_lowest, shown_sector
from tanspec._runtime import checks as _checks
from tanspec._runtime.reporting import Progress
from tanspec._states.dmrg import LEAST_SWEEPS, TIE, Problem, Run, race
from tanspec._states.solved import SectorEnergy

Numbers = Mapping[str, float]

# Points of the grid along each quantum number, by how many are free: a few hundred probes at most.
_CURVE_POINTS = {1: 65, 2: 9}
_POINTS, _FEWEST_POINTS = {1: 9}, 5  # if nobody has asked for the whole curve
_VALLEYS = 3  # of the grid that are refined, and sectors whose neighbours are probed
_NEXT = 4  # neighbours of the lowest sector that get further starts
_CURVE_SWEEPS = 4  # after which a magnetisation curve has its shape
# Where truncation hides which sector is lowest, _CROWD / bond dimension of them take a stage.
_CROWD, _FINALISTS = 256, 3


@dataclass(frozen=True)
class Scope:
    fixed: dict[str, float]
    searched: list[str]


def scope_of(reduced: ReducedModel, named: Mapping[str, object], searches_spin: bool) -> Scope:
    """`reduced` is in the default sector for the numbers `named`."""
    sector = reduced.sector
    if is_lowest(named.get("parity")) and "parity" not in sector:
        raise ValueError("this model conserves N, which fixes the parity; ask for 'N': 'lowest'")
    # Declaring a charge must not raise the energy, so it is the lowest unless it is named.
    unnamed = [charge.name for charge in reduced.group.charges] + ["parity"] * reduced.group.flips
    unnamed += [*SPINS, "parity"] * searches_spin
    wishes = dict.fromkeys(unnamed, LOWEST) | dict(named)
    searched = [key for key in sector if is_lowest(wishes.get(key))]
    fixed = {key: value for key, value in sector.items() if key not in searched}
    if "parity" in named and "parity" not in sector:
        fixed["parity"] = _checks.finite_real("parity of the sector", named["parity"])
    asked = {key: sector[key] for key in sector if key in named}
    for key in fixed.keys() - named.keys():
        follows_parity = key in SPINS and {"N", "parity"} & set(searched)
        if follows_parity or len(candidates(reduced.chain, reduced.group, key, asked)) == 1:
            del fixed[key]  # the others decide it
    return Scope(fixed, searched)


class Survey:
    """The sectors of a `scope`. Numbers that it leaves open take their defaults.

    If it `is_mirrored`, -Sz has the energies of Sz. A `is_thorough` one probes a finer grid.
    """

    def __init__(self, problem: Problem, scope: Scope, is_mirrored: bool, is_thorough: bool):
        self._problem, self._fixed, self._free = problem, scope.fixed, scope.searched
        self._is_mirrored, self._is_thorough = is_mirrored, is_thorough
        self._runs: dict[tuple[float, ...], Run] = {}
        self._posed: dict[tuple[tuple[str, float], ...], Problem | None] = {}
        self._progress: Progress | None = None
        self._raced: set[tuple[float, ...]] = set()

    @property
    def runs(self) -> list[Run]:
        """The lowest first. Of equal ones, that nearest to the default sector comes first."""
        least, centre = self._ceiling, self._problem.sector

        def rank(run: Run) -> tuple[float, ...]:
            offsets = [value - centre[key] for key, value in run.problem.sector.items()]
            return max(run.energy, least), sum(map(abs, offsets)), -sum(offsets)

        return sorted(self._runs.values(), key=rank)

    def energies(self) -> Iterator[SectorEnergy]:
        engine = self._problem.engine
        for run in self.runs:
            error = min(run.schedule.uncertainty * engine.scale, 2 * engine.reduced.norm_bound)
            yield SectorEnergy(
                run.problem.sector, engine.energy(run.energy), error, run.schedule.rank
            )

    def enter(self, run: Run) -> None:
        """A finished run takes the place of its sector's earlier one."""
        if earlier := self._runs.get(_key(run.problem)):
            run.stages = earlier.stages | run.stages
        self._runs[_key(run.problem)] = run
        self._raced.add(_key(run.problem))

    def enlarge(self, bond_dim: int) -> None:
        self._problem = replace(self._problem, bond_dim=bond_dim)
        for run in self._runs.values():
            run.enlarge(bond_dim)

    def lowest(self) -> Run:
        """The run of the sector that lies lowest."""
        problem, points = self._problem, _CURVE_POINTS if self._is_thorough else _POINTS
        is_convex = problem.is_plain and not self._is_thorough  # or concave: both ends are probed
        with Progress("Sectors", None, "sector") as self._progress:
            self._probe(problem.sector)
            count = 2 if is_convex else points.get(len(self._free), _FEWEST_POINTS)
            self._minimise(self._fixed, self._free, count)
            leader = self._contest()
        self._progress = None
        return leader

    def challenge(self, known: Run) -> Run | None:
        """Follow each sector until it is above the finished run `known`, ties, or is returned."""
        while not (lower := [run for run in self.runs if run.beats(known)]):
            if self._explore([run for run in self.runs if run.ties_with(known)]):
                continue
            if not (going := [run for run in self.runs if run.may_rival(known)]):
                return None
            going[0].advance(known.ceiling)
        return lower[0]

    def _contest(self) -> Run:
        behind: set[Run] = set()
        while True:
            runs = self.runs
            racing = [run for run in runs if not (run in behind or runs[0].beats(run))]
            if self._explore(racing[:_VALLEYS]) or self._race(self._front()):
                continue
            going = [run for run in racing if not run.is_done]
            if not going or len(racing) == 1:
                return runs[0]
            stage = min(run.schedule.stage_dim for run in going)
            current = [run for run in going if run.schedule.stage_dim == stage]
            for run in current:
                if not self.runs[0].beats(run):
                    run.advance(self._ceiling)
            current.sort(key=lambda run: run.energy)
            room = max(_FINALISTS, _CROWD // (2 * stage))
            behind |= {run for run in current[room:] if not run.is_sharp}

    @property
    def _ceiling(self) -> float:
        return min((run.energy + TIE for run in self._runs.values()), default=math.inf)

    def _candidates(self, key: str, fixed: Numbers) -> list[float]:
        reduced = self._problem.engine.reduced
        try:
            values = candidates(reduced.chain, reduced.group, key, fixed)
        except ValueError:  # those that are fixed do not go together
            return []
        return [value for value in values if value >= 0 or not (key == "Sz" and self._is_mirrored)]

    def _probe(self, named: Numbers) -> float:
        """The energy so far; infinite if there is no such sector."""
        if (name := tuple(named.items())) not in self._posed:
            try:
                self._posed[name] = posed = self._problem.in_sector(named)
                run = self._runs.get(_key(posed)) or Run.probe(posed, int(not posed.is_plain))
            except ValueError:
                self._posed[name] = None
                return math.inf
            if not run.schedule.sweeps:
                is_curve = self._is_thorough and len(self._free) == 1
                run.advance(
                    *((math.inf, _CURVE_SWEEPS) if is_curve else (self._ceiling, LEAST_SWEEPS))
                )
                self._runs[_key(posed)] = run
                if self._progress:
                    self._progress.advance(shown_sector(posed.sector))
        problem = self._posed[name]
        return math.inf if problem is None else self._runs[_key(problem)].energy

    def _minimise(self, fixed: Numbers, free: Sequence[str], points: int) -> float:
        if not free:
            return self._probe(fixed)
        values, seen = self._candidates(free[0], fixed), dict[int, float]()
        centre = self._problem.sector[free[0]]
        # Particles may pair, so the grid keeps to even numbers. Odd ones come last.
        stride = 1 if free[0] in SPINS or len(values) <= points else 2
        grid = np.linspace(0, len(values) - 1, points).round().astype(int).tolist()
        wanted = {index - index % stride for index in grid} | {len(values) - 1}
        if centre in values:
            wanted |= {values.index(centre) + step for step in (-1, 0, 1)}
        while wanted := {index for index in wanted if 0 <= index < len(values)} - seen.keys():
            for _, index in sorted((abs(values[index] - centre), index) for index in wanted):
                seen[index] = self._minimise({**fixed, free[0]: values[index]}, free[1:], points)
            wanted = _refined(seen, stride)
        return min(seen.values(), default=math.inf)

    def _explore(self, runs: Sequence[Run]) -> bool:
        """Probe the sectors next to those of `runs`, and tell whether any were new."""
        count = len(self._runs)
        for run in runs:
            for named in self._neighbours(run.problem.sector):
                self._probe(named)
        return len(self._runs) > count

    def _front(self) -> list[Run]:
        """The lowest runs, and those next to the very lowest."""
        runs = self.runs
        if not self._is_thorough:
            return runs[:2]
        around = self._neighbours(runs[0].problem.sector)
        posed = (self._posed.get(tuple(named.items())) for named in around)
        nearest = {self._runs[_key(each)] for each in posed if each}
        return list(
            dict.fromkeys(runs[:_VALLEYS] + [run for run in runs if run in nearest][:_NEXT])
        )

    def _race(self, runs: Sequence[Run]) -> bool:
        """A probe may sit in a local minimum, so the best ones get further starts."""
        new = [run for run in runs if _key(run.problem) not in self._raced]
        for run in new:
            self._raced.add(_key(run.problem))
            self._runs[_key(run.problem)] = race(run)
        return bool(new)

    def _neighbours(self, sector: Numbers) -> Iterator[Numbers]:
        """A step in one number, with the others kept as near to where they are as they can be."""
        for moved in self._free:
            for step in (-1, 1) if moved in SPINS else (-1, 1, -2, 2):
                options = [self._fixed]
                for key in self._free:
                    options = [
                        named | {key: value}
                        for named in options
                        for value in _near(
                            self._candidates(key, named), sector[key], step * (key == moved)
                        )
                    ]
                yield from options


def _key(problem: Problem) -> tuple[float, ...]:
    return tuple(problem.sector.values())


def _refined(seen: Mapping[int, float], stride: int) -> set[int]:
    """The points halfway from the lowest local minima to the next ones on the grid."""
    grid = sorted(index for index in seen if index % stride == 0)
    triples = zip([grid[0], *grid], grid, [*grid[1:], grid[-1]], strict=False)
    valleys = [(seen[b], a, b, c) for a, b, c in triples if seen[b] <= min(seen[a], seen[c])]
    wanted: set[int] = set()
    for _, left, middle, right in sorted(valleys)[:_VALLEYS]:
        halves = {(middle + end) // (2 * stride) * stride for end in (left, right)} - seen.keys()
        wanted |= halves or {middle - 1, middle + 1}
    return wanted


def _near(values: Sequence[float], centre: float, step: int) -> list[float]:
    """The value `step` places from `centre`; or those on both sides, if it is not among them."""
    place = int(np.searchsorted(values, centre))
    places = [place + step] if centre in values else [place - 1, place]
    return [values[index] for index in places if 0 <= index < len(values)]
