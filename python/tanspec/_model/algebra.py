"""Products and exponentials of sums of terms, for which the sites need not be known."""

import cmath
from collections import defaultdict
from collections.abc import Iterable, Sequence

from tanspec._model.names import LONGEST_FORMULA, formula
from tanspec._model.terms import MAX_FACTORS, Factor, Term, describe
from tanspec._runtime import checks as _checks

MAX_TERMS, _MAX_FACTORS_IN_ALL = 1_000_000, 10_000_000  # a product then takes seconds


def scaled(terms: Iterable[Term], number: complex) -> list[Term]:
    products = ((number * value, factors) for value, factors in terms)
    return [(_checked(value), factors) for value, factors in products if value]


def product(left: Sequence[Term], right: Sequence[Term]) -> list[Term]:
    """Each term times each. A sum on one site becomes one factor, so that a string is one term."""
    left, right = _as_one_factor(_merged(left)), _as_one_factor(_merged(right))
    first, second = ([len(factors) for _, factors in terms] for terms in (left, right))
    count, in_all = len(left) * len(right), sum(first) * len(right) + sum(second) * len(left)
    if count > MAX_TERMS or in_all > _MAX_FACTORS_IN_ALL:
        raise ValueError(
            f"the product would have {count:,} terms with {in_all:,} factors, and the limits are "
            f"{MAX_TERMS:,} and {_MAX_FACTORS_IN_ALL:,}; for the square of a long sum, take the "
            "total weight of its spectrum, or a correlation"
        )
    _check_length(max(first, default=0) + max(second, default=0))
    return _merged((a * b, own + other) for a, own in left for b, other in right)


def exponential(terms: Sequence[Term]) -> Term:
    """Of a sum of one-site terms, which is a product over the sites."""
    constant: complex = 0.0
    by_site = defaultdict(list)
    for term in _merged(terms):
        sites = {site for _, site in term[1]}
        if len(sites) > 1:
            raise ValueError(f"exp needs one-site terms, but {describe(term)} joins several")
        if sites:
            by_site[sites.pop()].append(term)
        else:
            constant = term[0]
    _check_length(len(by_site))
    factors = tuple(("exp" + _formula(own), site) for site, own in sorted(by_site.items()))
    if any(len(name) > LONGEST_FORMULA for name, _ in factors):
        raise ValueError("exp has too many terms on one site; give the site its matrix instead")
    return _checked(cmath.exp(constant) if constant.real < 700 else cmath.inf), factors


def _as_one_factor(terms: list[Term]) -> list[Term]:
    sites = {site for _, factors in terms for _, site in factors}
    if len(terms) < 2 or len(sites) != 1 or len(name := _formula(terms)) > LONGEST_FORMULA:
        return terms
    return [(1.0, ((name, sites.pop()),))]


def _formula(terms: Iterable[Term]) -> str:
    return formula((value, tuple(name for name, _ in factors)) for value, factors in terms)


def _merged(terms: Iterable[Term]) -> list[Term]:
    totals: dict[tuple[Factor, ...], complex] = defaultdict(float)
    for value, factors in terms:
        totals[factors] += value
    return [(_checked(value), factors) for factors, value in totals.items() if value]


def _checked(value: complex) -> complex:
    return _checks.finite_number("the coefficient of a term", value)


def _check_length(count: int) -> None:
    _checks.integer("the number of factors of a term", count, 0, MAX_FACTORS)
