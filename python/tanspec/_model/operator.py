"""Operators whose spectra and expectation values are wanted."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._model.sites import Boson, RepeatedSites, Site, as_given
from tanspec._model.terms import Factor, Term, Terms, adjoint_term, check_on_sites, checked_terms
from tanspec._runtime import checks as _checks
from tanspec._runtime.reporting import warn

Sites = Sequence[int] | slice | Site | None  # their numbers, or their kind
Names = Sequence[str | None]  # the operator on each site, if it has one


class Operator:
    """A sum of products of one-site operators, written like the terms of a `Model`.

    It need not be Hermitian or symmetric, and may hold odd numbers of fermion operators.

    >>> correlation = ts.Operator()
    >>> correlation.add(1.0, ("Sz", 0), ("Sz", 1))
    >>> singlet = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> round(singlet.expectation(correlation), 6)
    -0.25
    """

    def __init__(self) -> None:
        self._terms: list[Term] = []
        self._stress: Terms | None = None  # d²H/dA² for each site, if it is the uniform current
        self._phase: float | None = None

    def add(self, coefficient: complex, *factors: Factor, hc: bool = False) -> None:
        """Add `coefficient` times the product of `factors`, each a pair (name, site).

        The factors multiply in the order written. `hc` adds the Hermitian conjugate too.
        """
        self._terms.extend(checked_terms(coefficient, factors, hc))
        self._stress = None

    def __copy__(self) -> "Operator":
        return with_phase(self, self._phase)

    def __repr__(self) -> str:
        return f"<Operator of {len(self._terms)} terms>"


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
    for term in operator._terms:
        check_on_sites(term, sites)
    return with_phase(operator, operator._phase)


def names_on(sites: Sequence[Site], name: object) -> Names:
    """The operator `name` on each site that has it."""
    known = list(dict.fromkeys(each for site in dict.fromkeys(sites) for each in site.operators))
    if not isinstance(name, str) or name not in known:
        raise ValueError(
            f"unknown operator {_checks.shown(name)}; the model's sites have {', '.join(known)}"
        )
    return [name if name in site.operators else None for site in sites]


def chosen_sites(sites: Sequence[Site], names: Names, choice: object) -> list[int]:
    """The sites that `choice` lists, or all of its kind. By default, all that have a name."""
    if choice is None:
        chosen = [site for site, name in enumerate(names) if name]
        if len({isinstance(sites[site], Boson) for site in chosen}) > 1:
            warn(
                "'N' counts fermions on some sites and bosons on others, and both are used; to "
                "take one kind, pass sites=[...] or a kind, as in sites=ts.sites.Electron()"
            )
        return chosen
    if isinstance(choice, Site):
        listed: list[Any] = [
            index for index, site in enumerate(sites) if choice in (site, as_given(site))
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


def adjoint(operator: Operator) -> Operator:
    """The Hermitian conjugate."""
    phase = None if operator._phase is None else 0.0 - operator._phase
    return with_phase(from_terms(adjoint_term(term) for term in operator._terms), phase)


def acts_on_single_sites(operator: Operator) -> bool:
    """Whether no term touches more than one site."""
    return all(len({index for _, index in factors}) <= 1 for _, factors in operator._terms)
