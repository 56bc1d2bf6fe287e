"""A Hamiltonian on a lattice."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from tanspec._model.hamiltonian import analyse
from tanspec._model.operator import Operator, phase_of, product_of, terms_of
from tanspec._model.sites import RepeatedSites, Site
from tanspec._model.symmetry import (
    Charge,
    boson_key,
    checked_charge,
    requested_symmetry,
    symmetry_name,
)
from tanspec._model.terms import (
    Factor,
    Term,
    Terms,
    check_on_sites,
    describe,
    first_cell,
    is_fermionic,
    moved,
    written_out,
)
from tanspec._runtime import checks as _checks
from tanspec.lattices._cell import CellBond
from tanspec.lattices._lattice import MAX_SITES, Lattice, check_finite, checked_lattice

Recipe = tuple[str, dict[str, Any]]  # the name and the parameters of a ready model


class Model:
    """A Hamiltonian on a `lattice`, built term by term with `add`.

    `sites` is one site for the whole lattice, such as `Spin(0.5)`, or one per lattice site.
    `symmetry` is "auto" (the largest found), "SU2", "U1xSU2", "U1xU1", "U1", "Z2" or "none".
    Fermion parity is always kept. "Z2", which "auto" takes only for an infinite state, is the
    parity of the number of spin flips and bosons in a model without fermions. Hermiticity and
    symmetry are properties of the whole sum, so they are checked when the model is used.

    A singlet of two spins:

    >>> model = ts.Model(ts.Chain(2), ts.sites.Spin(0.5))
    >>> model.add(1.0, ("Sz", 0), ("Sz", 1))
    >>> model.add(0.5, ("Sp", 0), ("Sm", 1), hc=True)
    >>> model.symmetry
    'SU2'
    >>> round(ts.ground_state(model).energy, 6)
    -0.75
    """

    def __init__(
        self, lattice: Lattice, sites: Site | Sequence[Site], symmetry: str = "auto"
    ) -> None:
        self._lattice = checked_lattice(lattice)
        self._sites = _on_lattice(lattice, _one_site_each(sites, len(lattice)))
        requested_symmetry(symmetry, self._sites)
        self._requested_symmetry = symmetry
        self._terms: list[Term] = []
        self._charges: tuple[Charge, ...] = ()
        self._recipe: Recipe | None = None  # for as long as it describes all the terms

    @property
    def lattice(self) -> Lattice:
        """The lattice."""
        return self._lattice

    @property
    def sites(self) -> tuple[Site, ...]:
        """The local space of each site; on an infinite lattice, of each site of one cell."""
        return self._sites

    @property
    def symmetry(self) -> str:
        """The name of the symmetry in use: the one asked for, or the one "auto" finds."""
        found = analyse(self._sites, self._terms, self._requested_symmetry, self._charges).symmetry
        return symmetry_name(found, self._sites)

    @property
    def terms(self) -> Terms:
        """All terms as pairs (coefficient, factors), with the conjugates that `hc` added."""
        return tuple(self._terms)

    @property
    def recipe(self) -> Recipe | None:
        """The name and the parameters of a ready model, until a further term is added."""
        return copy.deepcopy(self._recipe)

    @property
    def conserved(self) -> tuple[str, ...]:
        """Which of N, Nb, Sz, S and the sites' charges are conserved, whatever the `symmetry`."""
        found = analyse(self._sites, self._terms, "auto", ()).symmetry
        names = ["N"] * found.fermions + [boson_key(self._sites)] * found.bosons
        names += ["Sz"] * (found.sz or found.su2) + ["S"] * found.su2
        return (*names, *(charge.name for charge in found.charges))

    @property
    def mpo_width(self) -> int:
        """The largest number of MPO channels on a bond; under SU(2) it counts multiplets."""
        mpo = analyse(self._sites, self._terms, self._requested_symmetry, self._charges).mpo()
        return max(len(channels) for channels in mpo.channels)

    def add(
        self, coefficient: complex | Operator, *factors: Factor | Operator, hc: bool = False
    ) -> None:
        """Add `coefficient` times the product of `factors`, each a pair (name, site).

        The factors multiply in the order written, and none at all make a constant. Any argument
        may be an `Operator` instead, as in `add(a * b - a)`. Fermion operators anticommute;
        Jordan-Wigner strings are inserted for you. `hc` adds the Hermitian conjugate too. A call
        that fails leaves the model unchanged.

        On an infinite lattice the term is repeated in every cell. Site numbers run on in both
        directions, and those of one term may be up to 1000 apart.
        """
        lowest_site = -MAX_SITES if self._lattice.is_infinite else 0
        added = product_of(coefficient, factors, hc, lowest_site)
        if phase_of(added) is not None:
            raise ValueError("a model repeats its terms in every cell; add those of one, no wave")
        terms = [piece for term in terms_of(added) for piece in written_out(term, self._sites)]
        if odd := [term for term in terms if is_fermionic(term, self._sites)]:
            raise ValueError(
                f"the term {describe(odd[0])} has an odd number of fermion operators; "
                "a Hamiltonian must conserve fermion parity, so they must come in pairs"
            )
        self._terms.extend(_from_cell_0(self._lattice, term) for term in terms)
        self._recipe = None

    def conserve(self, name: str, parts: Iterable[Factor | tuple[str, int, float]]) -> None:
        """Declare a further additive charge, which a `sector` can then fix by its `name`.

        The charge is the sum of `parts`, each (operator, site) or (operator, site, weight). The
        operators are diagonal, such as N and Sz. Entries and weights are multiples of 1/2. When
        the model is used, a term that does not conserve the charge is refused.
        """
        check_finite(self._lattice, "a further charge is a sum over all sites", "leave it out")
        taken = ["N", "S", "Sz", "parity", boson_key(self._sites)]
        taken += [charge.name for charge in self._charges]
        self._charges += (checked_charge(name, parts, self._sites, taken),)

    def __copy__(self) -> "Model":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _terms=list(self._terms))
        return twin

    def __repr__(self) -> str:
        name = self._recipe[0] if self._recipe else f"of {len(self._terms)} terms"
        return f"<Model {name} on {self._lattice!r}>"


