"""The sections of a job that ask for spectra. All are checked before DMRG starts."""

from __future__ import annotations

import inspect
from functools import partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from tanspec._dynamics.functions import (
    balanced,
    greens_map_request,
    greens_matrix_request,
    greens_request,
    spectral_map_request,
    spectral_matrix_request,
    spectrum_request,
)
from tanspec._dynamics.request import Request
from tanspec._jobs.operators import MomentumKeys, OperatorKeys, SiteKeys
from tanspec._jobs.sections import (
    Flag,
    Label,
    Numbers,
    Real,
    Section,
    Vector,
    folded,
    listed,
    one_of,
    real_number,
    whole,
)
from tanspec._model.model import Model
from tanspec._model.terms import ADJOINT_NAMES
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._spectra.settings import MAX_STEPS, PRECISIONS, Settings, checked_settings

MID_GAP = "mid_gap"

_Modes = Annotated[str, one_of("plane", "sine")]


class RequestSection(Section):
    label: Label | None = None
    steps: Annotated[int, whole(0, MAX_STEPS)] | None = None
    errors: Any = False
    expand: Annotated[int, whole(0, MAX_BOND_DIM)] | None = None
    t_max: Real | None = None
    resolution: Real | None = None
    tolerance: Real | None = None
    max_bond_dim: Annotated[int, whole(1, MAX_BOND_DIM)] | None = None
    keep_basis: Flag = False
    precision: Annotated[str, one_of(*PRECISIONS)] = "double"
    estimate: Flag | None = None
    window: Vector | None = None
    images: Flag | None = None

    @model_validator(mode="after")
    def _with_defaults(self) -> Self:
        settings = self.settings()
        vars(self)["tolerance"] = settings.tolerance
        if not settings.is_default:  # in which they would name a fixed run
            vars(self).update(steps=settings.steps, expand=settings.expand)
        return self

    def settings(self) -> Settings:
        return checked_settings(**self.given(*inspect.signature(checked_settings).parameters))

    @property
    def title(self) -> str:
        return self.label or "G"

    def request(self, model: Model) -> Request[Any]:
        raise NotImplementedError


class SpectrumSection(RequestSection, OperatorKeys):
    modes: _Modes = "plane"

    @property
    def title(self) -> str:
        return self.label or self.operator or "operator"

    def request(self, model: Model) -> Request[Any]:
        if (path := self.momenta(model.lattice)) is not None:
            operator = self.operator if self.is_one_site else partial(self.operator_at, model)
            return spectral_map_request(model, operator, path, self.modes, self.chosen)
        if self.modes == "sine":
            raise ValueError("sine modes need a one-site operator and momenta; leave out modes")
        return spectrum_request(model, self.operator_at(model, None))


def _chemical_potential(value: object) -> float | str:
    for word in ("auto", MID_GAP):
        if isinstance(value, str) and folded(value) == folded(word):
            return word
    try:
        return real_number(value)
    except ValueError:
        raise ValueError(f"must be a number or 'mid_gap', not {_checks.shown(value)}") from None


class FermionKeys(SiteKeys):
    mu: Annotated[Any, PlainValidator(_chemical_potential)] = "auto"
    spin: Annotated[str, one_of("up", "down")] = "up"


class GreensSection(RequestSection, MomentumKeys, FermionKeys):
    coefficients: Numbers | None = None
    modes: _Modes = "plane"
    detailed_balance: Flag | None = None

    def request(self, model: Model) -> Request[Any]:
        return balanced(self._both_parts(model), bool(self.detailed_balance))

    def _both_parts(self, model: Model) -> Request[Any]:
        if ((path := self.momenta(model.lattice)) is None) == (self.coefficients is None):
            raise ValueError("give one of k, path and coefficients")
        if path is not None:
            return greens_map_request(model, path, self.mu, self.spin, self.modes, self.chosen)
        if self.modes == "sine":
            raise ValueError("sine modes need momenta; leave out modes")
        return greens_request(model, None, self.mu, self.coefficients, self.spin, self.chosen)


class SpectralMatrixSection(RequestSection, SiteKeys):
    operator: Annotated[str, one_of(*ADJOINT_NAMES)] | None = None
    operators: Annotated[list[OperatorKeys], BeforeValidator(listed)] | None = None

    @property
    def title(self) -> str:
        return self.label or self.operator or "operators"

    def request(self, model: Model) -> Request[Any]:
        if (self.operator is None) == (not self.operators):
            raise ValueError("give either one operator, such as 'Sz', or a list of operators")
        operators = [
            keys.operator_at(model, k)
            for keys in self.operators or []
            for k in keys.momenta(model.lattice) or [None]
        ]
        return spectral_matrix_request(model, self.operator or operators, self.chosen)


class GreensMatrixSection(RequestSection, FermionKeys):
    def request(self, model: Model) -> Request[Any]:
        return greens_matrix_request(model, self.mu, self.chosen, self.spin)
