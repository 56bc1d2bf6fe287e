"""The search for the lowest uniform state: its densities, its period, and then its size.

Small states of several periods compete. A density that is open is read off a state without that
symmetry, which keeps none if it is no simple fraction. Energies are in the core's units.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import count, islice, product

import numpy as np

from tanspec._model.couplings import has_chemical_potential
from tanspec._model.hamiltonian import Hamiltonian, analyse
from tanspec._model.images import spin_reversal
from tanspec._model.model import Model, definition
from tanspec._model.sectors import LOWEST, checked_sector, half_filling, is_lowest, shown_sector
from tanspec._model.sites import numbers_of
from tanspec._model.symmetry import Symmetry, abelian_symmetry, symmetry_name
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._runtime.reporting import NotConverged, Progress
from tanspec._runtime.resources import Resources, TooLargeError
from tanspec._states.cutoffs import at_ample_cutoff, with_room_for
from tanspec._states.dmrg import MAX_SWEEPS
from tanspec._states.lowest import LARGEST_SIZE, Goal
from tanspec._states.uniform.measurements import expectation
from tanspec._states.uniform.period import LONGEST, Period, countable
from tanspec._states.uniform.state import Origin, Uniform, in_stages
from tanspec._states.uniform.vumps import FIRST_SIZE, Run

_TRIED_CELLS = 4  # longer orders are rare, and are tried only if these fail or the terms are longer
_MOST_CELLS = 12
_TRIAL_STEPS = 24  # a period that fits has settled by then
_SURVEY_SIZE = 32  # the largest at which rivals are compared
_HANDICAP = 0.3  # of the error; a longer period that gains less only mends the truncation
_HOPELESS = 3.0  # errors
_ORDERED = 1e-7  # a variance this small at the first size shows an order, which may have rivals
_RESTARTS = 12  # each finds the better of two vacua about every second time
_FRACTION, _DENOMINATOR = 2e-4, 12  # how near a density must be to how simple a fraction
_NEEDED = 1e-4  # the variance per site at which local averages are right to about 0.1%
_CHEAP_SIZE, _GAPPED, _EXACT = 32, 20.0, 1e-8  # a variance that falls so fast is followed further

Densities = Mapping[int, Fraction]  # by slot of a sector: the label of one cell


def find_uniform(model: Model, goal: Goal, start: object, resources: Resources) -> Uniform:
    if goal.order is not None:
        raise ValueError("the sites of an infinite lattice keep their order; leave out order")
    if start is not None and not isinstance(start, Uniform):
        raise ValueError(
            "on an infinite lattice, start must be the ground state of such a lattice; to choose "
            "among the translates of an ordered state, take one of its members"
        )
    _checks.integer("seed", goal.seed)
    _checks.integer("max_sweeps", goal.max_sweeps, 1, MAX_SWEEPS)
    if goal.bond_dim is not None:
        _checks.integer("bond_dim", goal.bond_dim, 1, MAX_BOND_DIM)
    hosts = sum(numbers_of(site).bosons.any() for site in model.sites)
    totals = {
        key: value * hosts
        for key, value in checked_sector(goal.sector).items()
        if isinstance(value, float | int)
    }
    (found,), failure = at_ample_cutoff(
        with_room_for(model, totals),
        lambda model: [_accurate(_Search(model, goal).lowest(start), goal, resources)],
        resources,
    )
    if failure:
        raise NotConverged(failure, found)
    return found


def _accurate(state: Uniform, goal: Goal, resources: Resources) -> Uniform:
    if goal.is_sized:
        return in_stages(state, goal.bond_dim or 0, resources)
    largest, fall = goal.bond_dim or LARGEST_SIZE, _GAPPED
    needed = _NEEDED if goal.target_variance is None else goal.target_variance / state.scale**2
    with Progress("VUMPS", None, "stage") as progress:
        while True:
            variance = state.moments.variance
            is_cheap = goal.target_variance is None and state.bond_dim < _CHEAP_SIZE
            is_worthwhile = is_cheap and fall >= _GAPPED and variance > _EXACT
            if variance <= needed and state.moments.is_settled and not is_worthwhile:
                return state
            cause = f"the limit of {largest} multiplets is reached; raise bond_dim"
            if not state.moments.is_settled and state.bond_dim > _SURVEY_SIZE and fall < 2:
                cause = state.warnings[0]
            elif state.bond_dim < largest:
                try:
                    state = state.grown(min(2 * state.bond_dim, largest), resources)
                    fall = variance / (state.moments.variance + 1e-300)
                    progress.advance(f"{state.bond_dim} multiplets")
                    continue
                except TooLargeError as refusal:
                    cause = str(refusal)
            raise NotConverged(
                f"the variance per site is {variance * state.scale**2:.1e}, and "
                f"{needed * state.scale**2:.1e} is out of reach: {cause}",
                state,
            )


class _Search:
    def __init__(self, model: Model, goal: Goal) -> None:
        self.model, self.goal, self.terms = model, goal, definition(model).terms
        named = checked_sector(goal.sector)
        self.whole = analyse(
            model.sites, self.terms, definition(model).symmetry, allow_su2="Sz" not in named
        )
        self.group = group = self.whole.symmetry
        self.counted = countable(model.sites, replace(group, sz=group.sz or group.su2))
        if is_lowest(goal.sector):
            named = dict.fromkeys(self.counted, LOWEST)
        self.named = named = self._checked(named)
        # A chemical potential is tried too, to refuse a filling that is ambiguous.
        self.open = [
            key
            for key, (slot, _) in self.counted.items()
            if is_lowest(named.get(key))
            or (
                key not in named
                and goal.checks
                and (slot == 1 or has_chemical_potential(model, slot == 2))
            )
        ]
        self.largest = min(_SURVEY_SIZE, goal.bond_dim or _SURVEY_SIZE)

    def lowest(self, start: Uniform | None) -> Uniform:
        if start is not None and not self.goal.checks and (run := self._continued(start)):
            return Uniform.of(run, replace(start.origin, most_steps=self.goal.max_sweeps))
        run = self._best_period(self.whole, self._defaults())
        run = self._with_open_densities(run) if self.open else run
        if not run.moments.is_settled:
            run.settle(self.goal.max_sweeps)
        lowest = tuple(key for key in self.open if key == "Sz" or key in self.named)
        goal = self.goal
        return Uniform.of(
            run,
            Origin(
                0, goal.seed, goal.max_sweeps, run.has_half_spin, goal.average is not False, lowest
            ),
        )

    def _checked(self, named: dict[str, object]) -> dict[str, object]:
        if self.group.su2 and "S" in named:
            if not is_lowest(spin := named.pop("S")) and spin != 0:
                raise ValueError("an infinite magnet points in some direction; name its Sz, not S")
            named["Sz"] = spin
        for key in named.keys() - self.counted.keys():
            known = (
                f"name only {', '.join(self.counted)}" if self.counted else "leave the sector out"
            )
            raise ValueError(
                f"the sector names {_checks.shown(key)}, which is no density that this infinite "
                f"model conserves under the symmetry {symmetry_name(self.group, self.model.sites)!r}; {known}"
            )
        return named

    def _defaults(self) -> Densities:
        found = {}
        for key, (slot, unit) in self.counted.items():
            half = (sum(map(half_filling, self.model.sites)), 0, unit / 2)[slot]
            value = self.named.get(key, LOWEST)
            exact = (
                half
                if is_lowest(value)
                else unit * _checks.finite_real(f"{key} of the sector", value)
            )
            found[slot] = Fraction(exact).limit_denominator(
                max(LONGEST // 2 // len(self.model.sites), 2)
            )
            if abs(found[slot] - exact) > 1e-9:
                raise ValueError(
                    f"{key} = {value} for each site is no fraction that repeats within {LONGEST // 2} "
                    f"sites; name one, such as {key}: {found[slot] / unit}, or add a chemical "
                    "potential or a field to the terms and pass sector='lowest'"
                )
        return found

    def _continued(self, start: Uniform) -> Run | None:
        old, wanted = start.period, self._defaults()
        is_kept = all(
            wanted[slot] * old.cells == old.charges[slot]
            for key, (slot, _) in self.counted.items()
            if not is_lowest(self.named.get(key, LOWEST))
        )
        try:
            period = Period(
                self.model, self.whole.under(old.group, self.terms), old.cells, old.charges
            )
        except ValueError:  # it has lost a symmetry
            return None
        if not is_kept or old.chain != period.chain or old.dtype != period.dtype:
            return None
        run = Run(period, period.unpack(start.record), self.goal.seed, start.bond_dim)
        run.resize(min(start.bond_dim, self.goal.bond_dim or start.bond_dim), self.goal.max_sweeps)
        return run

    # The period.

    def _periods(
        self, hamiltonian: Hamiltonian, densities: Densities
    ) -> Iterator[list[tuple[Period, bool]]]:
        """By ascending length, all with one number of cells, and whether a spin 1/2 crosses them."""
        group, sites = hamiltonian.symmetry, self.model.sites
        used = group.fermions, group.sz, group.bosons
        has_fermions = abelian_symmetry(sites).fermions
        parities = (0, 1) if group.flips or (has_fermions and not group.fermions) else (0,)
        for cells in range(1, max(LONGEST // len(sites), 2) + 1):
            totals = [cells * densities[slot] if used[slot] else Fraction() for slot in range(3)]
            if any(total.denominator > 1 for total in totals):
                continue
            fermions, twice_sz, bosons = map(int, totals)
            periods = [
                Period(self.model, hamiltonian, cells, (fermions + parity, twice_sz, bosons, 0))
                for parity in parities
            ]
            # An electron can take a spin 1/2 along, so that both kinds of bond are the same.
            halves = (False, True) if group.su2 and not has_fermions else (False,)
            if found := [
                (period, half)
                for period, half in product(periods, halves)
                if period.first_bonds(half)
            ]:
                yield found
            elif cells > 4 * max(
                densities[slot].denominator if used[slot] else 1 for slot in range(3)
            ):
                return

    def _best_period(self, hamiltonian: Hamiltonian, densities: Densities) -> Run:
        periods, seeds = self._periods(hamiltonian, densities), count(self.goal.seed)
        runs = [self._started(*each, next(seeds)) for each in next(periods, [])]
        if not runs:
            shown = {key: densities[slot] / unit for key, (slot, unit) in self.counted.items()}
            raise ValueError(f"these sites cannot hold {shown_sector(shown)} for each site")
        first = runs[0].period
        reach = -(-first.mpo.reach // len(self.model.sites))
        for group in periods if self.goal.checks else ():
            cells, leader = group[0][0].cells, _leader(runs)
            is_classical = leader.moments.variance < _ORDERED and cells <= 2 * reach
            is_needed = is_classical or not leader.moments.is_settled
            if cells > _TRIED_CELLS and not (
                is_needed and cells <= max(_MOST_CELLS, 2 * first.cells)
            ):
                break
            runs += [self._started(*each, next(seeds)) for each in group]
        if self.goal.checks and (leader := _leader(runs)).moments.variance < _ORDERED:
            runs += [
                self._started(leader.period, leader.has_half_spin, seed)
                for seed in islice(seeds, _RESTARTS)
            ]
        while len(runs := _contenders(runs)) > 1 and runs[0].size < self.largest:
            for run in runs:
                run.resize(min(2 * run.size, self.largest), _TRIAL_STEPS)
        return _leader(runs)

    def _started(self, period: Period, has_half_spin: bool, seed: int) -> Run:
        run = Run.random(period, seed, has_half_spin)
        run.resize(min(FIRST_SIZE, self.largest), _TRIAL_STEPS)
        return run

    # The densities.

    def _with_open_densities(self, default: Run) -> Run:
        """`default` is the state at half filling and without a magnetisation."""
        slots, defaults = {self.counted[key][0] for key in self.open}, self._defaults()
        dropped = [
            name
            for name, slot in (("fermions", 0), ("sz", 1), ("su2", 1), ("bosons", 2))
            if slot in slots
        ]
        group = replace(self.group, **dict.fromkeys(dropped, False))
        free = self._best_period(self.whole.under(group, self.terms), defaults)
        # Without a field, a state that has no magnetisation will gain none as it grows.
        is_balanced = slots == {1} and (self.group.su2 or bool(spin_reversal(self.model)))
        while True:
            found = self._densities(free, slots)
            is_default = all(abs(found[slot] - defaults[slot]) < _FRACTION for slot in slots)
            if (is_balanced and is_default) or free.moments.is_exact or free.size >= self.largest:
                break
            free.resize(min(2 * free.size, self.largest), _TRIAL_STEPS)
        if not is_default and default.size < free.size:
            default.resize(free.size, _TRIAL_STEPS)
        gain = default.moments.energy - free.moments.energy
        margin = 0.0 if is_balanced else -_HOPELESS * free.moments.error
        if is_default or gain <= margin + 1e-12:
            return default
        self._check_filling(found, defaults, gain > default.moments.error)
        fractions = {slot: Fraction(found[slot]).limit_denominator(_DENOMINATOR) for slot in slots}
        kept = {
            slot: value for slot, value in fractions.items() if abs(value - found[slot]) < _FRACTION
        }
        kept |= {
            slot: defaults[slot]
            for key, (slot, _) in self.counted.items()
            if slot != 1 and key not in self.named
        }
        flags = {
            name: True
            for name, slot in (("fermions", 0), ("bosons", 2))
            if slot in kept.keys() & slots
        }
        if 1 in kept:
            flags["su2" if self.group.su2 and not kept[1] else "sz"] = True
        if not flags or definition(self.model).symmetry == "none":
            return free
        fixed = self._best_period(
            self.whole.under(replace(group, **flags), self.terms), {**defaults, **kept}
        )
        fixed.resize(max(fixed.size, free.size), _TRIAL_STEPS)
        is_forced = any(key not in self.named and key != "Sz" for key in self.open)
        is_as_low = fixed.moments.floor(_HOPELESS) <= free.moments.energy + 1e-12
        return fixed if is_as_low or is_forced else free

    def _densities(self, run: Run, slots: set[int]) -> dict[int, float]:
        """For each cell. A state that can turn has its magnetisation counted along its own axis."""
        size, group = len(self.model.sites), run.period.group
        every = Symmetry(fermions=True, sz=not group.su2, bosons=True, su2=group.su2)
        found = {
            slot: size * run.mean(lambda site, slot=slot: np.array(every.multiplets(site))[:, slot])
            for slot in slots
        }  # type: ignore[misc]
        if 1 in slots and self.group.su2:
            state, cells = Uniform.of(run, Origin(0, 0, 0, False)), range(run.period.cells)
            across = (
                2 * expectation(state, name, cells).sum()
                for name in ("Sx", "Sy")[: 1 + (run.period.dtype.kind == "c")]
            )
            found[1] = float(np.linalg.norm([found[1], *across]))
        return found

    def _check_filling(
        self, found: Mapping[int, float], defaults: Densities, is_clear: bool
    ) -> None:
        for key in self.open:
            slot, unit = self.counted[key]
            if (
                slot != 1
                and key not in self.named
                and is_clear
                and abs(found[slot] - defaults[slot]) > 10 * _FRACTION
            ):
                half = float(defaults[slot] / unit)
                raise ValueError(
                    f"the particle number is ambiguous: half filling is {key} = {half:g} for each "
                    f"site, but the terms hold a chemical potential, and {key} = "
                    f"{found[slot] / unit:.3g} lies lower; name it, as in sector={{'{key}': {half:g}}}, "
                    "or pass sector='lowest' for the lowest state of all"
                )


def _leader(runs: list[Run]) -> Run:
    """The first that is about as low as any. One that has settled goes before one that has not."""
    best = min((run.moments for run in runs), key=lambda moments: moments.energy)
    near = [
        run for run in runs if run.moments.energy <= best.energy + _HANDICAP * best.error + 1e-12
    ]
    return max(near, key=lambda run: run.moments.is_settled)


def _contenders(runs: list[Run]) -> list[Run]:
    """The leader, and the shorter periods that may yet catch up with it."""
    leader = _leader(runs)
    return [
        run
        for run in runs
        if run is leader
        or (
            len(run.period) < len(leader.period)
            and run.moments.is_settled
            and run.moments.floor(_HOPELESS) < leader.moments.energy
        )
    ]
