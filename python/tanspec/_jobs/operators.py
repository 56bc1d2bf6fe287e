"""The keys of a job that define an operator."""

import inspect
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, PlainValidator, model_validator

from tanspec import operators
from tanspec._dynamics.spectrum import source_operator
from tanspec._jobs.foreign import ExcitationSection
from tanspec._jobs.momenta import MomentumKeys
from tanspec._jobs.sections import Flag, Numbers, Section, Vector, listed, one_of, whole, within
from tanspec._jobs.system import site_of
from tanspec._jobs.terms import TermSection
from tanspec._mpo.model import Model
from tanspec._mpo.operator import Operator, Sites, from_terms
from tanspec._mpo.terms import ADJOINT_NAMES, Term, check_on_sites
from tanspec.lattices._lattice import MAX_SITES
from tanspec.lattices._waves import Momentum

_OPTIONS = ("direction", "carrier", "incoming", "outgoing", "form", "create")


def _sites(value: object) -> str | list[int]:
    if isinstance(value, str) and not value.strip().isdecimal():
        site_of(value)
        return value
    check: Any = whole(0, MAX_SITES).func
    return [check(entry) for entry in listed(value)]


class SiteKeys(Section):
    """A list of sites, or a kind such as "electron"."""

    sites: Annotated[Any, PlainValidator(_sites)] = None

    @property
    def chosen(self) -> Sites:
        return site_of(self.sites) if isinstance(self.sites, str) else self.sites


class OperatorKeys(MomentumKeys, SiteKeys):
    """A one-site operator, a ready one with its options, or custom terms."""

    operator: Annotated[str, one_of(*ADJOINT_NAMES, *operators.__all__)] | None = None
    coefficients: Numbers | None = None
    terms: Annotated[list[TermSection], BeforeValidator(listed)] | None = None
    hphi: ExcitationSection | None = None
    direction: Vector | None = None
    carrier: Annotated[str, one_of("auto", "charge", "spin")] | None = None
    incoming: Numbers | None = None
    outgoing: Numbers | None = None
    form: Annotated[str, one_of("s", "extended_s", "d")] | None = None
    create: Flag | None = None

    @property
    def is_one_site(self) -> bool:
        return self.operator in ADJOINT_NAMES

    @model_validator(mode="after")
    def _fits_operator(self) -> Self:
        if self.hphi is not None:
            others = {*_OPTIONS, "operator", "terms", "coefficients", "sites", "k", "path"}
            self.refuse(others, "the file of HPhi holds the whole operator")
            return self
        if (self.operator is None) == (not self.terms):
            raise ValueError("give either an operator, such as 'Sz' or 'dimer', or terms")
        takes = {"k"}
        if self.is_one_site:
            if len(self.given("k", "path", "coefficients")) != 1:
                raise ValueError(f"give one of k, path and coefficients, to sum {self.operator}")
            takes.add("sites" if self.coefficients is None else "coefficients")
        elif self.operator is not None:
            takes = set(inspect.signature(getattr(operators, self.operator)).parameters)
        unused = {*_OPTIONS, "coefficients", "sites"} - takes
        unused |= set() if "k" in takes else {"k", "path"}
        self.refuse(unused, f"some keys do not apply to {self.operator or 'terms'}")
        return self

    def operator_at(self, model: Model, k: Momentum | None) -> Operator:
        if self.hphi is not None:
            return self.hphi.operator()
        if self.operator is None:
            return from_terms(self._custom_terms(model, k))
        if self.is_one_site:
            return source_operator(model, self.operator, k, self.coefficients, self.chosen)[0]
        options = self.given(*_OPTIONS) | ({} if k is None else {"k": k})
        operator: Operator = getattr(operators, self.operator)(model, **options)
        return operator

    def _custom_terms(self, model: Model, k: Momentum | None) -> list[Term]:
        terms: list[Term] = []
        for index, section in enumerate(self.terms or []):
            with within(f"terms[{index}]"):
                added = section.terms(model.lattice, None if k is None else np.ravel(k).tolist())
                for term in added:
                    check_on_sites(term, model.sites)
            terms += added
        return terms
