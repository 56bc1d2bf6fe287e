"""Terms as the user writes them: a coefficient and a product of named one-site operators."""

from collections.abc import Sequence

from tanspec import _checks
from tanspec._mpo.sites import Site, names_of

MAX_FACTORS = 256

Factor = tuple[str, int]
Term = tuple[complex, tuple[Factor, ...]]
Terms = tuple[Term, ...]

_LADDERS = {"Sp": "Sm", "Cdag": "C", "Cdag_up": "C_up", "Cdag_dn": "C_dn", "Bdag": "B"}
ADJOINT_NAMES = {
    **{name: name for name in ("Sx", "Sy", "Sz", "N", "N_up", "N_dn")},
    **_LADDERS,
    **{lowering: raising for raising, lowering in _LADDERS.items()},
}
FERMIONIC_NAMES = frozenset({"C", "Cdag", "C_up", "Cdag_up", "C_dn", "Cdag_dn"})


def checked_terms(coefficient: object, factors: Sequence[object], hc: object) -> list[Term]:
    """The term that the arguments of `add` describe, followed by its adjoint if `hc`."""
    number = _checks.finite_number("the coefficient of a term", coefficient)
    _checks.integer("the number of factors of a term", len(factors), 0, MAX_FACTORS)
    term = (number, tuple(_checked_factor(factor) for factor in factors))
    return [term, adjoint_term(term)] if _checks.boolean("hc", hc) else [term]


def check_on_sites(term: Term, sites: Sequence[Site]) -> None:
    """Refuse a term with a factor that these sites do not have."""
    for name, index in term[1]:
        if index >= len(sites):
            raise ValueError(
                f"site {index} of the term {describe(term)} is out of range: "
                f"the sites are 0 to {len(sites) - 1}"
            )
        if name not in names_of(sites[index]):
            raise ValueError(
                f"unknown operator {name!r} in the term {describe(term)}: site {index} is "
                f"{sites[index]}, which has {', '.join(names_of(sites[index]))}"
            )


def adjoint_term(term: Term) -> Term:
    """The Hermitian conjugate."""
    coefficient, factors = term
    return coefficient.conjugate(), tuple((ADJOINT_NAMES[name], i) for name, i in factors[::-1])


def is_fermionic(term: Term) -> bool:
    """Whether the term has an odd number of fermion operators."""
    return sum(name in FERMIONIC_NAMES for name, _ in term[1]) % 2 == 1


def exchange_terms(coupling: complex, i: int, j: int) -> list[Term]:
    """coupling * S_i . S_j"""
    return [
        (coupling, (("Sz", i), ("Sz", j))),
        (coupling / 2, (("Sp", i), ("Sm", j))),
        (coupling / 2, (("Sm", i), ("Sp", j))),
    ]


def describe(term: Term) -> str:
    """The term in a form such as 0.5 * Sp(0) Sm(1)."""
    coefficient, factors = term
    number = f"({coefficient:g})" if coefficient.imag else f"{coefficient.real:g}"
    product = " ".join(f"{name}({index})" for name, index in factors)
    return f"{number} * {product or 'identity'}"


def _checked_factor(factor: object) -> Factor:
    if not (isinstance(factor, tuple | list) and len(factor) == 2 and isinstance(factor[0], str)):
        raise ValueError(
            "each factor must be a pair (operator name, site) such as ('Sz', 0), "
            f"not {_checks.shown(factor)}"
        )
    name, index = factor
    if name not in ADJOINT_NAMES:
        raise ValueError(
            f"unknown operator {name!r}; the operators are {', '.join(sorted(ADJOINT_NAMES))}"
        )
    return str(name), _checks.integer(f"the site of {name}", index)
