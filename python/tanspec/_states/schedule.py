"""Which sweep comes next, and when to stop.

The bond dimension doubles from a small one. Cheap early sweeps let charge and spin settle along the
chain, which sweeps at full size would do no faster. Energies here are in the core's units.
"""

from dataclasses import dataclass, field

import numpy as np

from tanspec._native import core

SMALLEST_STAGE = 12  # below this, a sweep costs only its planning
_LIGHT_STAGE = 8
_LEAST_EXPANSION = 8  # enough to try several new sectors at a bond
_EXPANSION = 0.15  # of the bond dimension
_ROUNDING = 1e-13  # of the energy, per site
_POLISHING_SWEEPS = 2  # one removes the expansion, and one mends that cut
_MIXING = 1e-2  # small, so that the two-site residual leads where there is one
_NOISE = 1e-2  # enough for a few products to find a lower state of another symmetry
_SHAKE = 1e-4  # less, so that a state that was right is back within two sweeps
_CLASSICAL_RANK = 8  # up to here, a state is close to a product state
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


@dataclass
class Schedule:
    """Plain numbers only, so that a checkpoint can hold it."""

    bond_dim: int
    length: int
    seed: int
    max_sweeps: int
    stage_dim: int = 0
    sweeps: int = 0
    fresh_sweeps: int = 4  # with noise, which lets a random start leave a wrong symmetry
    shaken_until: int = 0  # the sweep
    shaken_energy: float = 1e300  # before the last shake
    is_classical: bool = False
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
    is_light: bool = False  # in a first stage that is smaller and looser than usual
    work: float = 0.0  # see effort.py

    def start_above(self, reached: int) -> None:
        """Begin with the first stage that is larger than `reached`."""
        self.stage_start = self.energies[-1] if self.energies else self.stage_start
        self.stage_dim, self.energies, self.is_light = self.bond_dim, [], False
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

    def start_lightly(self) -> None:
        """The cheapest start that still tells the energy of a chain."""
        self.start_probe(is_wide=False)
        self.stage_dim, self.is_light = (
            min(_LIGHT_STAGE, self.bond_dim),
            self.bond_dim > _LIGHT_STAGE,
        )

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
        effort, noise, cutoff = max(effort, self.least_effort), 0.0, 1e-14
        if self.sweeps < self.fresh_sweeps:
            noise = _NOISE
        elif self.sweeps < self.shaken_until:
            # A nearly classical state has close rivals, which take a hard solve to tell apart.
            noise, cutoff, effort = (
                (_NOISE, 1e-8, max(effort, 3)) if self.is_classical else (_SHAKE, cutoff, effort)
            )
        expansion = max(_LEAST_EXPANSION, int(_EXPANSION * dim))
        if self.is_light:
            expansion, effort = dim // 2, 0
        elif self.sweeps < self.wide_sweeps and not polishing:
            dim, expansion, noise, effort = min(dim, _WIDE_KEPT), _WIDE_EXPANSION, _WIDE_NOISE, 2
        return core.SweepSettings(
            bond_dim=dim,
            expansion=0 if polishing or self._may_end else expansion,
            cutoff=cutoff,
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
                self.is_classical = report.rank <= _CLASSICAL_RANK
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
