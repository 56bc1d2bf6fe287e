"""Operators whose spectra and expectation values are wanted."""

from __future__ import annotations

import cmath
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._model import algebra
from tanspec._model.sites import RepeatedSites, Site, as_given, has_operator, kind_of, numbers_of
from tanspec._model.terms import (
    MAX_FACTORS,
    Factor,
    Term,
    Terms,
    adjoint_term,
    checked_terms,
    written_out,
)
from tanspec._runtime import checks as _checks
from tanspec._runtime.reporting import warn

Sites = Sequence[int] | slice | Site | None  # their numbers, or their kind
Names = Sequence[str | None]  # the operator on each site, if it has one

_SAME_PHASE = 1e-10  # k . translation is known only to about 1e-16 k


class Operator:
    """A sum of products of one-site operators: the one of this `name` on this `site`, or zero.

    Operators can be added, subtracted and multiplied, with each other and with numbers, divided by
    numbers, and raised to whole powers. They need not be Hermitian or symmetric, and may hold odd
    numbers of fermion operators. A product of sums on single sites costs one term; any other may
    have a million.

    >>> sz = [ts.Operator("Sz", site) for site in range(2)]
    >>> singlet = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> round(singlet.expectation((sz[0] - sz[1]) ** 2 / 4), 6)
    0.25
    """

    def __init__(self, name: str | None = None, site: int | None = None) -> None:
        is_zero = name is None and site is None
        self._terms: list[Term] = [] if is_zero else checked_terms(1.0, [(name, site)], False)
        self._stress: Terms | None = None  # d²H/dA² for each site, if it is the uniform current
        self._phase: float | None = None

    def add(
        self, coefficient: complex | Operator, *factors: Factor | Operator, hc: bool = False
    ) -> None:
        """Add `coefficient` times the product of `factors`, each a pair (name, site).

        The factors multiply in the order written. Any argument may be an `Operator` instead. `hc`
        adds the Hermitian conjugate too.
        """
        added = product_of(coefficient, factors, hc)
        self._phase, self._stress = _common_phase(self, added), None
        self._terms.extend(added._terms)

    def adjoint(self) -> Operator:
        """The Hermitian conjugate."""
        phase = None if self._phase is None else 0.0 - self._phase
        return with_phase(from_terms(map(adjoint_term, self._terms)), phase)

    def exp(self) -> Operator:
        """The exponential of a sum of one-site terms that keep the fermion parity. It is one term.

        >>> (1j * np.pi * sum(ts.Operator("Sz", site) for site in range(50))).exp()
        <Operator of 1 terms>
        """
        _check_local(self)
        return from_terms([algebra.exponential(self._terms)])

    def __add__(self, other: Operator | complex) -> Operator:
        if not isinstance(other, _OPERANDS):
            return NotImplemented
        other = _as_operator(other)
        total = from_terms(self._terms + other._terms)
        total._phase = _common_phase(self, other)
        return total

    __radd__ = __add__

    def __sub__(self, other: Operator | complex) -> Operator:
        if not isinstance(other, _OPERANDS):
            return NotImplemented
        return self + -_as_operator(other)

    def __rsub__(self, other: complex) -> Operator:
        return (-self).__add__(other)

    def __pos__(self) -> Operator:
        return self * 1.0

    def __neg__(self) -> Operator:
        return self * -1.0

    def __mul__(self, other: Operator | complex) -> Operator:
        if not isinstance(other, _OPERANDS):
            return NotImplemented
        if isinstance(other, Operator):
            _check_local(self, other)
            return from_terms(algebra.product(self._terms, other._terms))
        number = _checks.finite_number("the factor of an Operator", other)
        return with_phase(from_terms(algebra.scaled(self._terms, number)), self._phase)

    __rmul__ = __mul__

    def __truediv__(self, other: complex) -> Operator:
        if not isinstance(other, _OPERANDS):
            return NotImplemented
        if not (number := _checks.finite_number("the divisor of an Operator", other)):
            raise ValueError("an Operator cannot be divided by zero")
        return self * (1 / number)

    def __pow__(self, exponent: int) -> Operator:
        count = _checks.integer("the power of an Operator", exponent, 0, MAX_FACTORS)
        power = +self if count else _as_operator(1.0)
        for _ in range(count - 1):
            power = power * self
        return power

    def __copy__(self) -> Operator:
        return with_phase(self, self._phase)

    def __repr__(self) -> str:
        return f"<Operator of {len(self._terms)} terms>"


_OPERANDS = (Operator, numbers.Complex)


def _as_operator(value: object) -> Operator:
    if isinstance(value, Operator):
        return value
    return from_terms(term for term in checked_terms(value, (), False) if term[0])


def _common_phase(first: Operator, second: Operator) -> float | None:
    if not second._terms:
        return first._phase
    if not first._terms:
        return second._phase
    a, b = first._phase, second._phase
    if a != b and (a is None or b is None or abs(cmath.exp(1j * (a - b)) - 1) > _SAME_PHASE):
        raise ValueError(
            "on an infinite lattice, a plane wave can be added only to one of the same momentum, "
            "as waves of different momenta and local operators have separate spectra"
        )
    return a


def _check_local(*operators: Operator) -> None:
    if any(operator._phase is not None for operator in operators):
        raise ValueError(
            "a plane wave on an infinite lattice can be multiplied only by a number, since a "
            "product would hold terms of infinite range; multiply local operators instead"
        )


