"""From the quantum numbers a user names to a sector that exists.

Particle numbers and spins are counted directly. Further charges need `Fillings`, and so do sites
whose numbers have gaps.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._model.sites import TJ, Electron, Fermion, Site, numbers_of
from tanspec._model.symmetry import PER_UNIT, Sector, Symmetry, boson_key, labels_of, symmetry_name
from tanspec._runtime import checks as _checks

LOWEST = "lowest"
SPINS = ("S", "Sz")

Numbers = Mapping[str, float]  # quantum numbers by name
Asked = Mapping[str, float | str] | str | None  # the user's `sector` argument


def checked_sector(sector: object) -> dict[str, object]:
    """The user's `sector` argument as a dictionary of the numbers that it names."""
    if sector is None or is_lowest(sector):
        return {}
    if not isinstance(sector, Mapping):
        raise ValueError(
            "sector must be a dictionary such as {'N': 8, 'S': 0}, or 'lowest', "
            f"not {_checks.shown(sector)}"
        )
    for key, value in sector.items():
        if isinstance(value, str) and value != LOWEST:
            raise ValueError(
                f"{key} of the sector must be a number or 'lowest', not {_checks.shown(value)}"
            )
    return dict(sector)


def is_lowest(value: object) -> bool:
    return isinstance(value, str) and value == LOWEST


def resolve_sector(
    sites: Sequence[Site], symmetry: Symmetry, named: Mapping[str, object]
) -> tuple[Sector, dict[str, float]]:
    """The sector, and all its quantum numbers by name.

    Those that are not named get their defaults, and so do those that are to be the lowest.
    """
    _check_conserved(sites, symmetry, named, has_parity=symmetry.flips or _modes(sites) > 0)
    named = {key: value for key, value in named.items() if not is_lowest(value)}
    if not needs_fillings(sites, symmetry):
        return _standard_sector(sites, symmetry, named)
    numbers = _with_charges(sites, symmetry, named)
    standard, resolved = _standard_sector(sites, symmetry, numbers)
    resolved |= {charge.name: plain_number(numbers[charge.name]) for charge in symmetry.charges}
    return labels_of(tuple(sites), symmetry).total(standard, resolved), resolved


def needs_fillings(sites: Sequence[Site], symmetry: Symmetry) -> bool:
    is_used = symmetry.fermions or symmetry.sz or symmetry.bosons or symmetry.su2
    return bool(symmetry.charges) or (is_used and not all(map(_is_regular, _kinds(sites))))


@lru_cache(maxsize=1024)
def _is_regular(site: Site) -> bool:
    """Whether its states have the numbers of a spin, of bosons, or of one orbital."""
    states = _distinct_states(site)
    spin = {(0, 0, m) for m in range(1 - len(states), len(states), 2)}
    bosons = {(0, n, 0) for n in range(len(states))}
    return states in (spin, bosons, *map(_distinct_states, (Fermion(), Electron(), TJ())))


def _distinct_states(site: Site) -> set[tuple[int, ...]]:
    return set(map(tuple, np.transpose(numbers_of(site)).tolist()))


@lru_cache(maxsize=1024)
def _largest(site: Site) -> tuple[int, int, int]:
    """Its most fermions, bosons and |2Sz|."""
    fermions, bosons, twice_sz = np.abs(numbers_of(site)).max(axis=1).tolist()
    return fermions, bosons, twice_sz


def _kinds(sites: Sequence[Site]) -> Counter[Site]:
    """Counted by runs of the same object, which is much faster than hashing each site."""
    counts: Counter[Site] = Counter()
    for _, run in groupby(sites, id):
        alike = list(run)
        counts[alike[0]] += len(alike)
    return counts


def _tally(sites: Sequence[Site]) -> list[tuple[int, int, int, int]]:
    """The count of each kind of site, with its `_largest` numbers."""
    return [(count, *_largest(site)) for site, count in _kinds(sites).items()]


