"""The keys of a job that define an operator."""

import inspect
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from tanspec import operators
from tanspec._jobs.momenta import MomentumKeys
from tanspec._jobs.sections import Flag, Numbers, Vector, listed, one_of, within
from tanspec._jobs.terms import TermSection
from tanspec._mpo.model import Model
from tanspec._mpo.operator import Operator, from_terms, names_on, site_sum
from tanspec._mpo.terms import ADJOINT_NAMES, Term, check_on_sites
from tanspec.lattices._waves import Momentum, plane_wave

_OPTIONS = ("direction", "carrier", "incoming", "outgoing", "form", "create")


class OperatorKeys(MomentumKeys):
    """A one-site operator, a ready one with its options, or custom terms."""

    operator: Annotated[str, one_of(*ADJOINT_NAMES, *operators.__all__)] | None = None
    coefficients: Numbers | None = None
    terms: Annotated[list[TermSection], BeforeValidator(listed)] | None = None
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
        if (self.operator is None) == (not self.terms):
            raise ValueError("give either an operator, such as 'Sz' or 'dimer', or terms")
        takes = {"k"}
        if self.is_one_site:
            if len(self.given("k", "path", "coefficients")) != 1:
                raise ValueError(f"give one of k, path and coefficients, to sum {self.operator}")
            takes.add("coefficients")
        elif self.operator is not None:
            takes = set(inspect.signature(getattr(operators, self.operator)).parameters)
        unused = {*_OPTIONS, "coefficients"} - takes | (set() if "k" in takes else {"k", "path"})
        self.refuse(unused, f"some keys do not apply to {self.operator or 'terms'}")
        return self

    def operator_at(self, model: Model, k: Momentum | None) -> Operator:
        if self.operator is None:
            return from_terms(self._custom_terms(model, k))
        if self.is_one_site:
            mode = self.coefficients or [] if k is None else plane_wave(model.lattice, k)
            return site_sum(names_on(model.sites, self.operator), mode)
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
