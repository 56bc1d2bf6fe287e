"""The search for the lowest uniform state: first its densities, and then its size.

A density that is open is read off a state without that symmetry, which stays without it unless the
density is a simple fraction. Energies are in the core's units.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from tanspec._model.couplings import has_chemical_potential
from tanspec._model.hamiltonian import analyse
from tanspec._model.images import spin_reversal
from tanspec._model.model import Model, definition
from tanspec._model.sectors import LOWEST, checked_sector, half_filling, is_lowest, shown_sector
from tanspec._model.sites import numbers_of
from tanspec._model.symmetry import Symmetry, symmetry_name
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._runtime.reporting import NotConverged, Progress
from tanspec._runtime.resources import Resources, TooLargeError
from tanspec._states.cutoffs import at_ample_cutoff, with_room_for
from tanspec._states.dmrg import MAX_SWEEPS
from tanspec._states.lowest import LARGEST_SIZE, Goal
from tanspec._states.uniform.measurements import expectation
from tanspec._states.uniform.orders import (
    HOPELESS,
    TIE,
    TRIAL_STEPS,
    Densities,
    best_period,
    survey_size,
    true_cells,
)
from tanspec._states.uniform.period import LONGEST, Period, countable
from tanspec._states.uniform.state import Origin, Uniform, in_stages
from tanspec._states.uniform.transfer import ODD
from tanspec._states.uniform.vumps import Run

_FRACTION, _DENOMINATOR = 2e-4, 12  # how near a density must be to how simple a fraction
_AMBIGUOUS = 2e-3  # a filling that differs less may be half filling, truncated
_NEEDED = 1e-4  # the variance per site at which local averages are right to about 0.1%
_CHEAP_SIZE, _GAPPED, _EXACT = 32, 20.0, 1e-8  # a variance that falls so fast is followed further
_TRAPPED = 30.0  # errors; near a ferromagnet, a sound state with U(1) lies up to 10 too high
_ALIKE = 0.1  # errors; a state that gains no more by an order has none
_LARGEST_SEED = 2**63  # the starts count on from it, within the core's 64 bits
_EVERY = Symmetry(fermions=True, sz=True, bosons=True)
_FIELDS = {0: ("fermions",), 1: ("sz", "su2"), 2: ("bosons",)}  # of a symmetry, by slot


def find_uniform(model: Model, goal: Goal, start: object, resources: Resources) -> Uniform:
    if goal.order is not None:
        raise ValueError("the sites of an infinite lattice keep their order; leave out order")
    if start is not None and not isinstance(start, Uniform):
        raise ValueError(
            "on an infinite lattice, start must be the ground state of such a lattice; to choose "
            "among the translates of an ordered state, take one of its members"
        )
    _checks.integer("seed", goal.seed, 0, _LARGEST_SEED)
    _checks.integer("max_sweeps", goal.max_sweeps, 1, MAX_SWEEPS)
    if goal.bond_dim is not None:
        _checks.integer("bond_dim", goal.bond_dim, 1, MAX_BOND_DIM)
    hosts = sum(numbers_of(site).bosons.any() for site in model.sites)
    totals = {
        key: value * hosts
        for key, value in checked_sector(goal.sector).items()
        if isinstance(value, Real)
    }
    (found,), failure = at_ample_cutoff(
        with_room_for(model, totals),
        lambda model: [_pure(_Search(model, goal).state(start), goal, resources)],
        resources,
    )
    if failure:
        raise NotConverged(failure, found)
    return found


def asked_densities(model: Model, goal: Goal) -> dict[str, float | str]:
    """Each conserved one as the search will fix it, or as "lowest". It checks the sector."""
    search = _Search(model, goal)
    return {
        key: LOWEST if slot in search.lowest else float(search.defaults[slot] / unit)
        for key, (slot, unit) in search.counted.items()
    }


def _pure(first: Uniform, goal: Goal, resources: Resources) -> Uniform:
    """A sum over the translates of an order would hide its Bragg peaks, and admit domain walls."""
    state = _accurate(first, goal, resources)
    while (cells := true_cells(state)) > (period := state.period).cells:
        mixed = state
        densities = {slot: Fraction(period.charges[slot], period.cells) for slot in _FIELDS}
        if run := best_period(period.model, period.hamiltonian, densities, goal, cells):
            origin = replace(mixed.origin, has_half_spin=run.has_half_spin)
            state = _accurate(Uniform.of(run, origin), goal, resources)
        if (
            not run
            or state.moments.energy - HOPELESS * state.moments.error > mixed.moments.energy + TIE
        ):
            raise NotConverged(
                f"the state is ordered with a period of {cells} cells, but no state of that "
                "period was as low; try another seed",
                mixed,
            )
    return state


def _accurate(state: Uniform, goal: Goal, resources: Resources) -> Uniform:
    if goal.is_sized:
        return in_stages(state, goal.bond_dim or 0, resources)
    largest, fall = goal.bond_dim or LARGEST_SIZE, _GAPPED
    # A strong field or repulsion sets the scale, but does not make the state any better.
    needed = _NEEDED * min(1.0, 2 * state.period.coupling) ** 2
    needed = needed if goal.target_variance is None else goal.target_variance / state.scale**2
    with Progress("VUMPS", None, "stage") as progress:
        while True:
            variance = state.moments.variance
            is_cheap = goal.target_variance is None and state.bond_dim < _CHEAP_SIZE
            is_worthwhile = is_cheap and fall >= _GAPPED and variance > _EXACT
            if variance <= needed and state.moments.is_settled and not is_worthwhile:
                return state
            cause = f"the limit of {largest} multiplets is reached; raise bond_dim"
            if not state.moments.is_settled and state.bond_dim > _CHEAP_SIZE and fall < 2:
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


def _fixes(period: Period, key: str) -> bool:
    return key in period.densities or (key == "Sz" and period.group.su2)


class _Search:
    def __init__(self, model: Model, goal: Goal) -> None:
        given, named = definition(model), checked_sector(goal.sector)
        self.model, self.goal, self.terms = model, goal, given.terms
        self.whole = analyse(model.sites, self.terms, given.symmetry, allow_su2="Sz" not in named)
        self.group = group = self.whole.symmetry
        self.counted = countable(model.sites, replace(group, sz=group.sz or group.su2))
        self.keys = {slot: key for key, (slot, _) in self.counted.items()}
        named = dict.fromkeys(self.counted, LOWEST) if is_lowest(goal.sector) else named
        self.named = self._checked(named)
        self.defaults = {slot: self._default(key) for slot, key in self.keys.items()}
        self.lowest = {slot for slot, key in self.keys.items() if is_lowest(self.named.get(key))}
        unnamed = {slot for slot, key in self.keys.items() if goal.checks and key not in self.named}
        self.lowest |= unnamed & {1}
        # Half filling is no default if H holds a chemical potential that prefers another.
        self.doubted = {slot for slot in unnamed - {1} if has_chemical_potential(model, slot == 2)}

    def state(self, start: Uniform | None) -> Uniform:
        goal = self.goal
        if start is not None and not goal.checks and (run := self._continued(start)):
            varied = tuple(key for key in self.counted if not _fixes(run.period, key))
            return self._found(run, varied)
        if self.doubted:
            self._check_filling(*self._free_state(self.doubted | self.lowest))
        run = self._best(self.defaults)
        run = self._lowest(run) if self.lowest else run
        if goal.checks:
            self._check_uniform(run)
        if not run.moments.is_settled:
            run.settle(goal.max_sweeps)
        if goal.checks and self.group == Symmetry() and definition(self.model).symmetry == "auto":
            run = self._with_parity(run)
        return self._found(run, tuple(self.keys[slot] for slot in self.lowest))

    def _found(self, run: Run, varied: tuple[str, ...] = ()) -> Uniform:
        goal, is_averaged = self.goal, self.goal.average is not False
        origin = Origin(0, goal.seed, goal.max_sweeps, run.has_half_spin, is_averaged, varied)
        return Uniform.of(run, origin)

    def _checked(self, named: dict[str, object]) -> dict[str, object]:
        if self.group.su2 and "S" in named:
            if not is_lowest(spin := named.pop("S")) and spin != 0:
                raise ValueError("an infinite magnet points in some direction; name its Sz, not S")
            named["Sz"] = spin
        for key in named.keys() - self.counted.keys():
            symmetry, known = symmetry_name(self.group, self.model.sites), ", ".join(self.counted)
            raise ValueError(
                f"the sector names {_checks.shown(key)}, which is no density that this infinite "
                f"model conserves under the symmetry {symmetry!r}; "
                + (f"name only {known}" if known else "leave the sector out")
            )
        return named

    def _default(self, key: str) -> Fraction:
        """As named, or else half filling and no magnetisation."""
        (slot, unit), value, sites = (
            self.counted[key],
            self.named.get(key, LOWEST),
            self.model.sites,
        )
        exact = (sum(map(half_filling, sites)), 0, unit / 2)[slot]
        if not is_lowest(value):
            exact = unit * _checks.finite_real(f"{key} of the sector", value)
        if not min(held := self._held(slot)) <= exact <= max(held):
            raise ValueError(f"these sites cannot hold {key} = {value} for each site")
        fraction = Fraction(exact).limit_denominator(max(LONGEST // 2 // len(sites), 2))
        if abs(fraction - exact) > 1e-9:
            raise ValueError(
                f"{key} = {value} for each site is no fraction that repeats within {LONGEST // 2} "
                f"sites; name one, such as {fraction / unit}, or add a chemical potential or a "
                "field to the terms and pass sector='lowest'"
            )
        return fraction

    def _held(self, slot: int) -> range:
        """The labels that a cell can have."""
        labels = [np.array(_EVERY.multiplets(site))[:, slot] for site in self.model.sites]
        return range(sum(map(min, labels)), sum(map(max, labels)) + 1)

    def _continued(self, start: Uniform) -> Run | None:
        """None if the tensors of the earlier state are of no use."""
        old = start.period
        for key in self.named:
            slot, is_fixed = self.counted[key][0], _fixes(old, key)
            if is_fixed == (slot in self.lowest):
                return None
            if is_fixed and self.defaults[slot] * old.cells != old.charges[slot]:
                return None
        try:
            period = Period(
                self.model, self.whole.under(old.group, self.terms), old.cells, old.charges
            )
        except ValueError:  # it has lost a symmetry
            return None
        if old.chain != period.chain or old.dtype != period.dtype:
            return None
        run = Run.continuing(period, start.record, self.goal.seed, start.bond_dim)
        run.has_half_spin = start.origin.has_half_spin
        run.resize(min(start.bond_dim, self.goal.bond_dim or start.bond_dim), self.goal.max_sweeps)
        # A parity that the paramagnet was given would hide the order of a magnet.
        is_given = old.group.flips and not self.group.flips
        return None if is_given and self._found(run).modes(ODD).order else run

    def _best(self, densities: Densities) -> Run:
        """A state that keeps the symmetries of just these densities."""
        dropped: dict[str, Any] = {
            name: False for slot in _FIELDS.keys() - densities for name in _FIELDS[slot]
        }
        group = replace(self.group, **dropped)
        group = replace(group, su2=False, sz=True) if densities.get(1) else group
        hamiltonian = self.whole if group == self.group else self.whole.under(group, self.terms)
        if (run := best_period(self.model, hamiltonian, densities, self.goal)) is None:
            shown = {
                self.keys[slot]: each / self.counted[self.keys[slot]][1]
                for slot, each in densities.items()
            }
            raise ValueError(f"these sites cannot hold {shown_sector(shown)} for each site")
        return run

    def _is_balanced(self, slots: Collection[int]) -> bool:
        """Whether a state that has no magnetisation will gain none as it grows."""
        return set(slots) == {1} and (self.group.su2 or bool(spin_reversal(self.model)))

    def _free_state(self, slots: Collection[int]) -> tuple[Run, dict[int, float]]:
        """One without these symmetries, and its densities."""
        run = self._best({slot: each for slot, each in self.defaults.items() if slot not in slots})
        largest, is_balanced = survey_size(self.goal), self._is_balanced(slots)
        while True:
            found = {slot: self._density(run, slot) for slot in slots}
            if (
                (is_balanced and abs(found[1]) < _FRACTION)
                or run.moments.is_exact
                or run.size >= largest
            ):
                return run, found
            if not run.moments.is_settled:  # until then, its energy may lie below the exact one
                run.settle(self.goal.max_sweeps)
            ceiling = run.moments.energy + HOPELESS * run.moments.error + TIE
            run.resize(min(2 * run.size, largest), TRIAL_STEPS)
            if run.moments.energy > ceiling:
                run.settle(self.goal.max_sweeps)
            if run.moments.energy > ceiling:  # any rival would now seem better than it is
                names = " and ".join(self.keys[slot] for slot in slots)
                raise NotConverged(
                    f"the state without a fixed {names} rose in energy as it grew, so its order "
                    f"may be incommensurate; name several values of {names} in the sector, and "
                    "compare energy_per_site",
                    self._found(run),
                )

    def _density(self, run: Run, slot: int) -> float:
        """Of a cell. A magnetisation that can turn is counted along its own axis."""
        if slot == 1 and self.group.su2:
            state, cells = self._found(run), range(run.period.cells)
            names = ("Sz", "Sx", "Sy")[: 2 + (run.period.dtype.kind == "c")]
            return 2 * math.hypot(*(expectation(state, name, cells).sum() for name in names))
        every = replace(_EVERY, sz=False, su2=True) if run.period.group.su2 else _EVERY
        return len(self.model.sites) * run.mean(
            lambda site: np.array(every.multiplets(site))[:, slot]
        )

    def _lowest(self, default: Run) -> Run:
        free, found = self._free_state(self.lowest)
        # A rough state gains by a Néel order, whose slight canting is no magnetisation.
        roughness = len(self.model.sites) * free.moments.variance
        if self._is_balanced(self.lowest) and abs(found[1]) < roughness:
            found = {1: 0.0}
        fractions = {
            slot: Fraction(each).limit_denominator(_DENOMINATOR) for slot, each in found.items()
        }
        simple = {
            slot: each for slot, each in fractions.items() if abs(each - found[slot]) < _FRACTION
        }
        densities = {
            slot: each for slot, each in self.defaults.items() if slot not in found
        } | simple
        if densities == self.defaults and default.floor(_TRAPPED) <= free.moments.energy + TIE:
            return default
        default.resize(max(default.size, free.size), TRIAL_STEPS)
        # In a field, even a slight magnetisation counts. Without one, it must pay for itself.
        doubt = 0.0 if self._is_balanced(self.lowest) else HOPELESS
        if default.moments.energy <= free.floor(doubt) + TIE:
            return default
        if not simple:
            return free
        fixed = self._best(densities)
        fixed.resize(max(fixed.size, free.size), TRIAL_STEPS)
        return fixed if fixed.floor(HOPELESS) <= free.moments.energy + TIE else free

    def _with_parity(self, free: Run) -> Run:
        """The same state under Z2, which saves up to three quarters of the work, if it has it."""
        try:
            hamiltonian = analyse(self.model.sites, self.terms, "Z2")
        except ValueError:
            return free
        run = best_period(self.model, hamiltonian, {}, replace(self.goal, checks=False))
        if run is None or run.period.cells != free.period.cells:
            return free
        run.resize(free.size, TRIAL_STEPS)
        is_as_low = run.moments.energy <= free.moments.energy + _ALIKE * free.moments.error + TIE
        is_pure = is_as_low and self._found(run).modes(ODD).order is None
        return run if is_pure and run.moments.is_settled else free

    def _check_uniform(self, run: Run) -> None:
        """Maxwell's construction. A state that separates gains with each longer period."""
        period, quick = run.period, replace(self.goal, checks=False)
        own = {slot: Fraction(period.charges[slot], period.cells) for slot in _FIELDS}
        shortest = math.lcm(*(each.denominator for each in own.values()))
        is_suspect = not run.moments.is_settled or period.cells > 2 * shortest
        for slot in self.keys.keys() - self.lowest:
            held = self._held(slot)
            labels = held if is_suspect else (held[0], held[-1])  # the ends cost next to nothing
            energies = {
                label: other.moments.energy
                for label in labels
                if label != own[slot]
                if (
                    other := best_period(
                        self.model, period.hamiltonian, own | {slot: Fraction(label)}, quick
                    )
                )
            }
            mixtures = [
                (np.interp(float(own[slot]), pair, [energies[each] for each in pair]), pair)
                for pair in product(energies, repeat=2)
                if pair[0] < own[slot] < pair[1]
            ]
            if mixtures and min(mixtures)[0] < run.floor(_TRAPPED) - TIE:
                key, unit = self.keys[slot], self.counted[self.keys[slot]][1]
                wanted, low, high = (
                    each / unit for each in (own[slot], *map(Fraction, min(mixtures)[1]))
                )
                raise ValueError(
                    f"at {key} = {wanted} for each site the system separates into phases: regions "
                    f"of {key} = {low} and {high} lie lower than any uniform state that was found; "
                    "name another sector"
                )

    def _check_filling(self, free: Run, found: Mapping[int, float]) -> None:
        for slot in self.doubted:
            key, unit = self.keys[slot], self.counted[self.keys[slot]][1]
            half, lowest = float(self.defaults[slot] / unit), found[slot] / unit
            if abs(lowest - half) > _AMBIGUOUS + free.moments.variance**0.5:
                raise ValueError(
                    f"the particle number is ambiguous: half filling is {key} = {half:g} for each "
                    f"site, but the terms hold a chemical potential, and {key} = {lowest:.3g} lies "
                    f"lower; name it, as in sector={{'{key}': {half:g}}}, or pass sector='lowest' "
                    "for the lowest state of all"
                )