def _check_conserved(
    sites: Sequence[Site], symmetry: Symmetry, named: Mapping[str, object], has_parity: bool
) -> None:
    quantities = [
        ("N", symmetry.fermions),
        ("parity", has_parity),
        (boson_key(sites), symmetry.bosons),
        ("S", symmetry.su2),
        ("Sz", symmetry.sz),
        *((charge.name, True) for charge in symmetry.charges),
    ]
    conserved = [name for name, is_conserved in quantities if is_conserved]
    for key in named:
        if key not in conserved:
            mend = f"name only {', '.join(conserved)}" if conserved else "leave the sector out"
            if key == "Sz" and symmetry.su2:
                mend += ", or use symmetry='auto'"
            if key == "S" and "Sz" in named:
                mend += " (S and Sz cannot be named together)"
            raise ValueError(
                f"the sector names {_checks.shown(key)}, which is not a conserved quantum number "
                f"of this model under the symmetry {symmetry_name(symmetry, sites)!r}; {mend}"
            )


def candidates(
    sites: Sequence[Site], symmetry: Symmetry, key: str, fixed: Mapping[str, float]
) -> list[float]:
    """The ascending values of one quantum number, among them all that go with `fixed`."""
    if key == "parity":
        return [0, 1]
    if needs_fillings(sites, symmetry):
        values = fillings_of(tuple(sites), symmetry).values(key, fixed)
        return [plain_number(value) for value in values if value >= 0 or key != "S"]
    if key in ("S", "Sz"):
        (fermions, *_), _ = _standard_sector(sites, symmetry, fixed)
        return [plain_number(twice / 2) for twice in _spins(sites, symmetry, fermions)]
    if symmetry.bosons and key == boson_key(sites):
        return list(range(sum(count * bosons for count, _, bosons, _ in _tally(sites)) + 1))
    return list(range(_modes(sites) + 1))


def _standard_sector(
    sites: Sequence[Site], symmetry: Symmetry, named: Mapping[str, object]
) -> tuple[Sector, dict[str, float]]:
    modes = _modes(sites)
    resolved: dict[str, float] = {}
    charge = bosons = spin = 0
    half = int(sum(count * half_filling(site) for site, count in _kinds(sites).items()))
    parity = _number(named, "parity", 1, default=half % 2)
    if symmetry.fermions:
        default = half + (half + parity) % 2 * (1 if half < modes else -1)
        charge = resolved["N"] = _number(named, "N", modes, default=default)
        if "parity" in named and charge % 2 != parity:
            raise ValueError(f"the sector N = {charge} has parity = {charge % 2}, not {parity}")
    elif modes or symmetry.flips:
        charge = parity
        if "parity" not in named and not _has_named_spin(sites, symmetry, named, parity):
            charge = 1 - parity if _has_named_spin(sites, symmetry, named, 1 - parity) else parity
        resolved["parity"] = charge
    if symmetry.bosons:
        hosts, key = (
            [(count, most) for count, _, most, _ in _tally(sites) if most],
            boson_key(sites),
        )
        largest, default = sum(n * most for n, most in hosts), sum(n for n, _ in hosts) // 2
        bosons = resolved[key] = _number(named, key, largest, default)
    if symmetry.su2 or symmetry.sz:
        key, allowed = "S" if symmetry.su2 else "Sz", _spins(sites, symmetry, charge)
        spin = min(value for value in allowed if value >= 0)
        if key in named:
            spin = _checks.twice_half_integer(f"{key} of the sector", named[key])
        if spin not in allowed:
            given = "".join(f" with {name} = {value}" for name, value in resolved.items())
            raise ValueError(
                f"there is no sector {key} = {named[key]}{given} on these {len(sites)} sites; "
                f"the sectors that exist are {key} = {_listed([v / 2 for v in allowed])}"
            )
        resolved[key] = plain_number(spin / 2)
    return (charge, spin * symmetry.sz, bosons, spin * symmetry.su2), resolved


def half_filling(site: Site) -> float:
    """The fermions of a half-filled site. An orbital holds one, even if it cannot hold two."""
    fermions, _, twice_sz = _largest(site)
    return max(fermions / 2, bool(fermions and twice_sz))


def _number(named: Mapping[str, object], key: str, largest: int, default: int) -> int:
    value = _checks.finite_real(f"{key} of the sector", named.get(key, default))
    if not (value.is_integer() and 0 <= value <= largest):
        raise ValueError(
            f"there is no sector {key} = {value:g}; "
            f"the sectors that exist are {key} = {_listed(range(largest + 1))}"
        )
    return int(value)


