"""The keys of a job that name momenta and operators."""

import re
from contextlib import suppress
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from tanspec import operators
from tanspec._dynamics.functions import source_operator
from tanspec._jobs.sections import Section, keys_of, parameters_of, within
from tanspec._jobs.sites import one_site_or, site_of
from tanspec._jobs.system import ExcitationSection
from tanspec._jobs.terms import TermSection
from tanspec._jobs.values import (
    Numbers,
    Real,
    Repeatable,
    Vector,
    known_name,
    listed,
    one_of,
    real_number,
    whole,
)
from tanspec._model.model import Model
from tanspec._model.operator import Operator, Sites, from_terms, with_phase
from tanspec._model.terms import Term, check_on_sites
from tanspec.lattices._lattice import MAX_SITES, Lattice
from tanspec.lattices._momenta import (
    Momentum,
    MomentumPath,
    cell_phase,
    checked_path,
    momentum_path,
)

MAX_MOMENTA = 2000
_POINTS = ("Gamma", "X", "Y", "Z", "M", "K", "R", "A", "L", "H", "Pi")
_READY = {name: getattr(operators, name) for name in operators.__all__}
_OPTIONS = {name for function in _READY.values() for name in parameters_of(function)} - {"k"}


def _momentum(value: object) -> float | list[float]:
    if isinstance(value, str) and (match := re.fullmatch(r"\s*\((.*,.*)\)\s*", value[:500])):
        value = match[1].split(",")
    return [real_number(x) for x in value] if isinstance(value, list) else real_number(value)


def _corner(value: object) -> str | float | list[float]:
    """In a path, "Pi" in any letter case is the corner, which on a chain is the number too."""
    if not isinstance(value, str):
        return _momentum(value)
    with suppress(ValueError):
        return known_name("point", {"Γ": "Gamma", "Π": "Pi"}.get(value, value), _POINTS)
    return (
        known_name("point", value, _POINTS)
        if value.isalpha() and value != "π"
        else _momentum(value)
    )


def checked_corners(values: object) -> list[str | float | list[float]]:
    return [_corner(value) for value in _limited(values)]


def _limited(values: object) -> list[Any]:
    _check_count(len(listed(values)))
    return listed(values)


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_MOMENTA:
        raise ValueError(f"a section takes from 1 to {MAX_MOMENTA} momenta, not {count}")


class MomentumKeys(Section):
    k: Annotated[Any, PlainValidator(lambda v: [_momentum(k) for k in _limited(v)])] = None
    path: Annotated[Any, PlainValidator(checked_corners)] = None
    spacing: Real | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.path is None:
            self.refuse(("spacing",), "there is no path")
        else:
            self.refuse(("k",), "the path gives the momenta")
        return self

    def sampled(self, path: MomentumPath, count: int) -> Self:
        """The same section with only `count` of its momenta, spread evenly."""
        chosen = np.linspace(0, len(path) - 1, count).round().astype(int)
        return self.model_copy(update={"k": path.momenta[chosen].tolist(), "path": None})

    def momenta(self, lattice: Lattice) -> MomentumPath | None:
        if self.path is not None:
            path = momentum_path(lattice, self.path, spacing=self.spacing)
            _check_count(len(path))
            return path
        if self.k is None:
            return None
        # In two dimensions, [kx, ky] is one momentum.
        is_flat = not any(isinstance(k, list) for k in self.k)
        return checked_path(
            lattice, [self.k] if is_flat and lattice.positions.shape[1] > 1 else self.k
        )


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


@keys_of(*_READY.values())
class OperatorKeys(MomentumKeys, SiteKeys):
    """A one-site operator, a ready one with its options, or custom terms."""

    operator: Annotated[str, one_site_or(*_READY)] | None = None
    coefficients: Numbers | None = None
    terms: Annotated[list[TermSection], Repeatable] | None = None
    hphi: ExcitationSection | None = None
    direction: Vector
    incoming: Numbers
    outgoing: Numbers
    form: Annotated[str, one_of("s", "extended_s", "d")]

    @property
    def is_one_site(self) -> bool:
        return self.operator not in (None, *_READY)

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
            takes = set(parameters_of(_READY[self.operator]))
        unused = {*_OPTIONS, "coefficients", "sites"} - takes
        unused |= set() if "k" in takes else {"k", "path"}
        self.refuse(unused, f"some keys do not apply to {self.operator or 'terms'}")
        return self

    def operator_at(self, model: Model, k: Momentum | None) -> Operator:
        if self.hphi is not None:
            return self.hphi.operator()
        if self.operator is None:
            return with_phase(
                from_terms(self._custom_terms(model, k)), cell_phase(model.lattice, k)
            )
        if self.is_one_site:
            return source_operator(model, self.operator, k, self.coefficients, self.chosen)[0]
        options = self.given(*_OPTIONS) | ({} if k is None else {"k": k})
        operator: Operator = _READY[self.operator](model, **options)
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