class PieceOfCrystal(Model):
    """A `Model` that also knows the hoppings for which its lattice is too small.

    `lattice`, `sites` and `symmetry` are those of a `Model`. `cell_hoppings` maps the bonds (a, b,
    offset) of the infinite crystal to the coefficients of c†_a(0) c_b(offset), without their
    conjugates. `interop.from_wannier90` sets them, and `cpt.embed` joins the clusters by them.

    >>> model = ts.models.PieceOfCrystal(ts.Chain(2), ts.sites.Fermion())
    >>> model.add(-1.0, ("Cdag", 0), ("C", 1), hc=True)
    >>> model.cell_hoppings = {(0, 0, (1,)): -1.0, (0, 0, (2,)): 0.3}
    >>> ts.cpt.embed(ts.greens_matrix(ts.ground_state(model)), model).hoppings.max().item()
    0.3
    """

    cell_hoppings: Mapping[CellBond, complex] = {}


@dataclass(frozen=True)
class Definition:
    """What makes a model, beside its lattice and sites."""

    terms: Terms
    symmetry: str  # as asked for
    recipe: Recipe | None
    charges: tuple[Charge, ...]


def definition(model: Model) -> Definition:
    return Definition(tuple(model._terms), model._requested_symmetry, model._recipe, model._charges)


def redefined(model: Model, **changes: Any) -> Model:
    """A model on the same sites, with other fields of its `Definition`. They are not checked."""
    twin, new = copy.copy(model), replace(definition(model), **changes)
    twin._terms, twin._requested_symmetry, twin._recipe = list(new.terms), new.symmetry, new.recipe
    twin._charges = new.charges
    return twin


def ready_made(model: Model, terms: Iterable[Term], name: str, **parameters: Any) -> Model:
    """The model of the terms that do not vanish, with its recipe unless a parameter is None."""
    kept = [_from_cell_0(model.lattice, term) for term in terms if term[0]]
    for term in kept if model.lattice.is_infinite else ():
        check_on_sites(term, model.sites)
    recipe = None if None in parameters.values() else (name, parameters)
    return redefined(model, terms=kept, recipe=recipe)


def add_all(model: Model, terms: Iterable[Term]) -> None:
    """All of the terms that do not vanish, or none if one is refused."""
    kept = [term for term in terms if term[0]]
    for term in kept:
        check_on_sites(term, model.sites)
    for coefficient, factors in kept:
        model.add(coefficient, *factors)


def on_sites(model: Model, sites: Sequence[Site]) -> Model:
    """The same terms on other sites that have their operators."""
    twin = copy.copy(model)
    twin._sites = _on_lattice(model.lattice, sites)
    return twin


def checked_model(model: object) -> Model:
    """The argument, if it is a model."""
    if not isinstance(model, Model):
        raise ValueError(
            "model must be a Model, such as models.heisenberg(Chain(8)), "
            f"not {_checks.shown(model)}"
        )
    return model


def _on_lattice(lattice: Lattice, sites: Sequence[Site]) -> tuple[Site, ...]:
    return RepeatedSites(sites) if lattice.is_infinite else tuple(sites)


def _from_cell_0(lattice: Lattice, term: Term) -> Term:
    size = len(lattice)
    return moved(term, -size * first_cell(term, size)) if lattice.is_infinite else term


def _one_site_each(sites: object, count: int) -> tuple[Site, ...]:
    if isinstance(sites, Site):
        return (sites,) * count
    listed: tuple[Any, ...] = (
        tuple(islice(sites, count + 1)) if isinstance(sites, Iterable) else (sites,)
    )
    if not all(isinstance(site, Site) for site in listed):
        raise ValueError(
            "sites must be Spin(s), Electron(), TJ(), Fermion(), Boson(n_max) or Custom(...), or a "
            f"list of these, not {_checks.shown(sites)}"
        )
    if len(listed) != count:
        found = "more" if len(listed) > count else len(listed)
        raise ValueError(f"the lattice has {count} sites, but sites lists {found}; give one each")
    return listed