def _has_named_spin(
    sites: Sequence[Site], symmetry: Symmetry, named: Mapping[str, object], parity: int
) -> bool:
    """Whether the spin that was named, if any, occurs with this parity."""
    return all(
        _checks.twice_half_integer(f"{key} of the sector", named[key])
        in _spins(sites, symmetry, parity)
        for key in named.keys() & {"S", "Sz"}
    )


def _spins(sites: Sequence[Site], symmetry: Symmetry, charge: int) -> list[int]:
    """The values of 2S, or 2Sz, that go with a fermion number or parity, ascending.

    Unless all sites with spin are regular, some of these may not exist.
    """
    kinds = _tally(sites)
    if not all(_is_regular(site) for site in _kinds(sites) if _largest(site)[2]):
        highest = sum(count * spin for count, *_, spin in kinds)
        return list(range(-highest, highest + 1))
    local = [spin for count, fermions, _, spin in kinds if not fermions for _ in range(count)]
    orbitals = sum(count for count, fermions, _, spin in kinds if fermions and spin)
    spinless = sum(count * fermions for count, fermions, _, spin in kinds if not spin)
    most_unpaired: dict[int, int] = {}  # for even and for odd numbers of electrons
    for electrons in range(_modes(sites) - spinless + 1):
        rest = charge - electrons if symmetry.fermions else (charge - electrons) % 2
        if 0 <= rest <= spinless:
            unpaired = min(electrons, 2 * orbitals - electrons)
            most_unpaired[electrons % 2] = max(unpaired, most_unpaired.get(electrons % 2, 0))
    values: set[int] = set()
    for unpaired in most_unpaired.values():
        highest = sum(local) + unpaired
        # One large spin cannot be screened by more than all the others together.
        lowest = max(2 * max(local, default=0) - highest, highest % 2)
        values.update(range(lowest if symmetry.su2 else -highest, highest + 1, 2))
    return sorted(values)


def _modes(sites: Sequence[Site]) -> int:
    """The largest number of fermions."""
    return sum(count * fermions for count, fermions, *_ in _tally(sites))


def _with_charges(
    sites: Sequence[Site], symmetry: Symmetry, named: Mapping[str, object]
) -> dict[str, float]:
    """All quantum numbers. A default gives way to what the named ones need."""
    defaults = _standard_sector(sites, symmetry, {})[1]
    fillings, numbers = fillings_of(tuple(sites), symmetry), dict[str, float]()
    for key in sorted(named, key=lambda key: key not in defaults):
        value = plain_number(_checks.finite_real(f"{key} of the sector", named[key]))
        possible = candidates(sites, symmetry, key, numbers)
        if value not in possible or not fillings.exists(numbers | {key: value}):
            given = f" with {shown_sector(numbers)}" if numbers else ""
            raise ValueError(
                f"there is no sector {key} = {value:g}{given}; "
                f"the sectors that exist are among {key} = {_listed(possible)}"
            )
        numbers[key] = value
    for key, default in (defaults | {charge.name: 0 for charge in symmetry.charges}).items():
        if key not in numbers:
            wish = {"S": 0, "Sz": 0, "parity": 0.25 + default / 2}.get(key, default)
            numbers[key] = plain_number(fillings.nearest(key, numbers, wish))
    return numbers


