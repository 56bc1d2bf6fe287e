"""Operators whose spectra and expectation values are wanted."""

from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import ArrayLike, NDArray

from tanspec import _checks
from tanspec._mpo.sites import Site, names_of
from tanspec._mpo.terms import Factor, Term, Terms, adjoint_term, check_on_sites, checked_terms

Names = Sequence[str | None]  # the operator on each site, if it has one


class Operator:
    """A sum of products of one-site operators, written like the terms of a `Model`.

    It need not be Hermitian or symmetric, and may hold odd numbers of fermion operators.
    """

    def __init__(self) -> None:
        self._terms: list[Term] = []

    def add(self, coefficient: complex, *factors: Factor, hc: bool = False) -> None:
        """Add `coefficient` times the product of `factors`, each a pair (name, site).

        The factors multiply in the order written. `hc` adds the Hermitian conjugate too.
        """
        self._terms.extend(checked_terms(coefficient, factors, hc))

    def __copy__(self) -> "Operator":
        return from_terms(self._terms)

    def __repr__(self) -> str:
        return f"<Operator of {len(self._terms)} terms>"


def from_terms(terms: Iterable[Term]) -> Operator:
    """An operator made of terms that need no checking."""
    operator = Operator()
    operator._terms = list(terms)
    return operator


def terms_of(operator: Operator) -> Terms:
    return tuple(operator._terms)


def checked_operator(sites: Sequence[Site], operator: object, name: str = "operator") -> Operator:
    """A copy, since the user may go on adding terms."""
    if not isinstance(operator, Operator):
        raise ValueError(f"{name} must be an Operator, not {_checks.shown(operator)}")
    for term in operator._terms:
        check_on_sites(term, sites)
    return from_terms(operator._terms)


def names_on(sites: Sequence[Site], name: object) -> Names:
    """The operator `name` on each site that has it."""
    known = list(dict.fromkeys(each for site in dict.fromkeys(sites) for each in names_of(site)))
    if not isinstance(name, str) or name not in known:
        raise ValueError(
            f"unknown operator {_checks.shown(name)}; the model's sites have {', '.join(known)}"
        )
    return [name if name in names_of(site) else None for site in sites]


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


def adjoint(operator: Operator) -> Operator:
    """The Hermitian conjugate."""
    return from_terms(adjoint_term(term) for term in operator._terms)


def acts_on_single_sites(operator: Operator) -> bool:
    """Whether no term touches more than one site."""
    return all(len({index for _, index in factors}) <= 1 for _, factors in operator._terms)
