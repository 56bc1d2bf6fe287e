"""Which sweep comes next, when to stop, and how much the checks may cost.

The bond dimension doubles from a small one. Cheap early sweeps let charge and spin settle along the
chain, which sweeps at full size would do no faster. Energies here are in the core's units.

Work is counted from the sizes and never from a clock, so results do not depend on the machine.
Its unit is about a second on one core.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from tanspec._model.model import Model, definition
from tanspec._model.reduced import ReducedModel
from tanspec._model.sites import parity_of
from tanspec._model.terms import are_built_in
from tanspec._runtime.native import core
from tanspec._states.engine import charge_count

SMALLEST_STAGE = 12  # below this, a sweep costs only its planning
_LEAST_EXPANSION = 8  # enough to try several new sectors at a bond
_EXPANSION = 0.15  # of the bond dimension
_ROUNDING = 1e-13  # of the energy, per site
_POLISHING_SWEEPS = 2  # one removes the expansion, and one mends that cut
_MIXING = 1e-2  # small, so that the two-site residual leads where there is one
_NOISE = 1e-2  # enough for a few products to find a lower state of another symmetry
_SHAKE = 1e-4  # less, so that a state that was right is back within two sweeps
_LARGEST_TRAP = 256  # multiplets; a state of higher rank has been through much truncation
_PATIENCE = 6  # sweeps at full size, before the solver is made to work harder
# Each site is solved loosely, for its neighbours will change again.
_PRODUCTS = 8
_REDUCTION = 0.05
# A stage ends once a sweep gains less than these shares of what its truncations cost.
_EARLY_GAIN = 1.0
_LATE_GAIN = 0.3
_TRUNCATION_RESIDUAL = 100.0  # times the root of the discarded weight
# What truncation costs, in discarded weights per site: 0.3 to 10 on chains and Hubbard cylinders.
_ERROR_PER_WEIGHT = 5.0
_CREEP = 1e-5  # stiff models gain for long too, but less than this once the solver works harder
_ERROR_PER_DROP = 3.0  # gains that shrink by a quarter from sweep to sweep add up to this
# A wide sweep keeps two multiplets, and the rest of each bond goes to the block's lowest states.
# One in each direction finds the lowest state of a nearly classical chain from almost every start.
_WIDE_SWEEPS, _WIDE_KEPT, _WIDE_EXPANSION, _WIDE_NOISE = 2, 2, 24, 0.3

# Fitted to spin chains and Hubbard cylinders. Below _PLANNING_SIZE a sweep costs mainly its plans.
_WORK_PER_SITE, _WORK_PER_ENTRY, _PLANNING_SIZE = 3e-4, 4e-5, 45
_WORK_PER_CHARGE = 0.45  # each beyond the first splits the blocks further
_USUAL_PRODUCTS = 10  # a site
_SHARE = 0.04  # of the main run, for the race and again for the rivals; threads speed up neither
_LEAST = 1.5  # which nobody waits for
_LONG = 5.0  # a run beyond this is one whose time counts
_PINNING = 12  # an interaction this much stronger than the hopping makes the state nearly classical
_LARGEST_WHOLE = 64  # multiplets up to which long solves in complete bases beat many starts


@dataclass
class Schedule:
    """Plain numbers only. A checkpoint holds them all, and its name follows from them."""

    bond_dim: int
    length: int
    seed: int
    max_sweeps: int
    stage_dim: int = 0
    sweeps: int = 0
    fresh_sweeps: int = 4  # with noise, which lets a random start leave a wrong symmetry
    shaken_until: int = 0  # the sweep
    shaken_energy: float = 1e300  # before the last shake
    is_classical: bool = False  # unused, but part of the format of checkpoints
    polished: int = -1  # sweeps without expansion so far, once they have begun
    converged: bool = False
    discarded_weight: float = 1e-3
    overlap: float = 0.0
    energies: list[float] = field(default_factory=list)  # of the present stage
    stage_start: float = -1e300  # the energy before it, if there is one
    rank: int = 1
    drop: float = 0.0  # of the last expanding sweep
    residual: float = 0.0
    wide_sweeps: int = 0
    least_effort: int = 0
    is_light: bool = False  # likewise unused
    work: float = 0.0  # the sum of `sweep_work`

    def start_above(self, reached: int) -> None:
        """Begin with the first stage that is larger than `reached`."""
        self.stage_start = self.energies[-1] if self.energies else self.stage_start
        self.stage_dim, self.energies = self.bond_dim, []
        while self.stage_dim // 2 >= max(SMALLEST_STAGE, 1.2 * reached):
            self.stage_dim //= 2

    def start_from(self, reached: int) -> None:
        """The same for a state that solves this very problem, and so needs no noise."""
        self.start_above(reached)
        self.fresh_sweeps = 0

    def raise_to(self, bond_dim: int) -> None:
        self.bond_dim = bond_dim
        if self.polished >= 0:
            self.polished, self.converged = -1, False
            self.start_above(self.stage_dim)

    def start_probe(self, is_wide: bool) -> None:
        """Begin so that a few sweeps tell the energy. Noise would only blur it."""
        self.start_above(0)
        self.wide_sweeps = self.fresh_sweeps = _WIDE_SWEEPS * is_wide

    def start_whole(self) -> None:
        """For complete bases, in which a long solve from a noisy vector finds the lowest state."""
        self.start_above(self.bond_dim)
        self.fresh_sweeps, self.least_effort = 2, 4

    @property
    def energy(self) -> float:
        """After the last sweep."""
        return self.energies[-1] if self.energies else self.stage_start

    @property
    def age(self) -> int:
        """The sweeps so far. The wide ones count as one, like the first from a random start."""
        return self.sweeps - max(self.wide_sweeps - 1, 0)

    @property
    def truncation_error(self) -> float:
        return _ERROR_PER_DROP * self.drop + _ERROR_PER_WEIGHT * self.length * self.discarded_weight

    @property
    def has_crept(self) -> bool:
        """Whether it went on gaining, little by little, long after it should have settled."""
        late = self.energies[_PATIENCE:-_POLISHING_SWEEPS]
        return len(late) > _PATIENCE and late[0] - late[-1] > _CREEP

    @property
    def uncertainty(self) -> float:
        """How much lower the energy may yet go."""
        if self.sweeps < max(self.fresh_sweeps + 1, 2):
            return 1e300
        return self.truncation_error + (0.0 if self.converged else self.residual)

    @property
    def finished(self) -> bool:
        return self.polished == _POLISHING_SWEEPS

    @property
    def _may_end(self) -> bool:
        """Whether the first sweep at full size gained nothing, so the next one may be the last.

        That one does not expand. It must pass the same tests as any other, or the run goes on.
        """
        if self.stage_dim < self.bond_dim or len(self.energies) != 1:
            return False
        is_quiet = self.sweeps > self.fresh_sweeps and self.discarded_weight < _ROUNDING
        is_entangled = 2 * self.rank >= min(self.bond_dim, _LARGEST_TRAP)
        return is_quiet and is_entangled and self.drop < self._rounding(self.energy)

    def next_seed(self) -> int:
        return int(np.random.SeedSequence([self.seed, self.sweeps]).generate_state(1, np.uint64)[0])

    def settings(self) -> core.SweepSettings:
        dim, polishing = self.stage_dim, self.polished >= 0
        # Couplings of very different sizes make the local problems stiff.
        overdue = len(self.energies) - _PATIENCE if dim == self.bond_dim else 0
        effort = (self.discarded_weight < 1e-12) + min(max(overdue, 0) // 2, 4)
        effort, noise = max(effort, self.least_effort), 0.0
        if self.sweeps < self.fresh_sweeps:
            noise = _NOISE
        elif self.sweeps < self.shaken_until:
            noise = _SHAKE
        expansion = max(_LEAST_EXPANSION, int(_EXPANSION * dim))
        if self.sweeps < self.wide_sweeps and not polishing:
            dim, expansion, noise, effort = min(dim, _WIDE_KEPT), _WIDE_EXPANSION, _WIDE_NOISE, 2
        return core.SweepSettings(
            bond_dim=dim,
            expansion=0 if polishing or self._may_end else expansion,
            cutoff=1e-14,
            mixing=_MIXING,
            noise=0.0 if polishing else noise,
            products=_PRODUCTS * 2**effort,
            tolerance=1e-13,
            reduction=_REDUCTION ** max(effort, 1),
            seed=self.next_seed(),
        )

    def record(self, report: core.SweepReport) -> None:
        has_expanded = not self._may_end
        self.sweeps += 1
        self.energies.append(report.energy)
        self.overlap, self.rank = report.overlap, report.rank
        if self.polished >= 0:
            # The second sweep mends what the first one cut, which may have been next to nothing.
            is_whole = self.converged and report.discarded_weight < _ROUNDING
            self.polished = _POLISHING_SWEEPS if is_whole else self.polished + 1
            return
        self.discarded_weight = report.discarded_weight
        self.drop, self.residual = max(report.drop, 0.0), report.residual

        if self.sweeps >= self.max_sweeps - _POLISHING_SWEEPS:
            self.stage_dim, self.polished = self.bond_dim, 0
        elif self.stage_dim < self.bond_dim:
            if self._has_settled(report, _EARLY_GAIN) or len(self.energies) >= self._stage_limit():
                fits = report.rank < self.stage_dim
                self.start_above(self.bond_dim if fits else self.stage_dim)

        elif self._has_settled(report, _LATE_GAIN) and self._is_stationary(report):
            if self._may_be_trapped(report):
                self.shaken_until, self.shaken_energy = self.sweeps + 2, report.energy
            else:
                is_whole = not has_expanded and report.discarded_weight < _ROUNDING
                self.converged, self.polished = True, _POLISHING_SWEEPS if is_whole else 0

    def _may_be_trapped(self, report: core.SweepReport) -> bool:
        """Without truncation, nothing disturbs an eigenstate that is not the lowest."""
        is_new = report.energy < self.shaken_energy - 10 * self._rounding(report.energy)
        return is_new and report.rank < min(self.bond_dim, _LARGEST_TRAP)

    def _rounding(self, energy: float) -> float:
        return _ROUNDING * max(self.length, abs(energy))

    def _stage_limit(self) -> int:
        return min(40, 2 * (self.bond_dim // self.stage_dim) ** 2)

    def _has_settled(self, report: core.SweepReport, share: float) -> bool:
        """Whether the next sweep would gain little beside what the truncation costs."""
        if len(self.energies) < 2 or self.sweeps < max(
            self.fresh_sweeps + 2, self.shaken_until + 1
        ):
            return False
        gain = self.energies[-2] - self.energies[-1]
        cost = min(self.length * report.discarded_weight, report.drop - gain)
        return gain * self._decay() < max(self._rounding(report.energy), share * cost)

    def _decay(self) -> float:
        """The next gain over the last one, from the last two and with a margin."""
        first, second, third = [self.stage_start, *self.energies][-3:]
        if not 0 < 2 * (second - third) < first - second:
            return 1.0
        return 2 * (second - third) / (first - second)

    def _is_stationary(self, report: core.SweepReport) -> bool:
        """Spectra need the small Schmidt values too, which the energy cannot see."""
        return report.residual < max(1e-10, _TRUNCATION_RESIDUAL * report.discarded_weight**0.5)


def sweep_work(reduced: ReducedModel, bond_dim: int, products: int = 0) -> float:
    entries = sum(map(len, reduced.mpo.values))
    planning = _WORK_PER_SITE * len(reduced.sites) + _WORK_PER_ENTRY * entries
    solving = max(1, products / (_USUAL_PRODUCTS * len(reduced.sites)))
    blocks = (bond_dim / _PLANNING_SIZE) ** 2
    blocks *= _WORK_PER_CHARGE ** (charge_count(reduced) - 1)
    return float(planning * (1 + blocks) * solving)


def allowance(main_work: float, is_entangled: bool) -> float:
    """For what goes beyond the first few sweeps of each rival.

    A state of little entanglement is ordered, and order is where the false vacua are.
    """
    return max(_SHARE * main_work, 0.0 if is_entangled and main_work > _LONG else _LEAST)


def whole_size(reduced: ReducedModel) -> float:
    """About the multiplets with which the bases hold all states."""
    sizes = np.array([(multiplets[:, 3] + 1).sum() for multiplets in reduced.multiplets])
    logs = np.cumsum(np.log(sizes))
    states = np.exp(min(np.minimum(logs, logs[-1] - logs).max(), 50))
    return float(round(states / (2 if reduced.group.su2 else 1), 6))


def is_whole(reduced: ReducedModel, bond_dim: int) -> bool:
    return whole_size(reduced) < min(bond_dim, _LARGEST_WHOLE) + 0.5


def is_plain(model: Model, reduced: ReducedModel) -> bool:
    """Whether it is a uniform chain with a conserved charge, which hops freely between neighbours.

    There no faint term favours one vacuum over another, and nothing pins the charge.
    """
    group, count = reduced.group, len(model.sites)
    if len(set(model.sites)) > 1 or not (group.fermions or group.sz or group.bosons or group.su2):
        return False
    terms = [term for term in definition(model).terms if term[1]]
    if not are_built_in(terms, model.sites):
        return False
    kind = model.sites[0]
    moving = {name for name in kind.operators if not kind.matrix(name).diagonal().any()}
    moving = {name for name in moving if parity_of(kind, name) or not group.fermions}
    hops = [
        abs(value)
        for value, factors in terms
        if len(factors) == len({site for name, site in factors if name in moving}) == 2
    ]
    if not hops or max(abs(value) for value, _ in terms) > _PINNING * max(hops):
        return False
    shapes: Counter[object] = Counter()
    for value, factors in terms:
        sites = {site for _, site in factors}
        first = [site for site in sites if sites <= {site, (site + 1) % count}]
        if not first:
            return False
        shapes[value, tuple((name, site == first[0]) for name, site in factors)] += 1
    return not reduced.is_reordered and all(n >= count - 1 for n in shapes.values())