class Fillings:
    """Which quantum numbers go together, where charges may overlap in any way.

    This is an integer program. Its unknowns count how many sites of each class are in each local
    state, where a class holds the sites that all charges treat alike.
    """

    def __init__(self, sites: Sequence[Site], symmetry: Symmetry) -> None:
        numbers, classes = local_numbers(sites, symmetry), defaultdict(list)
        for index in range(len(sites)):
            classes[tuple(tuple(tables[index]) for tables in numbers.values())].append(index)
        self._classes = list(classes.values())
        self._sizes = [sites[members[0]].dimension for members in self._classes]
        # The last unknown is the number of pairs of fermions, which turns their number to a parity.
        self._rows = {
            key: np.concatenate([*(tables[members[0]] for members in self._classes), [0]])
            for key, tables in numbers.items()
        }
        self._rows["parity"][-1] = -2 * PER_UNIT
        owners = np.repeat(np.arange(len(classes)), self._sizes)
        self._membership = np.append(owners, -1) == np.arange(len(classes))[:, None]

    def exists(self, fixed: Numbers) -> bool:
        return self._solve(fixed, np.zeros_like(self._rows["N"])) is not None

    def values(self, key: str, fixed: Numbers) -> list[float]:
        """From the least to the most that goes with `fixed`. Some in between may not exist."""
        low, high = self._first(key, fixed, +1), self._first(key, fixed, -1)
        if low is None or high is None:
            return []
        parts = np.split(self._rows[key][:-1], np.cumsum(self._sizes)[:-1])
        step = int(np.gcd.reduce(np.concatenate([part - part[0] for part in parts]))) or 1
        return [value / PER_UNIT for value in range(low, high + 1, step)]

    def nearest(self, key: str, fixed: Numbers, wish: float) -> float:
        """The value nearest to `wish` that goes with `fixed`; the larger of two."""
        aim = round(PER_UNIT * wish)
        found = (self._first(key, fixed, sign, aim) for sign in (+1, -1))
        return min((v for v in found if v is not None), key=lambda v: abs(v - aim)) / PER_UNIT

    def basis_state(self, fixed: Numbers, random: np.random.Generator) -> list[int]:
        """A local state for each site, with the charges spread evenly."""
        crowding = sum((row / max(abs(row).max(), 1)) ** 2 for row in self._rows.values())
        noise = 0.1 * random.random(self._membership.shape[1])
        counts = self._solve(fixed, np.append((crowding + noise)[:-1], 0))
        assert counts is not None
        states = np.zeros(sum(map(len, self._classes)), int)
        for members, own in zip(self._classes, self._membership, strict=True):
            places = [(np.arange(count) + random.random(count)) / count for count in counts[own]]
            listed = np.repeat(np.arange(own.sum()), counts[own])
            states[members] = listed[np.argsort(np.concatenate(places))]
        return [int(state) for state in states]

    def _first(self, key: str, fixed: Numbers, sign: int, begin: int | None = None) -> int | None:
        """The first value that exists, going up or down from `begin`."""
        row = sign * self._rows[key]
        counts = self._solve(fixed, row, -np.inf if begin is None else sign * begin)
        return None if counts is None else int(self._rows[key] @ counts)

    def _solve(
        self, fixed: Numbers, cost: NDArray[np.generic], least_cost: float = -np.inf
    ) -> NDArray[np.int64] | None:
        totals = [*map(len, self._classes), *(PER_UNIT * value for value in fixed.values())]
        rows = np.vstack([self._membership, *(self._rows[key] for key in fixed), cost])
        bounds = [*totals, least_cost], [*totals, np.inf]
        result = scipy.optimize.milp(
            cost,
            integrality=np.ones(len(cost)),
            constraints=scipy.optimize.LinearConstraint(rows, *bounds),
            options={"mip_rel_gap": 0},
        )
        return np.rint(result.x).astype(np.int64) if result.success else None


@lru_cache(maxsize=16)
def fillings_of(sites: tuple[Site, ...], symmetry: Symmetry) -> Fillings:
    return Fillings(sites, symmetry)


def local_numbers(sites: Sequence[Site], symmetry: Symmetry) -> dict[str, list[NDArray[np.int64]]]:
    """What each state of each site adds to each quantum number, in quarters.

    "parity" counts the fermions, or the flips if those are conserved, and "S" counts Sz.
    """
    every = Symmetry(fermions=True, sz=True, bosons=True)
    kinds = {site: np.array(every.multiplets(site)).T * PER_UNIT for site in set(sites)}
    fermions, twice_sz, bosons = ([kinds[site][slot] for site in sites] for slot in range(3))
    sz = [values // 2 for values in twice_sz]
    standard = {"N": fermions, "parity": fermions, "S": sz, "Sz": sz} | {boson_key(sites): bosons}
    if symmetry.flips:
        standard["parity"] = [np.array(symmetry.multiplets(s))[:, 0] * PER_UNIT for s in sites]
    return standard | {charge.name: charge.values(sites) for charge in symmetry.charges}


def plain_number(value: float) -> float:
    return int(value) if value == int(value) else value


def shown_sector(sector: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in sector.items()) or "none"


def _listed(values: Sequence[float]) -> str:
    if len(values) > 12:
        return f"{_listed(values[:3])}, ..., {values[-1]:.10g}"
    return ", ".join(f"{value:.10g}" for value in values)
