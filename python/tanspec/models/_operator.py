"""Operators whose spectra and expectation values are wanted."""

from collections.abc import Iterable, Sequence

from numpy.typing import ArrayLike

from tanspec import _checks
from tanspec.models._terms import Factor, Term, adjoint_term, checked_terms
from tanspec.sites import Site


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


def site_sum(sites: Sequence[Site], name: str, coefficients: ArrayLike) -> Operator:
    """sum_j coefficients[j] * name_j over the sites that have this operator."""
    names = list(dict.fromkeys(known for site in dict.fromkeys(sites) for known in site._names))
    if not isinstance(name, str) or name not in names:
        raise ValueError(
            f"unknown operator {_checks.shown(name)}; the model's sites have {', '.join(names)}"
        )
    values = _checks.finite_array("coefficients", coefficients)
    if values.shape != (len(sites),):
        raise ValueError(
            f"coefficients must hold one number for each of the {len(sites)} sites, "
            f"but has the shape {values.shape}"
        )
    return from_terms(
        (value, ((name, j),))
        for j, value in enumerate(values.tolist())
        if value and name in sites[j]._names
    )


def adjoint(operator: Operator) -> Operator:
    """The Hermitian conjugate."""
    return from_terms(adjoint_term(term) for term in operator._terms)


def acts_on_single_sites(operator: Operator) -> bool:
    """Whether no term touches more than one site."""
    return all(len({index for _, index in factors}) <= 1 for _, factors in operator._terms)