def product_of(
    coefficient: object, factors: Sequence[object], hc: object, lowest_site: int = 0
) -> Operator:
    """What the arguments of `add` describe."""
    if not any(isinstance(each, Operator) for each in (coefficient, *factors)):
        return from_terms(checked_terms(coefficient, factors, hc, lowest_site))
    product: Any = coefficient
    if not isinstance(product, Operator):
        product = _checks.finite_number("the coefficient of a term", coefficient)
    for each in factors:
        is_pair = not isinstance(each, Operator)
        product = product * (product_of(1.0, [each], False, lowest_site) if is_pair else each)
    total: Operator = product + (product.adjoint() if _checks.boolean("hc", hc) else 0)
    return total


def from_terms(terms: Iterable[Term], stress: Terms | None = None) -> Operator:
    """An operator made of terms that need no checking."""
    operator = Operator()
    operator._terms, operator._stress = list(terms), stress
    return operator


def terms_of(operator: Operator) -> Terms:
    return tuple(operator._terms)


def phase_of(operator: Operator) -> float | None:
    """k . translation of a plane wave on an infinite lattice; None for any other operator.

    A plane wave is M^(-1/2) sum_n exp(i n phase) (its terms moved by n cells), over M cells.
    """
    return operator._phase


def with_phase(operator: Operator, phase: float | None) -> Operator:
    """A copy whose `phase_of` is `phase`."""
    twin = from_terms(operator._terms, operator._stress)
    twin._phase = phase
    return twin


def stress_of(operator: Operator) -> Operator | None:
    return (
        None
        if operator._stress is None
        else with_phase(from_terms(operator._stress), operator._phase)
    )


def checked_operator(sites: Sequence[Site], operator: object, name: str = "operator") -> Operator:
    """A copy, since the user may go on adding terms."""
    if not isinstance(operator, Operator):
        raise ValueError(f"{name} must be an Operator, not {_checks.shown(operator)}")
    if operator._phase is not None and not isinstance(sites, RepeatedSites):
        raise ValueError(f"{name} is a wave on an infinite lattice; make it for this finite model")
    terms = (piece for term in operator._terms for piece in written_out(term, sites))
    return with_phase(from_terms(terms, operator._stress), operator._phase)


def names_on(sites: Sequence[Site], name: object) -> Names:
    """The operator `name` on each site that has it."""
    kinds = dict.fromkeys(sites)
    is_name = isinstance(name, str) and name.isidentifier()
    names = {site: str(name) for site in kinds if is_name and has_operator(site, str(name))}
    if not names:
        known = dict.fromkeys(each for site in kinds for each in site.operators)
        raise ValueError(
            f"unknown operator {_checks.shown(name)}; the model's sites have {', '.join(known)}"
        )
    return [names.get(site) for site in sites]


def chosen_sites(sites: Sequence[Site], names: Names, choice: object) -> list[int]:
    """The sites that `choice` lists, or all of its kind. By default, all that have a name."""
    if choice is None:
        chosen = [site for site, name in enumerate(names) if name]
        counted = [numbers_of(site) for site in {sites[i] for i in chosen if names[i] == "N"}]
        if len({each.fermions.any() for each in counted if np.any(each[:2])}) > 1:
            warn(
                "'N' counts fermions on some sites and bosons on others, and both are used; to "
                "take one kind, pass sites=[...] or a kind, as in sites=ts.sites.Electron()"
            )
        return chosen
    if isinstance(choice, Site):
        listed: list[Any] = [
            i for i, site in enumerate(sites) if choice in (site, as_given(site), kind_of(site))
        ]
    elif isinstance(choice, slice):
        listed = list(range(len(sites))[choice])
    else:
        listed = _checks.entries(choice)
    chosen = [_checks.integer("each of sites", site, 0, len(names) - 1) for site in listed]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(
            "sites must list one or more sites, each once, or be a kind of site that the model "
            f"has, not {_checks.shown(choice)}"
        )
    if lacking := [site for site in chosen if not names[site]]:
        raise ValueError(f"the sites {lacking} do not have this operator; leave them out")
    return chosen


def envelope(sites: Sequence[Site], names: Names, choice: object) -> NDArray[np.float64]:
    """The factors that turn a normalised plane wave on all sites into one on those chosen."""
    chosen, factors = chosen_sites(sites, names, choice), np.zeros(len(sites))
    factors[chosen] = 1.0 if choice is None else (len(sites) / len(chosen)) ** 0.5
    return factors


def checked_coefficients(coefficients: object, count: int) -> NDArray[Any]:
    values = _checks.finite_array("coefficients", coefficients)
    if values.shape != (count,):
        raise ValueError(
            f"coefficients must hold one number for each of the {count} sites, "
            f"but has the shape {values.shape}"
        )
    return values


def site_sum(names: Names, coefficients: ArrayLike) -> Operator:
    """sum_j coefficients[j] names[j]"""
    pairs = enumerate(
        zip(names, checked_coefficients(coefficients, len(names)).tolist(), strict=True)
    )
    return from_terms((value, ((name, j),)) for j, (name, value) in pairs if name and value)


def acts_on_single_sites(operator: Operator) -> bool:
    """Whether no term touches more than one site."""
    return all(len({index for _, index in factors}) <= 1 for _, factors in operator._terms)
