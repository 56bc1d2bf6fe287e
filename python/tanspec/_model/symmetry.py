"""The conserved quantities, and the labels that they give the states of each site."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tanspec._model.sites import Site, can_rotate, charges_of, multiplets_of, numbers_of
from tanspec._model.terms import Term, Terms, check_on_sites, checked_terms
from tanspec._runtime import checks as _checks

# (fermion number or parity, 2Sz, boson number, 2S); what is not used is 0.
Sector = tuple[int, int, int, int]
TRIVIAL: Sector = (0, 0, 0, 0)

NAMES = ("SU2", "U1xSU2", "U1xU1", "U1", "Z2", "none")
PER_UNIT = 4  # weights and spins are multiples of 1/2, so charges count in quarters

_LARGEST_WEIGHT = 10**5
_LARGEST_LABEL = 2**20  # that the core accepts
_SHARED_SLOTS = (2, 1)  # slot 0 also gives the fermion parity, and slot 3 is not additive


@dataclass(frozen=True)
class Symmetry:
    """The quantum numbers in use. Fermion parity is always one; `su2` excludes `sz`.

    With `flips`, which needs sites without fermions, the parity is instead that of the indices of
    the basis states: of the number of bosons, and of the steps by which spins lie below Sz = S.
    """

    fermions: bool = False
    sz: bool = False
    bosons: bool = False
    su2: bool = False
    charges: tuple[Charge, ...] = ()  # further ones, which `Labels` packs into the sectors
    flips: bool = False

    def multiplets(self, site: Site) -> list[Sector]:
        """The multiplets of a site, in the order of its basis, without further charges."""
        if self.su2:
            rows = [(fermions, 0, bosons, spin) for fermions, bosons, spin in multiplets_of(site)]
        else:
            states = np.transpose(numbers_of(site)).tolist()
            rows = [(fermions, m, bosons, 0) for fermions, bosons, m in states]
        return [
            (
                index % 2 if self.flips else fermions if self.fermions else fermions % 2,
                m * self.sz,
                bosons * self.bosons,
                spin,
            )
            for index, (fermions, m, bosons, spin) in enumerate(rows)
        ]

    def combine(self, a: Sector, b: Sector, spin: int, sign: int = 1) -> Sector:
        """The sector with the Abelian charges of a + sign * b, and the given 2S."""
        charge = a[0] + sign * b[0]
        return charge if self.fermions else charge % 2, a[1] + sign * b[1], a[2] + sign * b[2], spin


def abelian_symmetry(sites: Sequence[Site]) -> Symmetry:
    """Whether these sites hold fermions, Sz and bosons."""
    fermions, bosons, sz = np.any([np.any(numbers_of(s), axis=1) for s in set(sites)], 0).tolist()
    return Symmetry(fermions, sz, bosons)


def possible_symmetry(sites: Sequence[Site]) -> Symmetry:
    """Those of these numbers that no custom site holds without counting them."""
    held, uncounted = abelian_symmetry(sites), set()
    for site in set(sites):
        own = {"Sz"} & {*site.operators} | ({"N"} if numbers_of(site).fermions.any() else set())
        uncounted |= own - {*charges_of(site)}
    return Symmetry(
        held.fermions and "N" not in uncounted, held.sz and "Sz" not in uncounted, held.bosons
    )


def can_be_su2(sites: Sequence[Site]) -> bool:
    return abelian_symmetry(sites).sz and all(map(can_rotate, set(sites)))


def site_charges(sites: Sequence[Site]) -> list[Charge]:
    """The further charges of custom sites. Those of one name add up."""
    names = {name for site in set(sites) for name in charges_of(site)} - {"N", "Nb", "Sz"}
    return [
        Charge(
            name, tuple((1.0, ((name, i),)) for i, s in enumerate(sites) if name in charges_of(s))
        )
        for name in sorted(names)
    ]


def requested_symmetry(name: str, sites: Sequence[Site]) -> Symmetry | None:
    """What a name means on these sites; None for "auto"."""
    if _checks.choice("symmetry", name, ("auto", *NAMES)) == "auto":
        return None
    meanings = named_symmetries(sites)
    if name not in meanings:
        cause = "the sites lack a spin or a particle number for it"
        cause = "fermions always keep their parity" if name == "Z2" else cause
        if "SU2" in name and not all(map(can_rotate, set(sites))):
            cause = "the spin of a custom site cannot be rotated"
        known = ", ".join(map(repr, ("auto", *meanings)))
        raise ValueError(f"symmetry {name!r} does not apply, as {cause}; use one of {known}")
    return meanings[name]


def symmetry_name(symmetry: Symmetry, sites: Sequence[Site]) -> str:
    """The standard name of a symmetry, or else a list of its factors."""
    if symmetry.charges:
        standard = symmetry_name(replace(symmetry, charges=()), sites)
        further = [f"U1({charge.name})" for charge in symmetry.charges]
        return "x".join(further if standard == "none" else [standard, *further])
    for name, meaning in named_symmetries(sites).items():
        if meaning == symmetry:
            return name
    factors = [
        ("U1(N)", symmetry.fermions),
        (f"U1({boson_key(sites)})", symmetry.bosons),
        ("U1(Sz)", symmetry.sz),
        ("SU2", symmetry.su2),
    ]
    return "x".join(factor for factor, used in factors if used)


def boson_key(sites: Sequence[Site]) -> str:
    """The name of the boson number: N, unless the fermions need that name."""
    return "Nb" if abelian_symmetry(sites).fermions else "N"


def named_symmetries(sites: Sequence[Site]) -> dict[str, Symmetry]:
    """Each U1 of a name is the next charge that the sites carry: fermions, Sz, bosons."""
    carried = possible_symmetry(sites)
    charges = [charge for charge in ("fermions", "sz", "bosons") if getattr(carried, charge)]
    numbers = [charge for charge in charges if charge != "sz"]
    meanings = {}
    if can_be_su2(sites):
        meanings["SU2"] = ["su2"]
        if numbers:
            meanings["U1xSU2"] = [numbers[0], "su2"]
    if len(charges) > 1:
        meanings["U1xU1"] = charges[:2]
    if charges:
        meanings["U1"] = charges[:1]
    meanings["none"] = []
    found = {
        name: Symmetry("fermions" in used, "sz" in used, "bosons" in used, "su2" in used)
        for name, used in meanings.items()
    }
    return found if abelian_symmetry(sites).fermions else found | {"Z2": Symmetry(flips=True)}


@dataclass(frozen=True)
class Charge:
    """A sum of terms, each a weight times a diagonal operator on one site."""

    name: str
    terms: Terms

    def values(self, sites: Sequence[Site]) -> list[NDArray[np.int64]]:
        """What each state of each site adds, in quarters."""
        tables = [np.zeros(site.dimension, np.int64) for site in sites]
        for weight, ((name, index),) in self.terms:
            tables[index] += np.rint(weight.real * _counts(sites[index], name)).astype(np.int64)
        return tables

    def is_scalar(self, sites: Sequence[Site]) -> bool:
        """Whether it commutes with rotations of the spin."""
        return all(
            np.ptp(multiplet) == 0
            for site, table in zip(sites, self.values(sites), strict=True)
            for multiplet in np.split(table, first_states(site)[1:])
        )


def checked_charge(
    name: object, summands: object, sites: Sequence[Site], taken: Iterable[str]
) -> Charge:
    if not (isinstance(name, str) and name.isidentifier() and name.isascii() and len(name) <= 40):
        raise ValueError(
            f"a charge needs a short name of letters and digits, such as 'Na', "
            f"not {_checks.shown(name)}"
        )
    if name in taken:
        raise ValueError(f"{name!r} already names a quantum number of this model; choose another")
    charge = Charge(name, tuple(_summand(entry, sites) for entry in _checks.entries(summands)))
    if not any(table.any() for table in charge.values(sites)):
        raise ValueError(
            f"the charge {name!r} counts nothing; list its operators, such as [('N', 0), ('N', 2)]"
        )
    return charge


def _summand(entry: object, sites: Sequence[Site]) -> Term:
    parts = _checks.entries(entry)
    if len(parts) not in (2, 3) or not isinstance(parts[0], str):
        raise ValueError(
            "each part of a charge is (operator, site) or (operator, site, weight), "
            f"not {_checks.shown(entry)}"
        )
    twice = _checks.twice_half_integer("a weight of a charge", parts[2] if parts[2:] else 1)
    if abs(twice) > 2 * _LARGEST_WEIGHT:
        raise ValueError(f"a weight of a charge must not exceed {_LARGEST_WEIGHT} in size")
    (term,) = checked_terms(twice / 2, [parts[:2]], False)
    check_on_sites(term, sites)
    _counts(sites[parts[1]], parts[0])
    return term


def parts_of(terms: Sequence[Term]) -> list[tuple[str, int, float]]:
    """Terms in the form that `Model.conserve` takes."""
    if any(len(factors) != 1 or weight.imag for weight, factors in terms):
        raise ValueError("each term of a charge must be one operator with a real coefficient")
    return [(*only, weight.real) for weight, (only,) in terms]


def first_states(site: Site) -> list[int]:
    """Where each spin multiplet begins in the basis of a site."""
    sizes = [spin + 1 for *_, spin in multiplets_of(site)]
    return [sum(sizes[:index]) for index in range(len(sizes))]


@lru_cache(maxsize=64)
def _counts(site: Site, name: str) -> NDArray[np.float64]:
    matrix = site.matrix(name)
    values = np.round(2 * matrix.diagonal().real) / 2
    if np.abs(matrix - np.diag(values)).max() > 1e-12 or abs(values).max() > _LARGEST_WEIGHT:
        raise ValueError(
            "each part of a charge needs a diagonal operator such as N or Sz, with multiples of "
            f"1/2 up to {_LARGEST_WEIGHT} as entries, and {name} is none"
        )
    return np.asarray(PER_UNIT * values)


class Labels:
    """The sectors of the `multiplets` of each site, further charges included.

    The core has three additive labels. A further charge takes one that the symmetry leaves free, or
    else becomes the next digit of one, in a base so large that no sum carries over.
    """

    def __init__(self, sites: Sequence[Site], symmetry: Symmetry) -> None:
        kinds = {site: symmetry.multiplets(site) for site in set(sites)}
        table = np.array([sector for site in sites for sector in kinds[site]], dtype=np.int64)
        sizes = np.array([len(kinds[site]) for site in sites])
        firsts = np.cumsum(sizes) - sizes

        def above_least(values: NDArray[np.int64]) -> NDArray[np.int64]:
            return np.asarray(values - np.repeat(np.minimum.reduceat(values, firsts), sizes))

        def span(values: NDArray[np.int64]) -> int:
            return int(np.maximum.reduceat(above_least(values), firsts).sum())

        known = [above_least(table[:, slot]) for slot in range(1 - symmetry.fermions, 3)]
        self._digits: list[tuple[str, int, int, int, int]] = []  # name, slot, base, unit, least
        for charge in symmetry.charges:
            pairs = zip(sites, charge.values(sites), strict=True)
            values = np.concatenate([v[first_states(s)] if symmetry.su2 else v for s, v in pairs])
            raised = above_least(values)
            if _rank([*known, raised]) == _rank(known):
                continue  # the others fix it
            known.append(raised)
            base, _, slot = min((span(table[:, s]) + 1, -s, s) for s in _SHARED_SLOTS)
            unit, least = int(np.gcd.reduce(raised)), int(np.minimum.reduceat(values, firsts).sum())
            if base * (span(raised) // unit + 1) > _LARGEST_LABEL:
                raise ValueError(
                    f"with the charge {charge.name!r}, the quantum numbers have more combinations "
                    "than can be labelled; conserve fewer charges"
                )
            table[:, slot] += base * (raised // unit)
            self._digits.append((charge.name, slot, base, unit, least))
        self.multiplets: list[tuple[Sector, ...]] = [
            tuple(map(tuple, rows.tolist())) for rows in np.split(table, firsts[1:])
        ]

    def total(self, standard: Sector, numbers: Mapping[str, float]) -> Sector:
        """The sector `standard`, with the further charges of `numbers` added."""
        slots = list(standard)
        for name, slot, base, unit, least in self._digits:
            slots[slot] += base * ((round(PER_UNIT * numbers[name]) - least) // unit)
        return slots[0], slots[1], slots[2], slots[3]


@lru_cache(maxsize=16)
def labels_of(sites: tuple[Site, ...], symmetry: Symmetry) -> Labels:
    return Labels(sites, symmetry)


def _rank(rows: list[NDArray[np.int64]]) -> int:
    return int(np.linalg.matrix_rank(np.array(rows, dtype=float)))
