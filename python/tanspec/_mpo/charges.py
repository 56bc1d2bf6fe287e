"""Further additive charges, which the user declares with `Model.conserve`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tanspec import _checks
from tanspec._mpo.sites import Site, multiplets_of
from tanspec._mpo.terms import Term, Terms, check_on_sites, checked_terms

COUNTERS = ("N", "N_up", "N_dn", "Sz")
PER_UNIT = 4  # weights and spins are multiples of 1/2, so charges count in quarters
_LARGEST_WEIGHT = 10**5


@dataclass(frozen=True)
class Charge:
    """A sum of terms, each a weight times one of the `COUNTERS` on one site."""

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


def first_states(site: Site) -> list[int]:
    """Where each spin multiplet begins in the basis of a site."""
    sizes = [spin + 1 for *_, spin in multiplets_of(site)]
    return [sum(sizes[:index]) for index in range(len(sizes))]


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


def parts_of(terms: Sequence[Term]) -> list[tuple[str, int, float]]:
    """Terms in the form that `Model.conserve` takes."""
    if any(len(factors) != 1 or weight.imag for weight, factors in terms):
        raise ValueError("each term of a charge must be one operator with a real coefficient")
    return [(*only, weight.real) for weight, (only,) in terms]


def _summand(entry: object, sites: Sequence[Site]) -> Term:
    parts = _checks.entries(entry)
    if len(parts) not in (2, 3) or not isinstance(parts[0], str) or parts[0] not in COUNTERS:
        raise ValueError(
            f"each part of a charge is (operator, site) or (operator, site, weight), with one of "
            f"the operators {', '.join(COUNTERS)}, not {_checks.shown(entry)}"
        )
    twice = _checks.twice_half_integer("a weight of a charge", parts[2] if parts[2:] else 1)
    if abs(twice) > 2 * _LARGEST_WEIGHT:
        raise ValueError(f"a weight of a charge must not exceed {_LARGEST_WEIGHT} in size")
    (term,) = checked_terms(twice / 2, [parts[:2]], False)
    check_on_sites(term, sites)
    return term


@lru_cache(maxsize=64)
def _counts(site: Site, name: str) -> NDArray[np.float64]:
    return np.asarray(PER_UNIT * site.matrix(name).diagonal())
