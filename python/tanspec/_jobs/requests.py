"""The sections of a job that ask for spectra. All are checked before DMRG starts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from tanspec import _checks
from tanspec._dynamics.fermions import checked_species
from tanspec._dynamics.green import plan_greens_function
from tanspec._dynamics.map_result import SpectralMap
from tanspec._dynamics.maps import plan_greens_map, plan_spectral_map
from tanspec._dynamics.matrices import _checked_sites, plan_greens_matrix, plan_spectral_matrix
from tanspec._dynamics.modes import names_on, sine_mode
from tanspec._dynamics.path import MomentumPath
from tanspec._dynamics.settings import MAX_STEPS, PRECISIONS, Settings, checked_settings
from tanspec._dynamics.tasks import Plan, SpectrumTask
from tanspec._ground_state.search import MAX_BOND_DIM
from tanspec._ground_state.state import GroundState
from tanspec._jobs.expressions import real_number
from tanspec._jobs.momenta import MomentumKeys
from tanspec._jobs.operators import OperatorKeys
from tanspec._jobs.sections import Flag, Label, Numbers, Real, Section, listed, one_of, whole
from tanspec._jobs.text import folded
from tanspec._resources import Resources
from tanspec.models._lattice import MAX_SITES
from tanspec.models._model import Model
from tanspec.models._operator import Operator
from tanspec.models._terms import ADJOINT_NAMES

MID_GAP = "mid_gap"

_Modes = Annotated[str, one_of("plane", "sine")]
_Sites = Annotated[list[Annotated[int, whole(0, MAX_SITES)]], BeforeValidator(listed)]


@dataclass(frozen=True)
class Request:
    """`plan(state=, settings=, resources=)` gives about `runs` runs of `block` vectors each."""

    label: str
    section: RequestSection
    plan: Callable[..., Plan[Any]]
    runs: int
    block: int = 1

    @property
    def needs_mid_gap(self) -> bool:
        return getattr(self.section, "mu", None) == MID_GAP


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

    @model_validator(mode="after")
    def _with_defaults(self) -> Self:
        settings = self.settings()
        vars(self).update(
            steps=settings.steps, expand=settings.expand, tolerance=settings.tolerance
        )
        return self

    def settings(self) -> Settings:
        return checked_settings(**self.given(*asdict(Settings())))

    def request(self, model: Model) -> Request:
        raise NotImplementedError


class SpectrumSection(RequestSection, OperatorKeys):
    modes: _Modes = "plane"

    def request(self, model: Model) -> Request:
        path, label = self.momenta(model.lattice), self.label or self.operator or "operator"
        if path is not None and self.is_one_site:
            names_on(model.sites, str(self.operator))
            _check_modes(model, path, self.modes)
            plan = partial(
                plan_spectral_map, operator=str(self.operator), momenta=path, modes=self.modes
            )
            return Request(label, self, plan, len(path))
        if self.modes == "sine":
            raise ValueError("sine modes need a one-site operator and momenta; leave out modes")
        operators = [self.operator_at(model, k) for k in path or [None]]
        return Request(label, self, partial(_plan_each, operators, path), len(operators))


def _chemical_potential(value: object) -> float | str:
    if isinstance(value, str) and folded(value) == folded(MID_GAP):
        return MID_GAP
    try:
        return real_number(value)
    except ValueError:
        raise ValueError(f"must be a number or 'mid_gap', not {_checks.shown(value)}") from None


class FermionKeys(Section):
    mu: Annotated[Any, PlainValidator(_chemical_potential)] = MID_GAP
    spin: Annotated[str, one_of("up", "down")] = "up"


class GreensSection(RequestSection, MomentumKeys, FermionKeys):
    coefficients: Numbers | None = None
    modes: _Modes = "plane"

    def request(self, model: Model) -> Request:
        checked_species(model, self.spin)
        path, options = self.momenta(model.lattice), self.given("mu", "spin")
        if (path is None) == (self.coefficients is None):
            raise ValueError("give one of k, path and coefficients")
        if path is not None:
            _check_modes(model, path, self.modes)
            plan = partial(plan_greens_map, momenta=path, modes=self.modes, **options)
            return Request(self.label or "G", self, plan, 2 * len(path))
        if len(self.coefficients or []) != len(model.sites) or self.modes == "sine":
            raise ValueError(
                f"give {len(model.sites)} coefficients, one for each site, and no modes"
            )
        single = partial(plan_greens_function, k=None, coefficients=self.coefficients, **options)
        return Request(self.label or "G", self, single, 2)


class MatrixSection(RequestSection):
    sites: _Sites | None = None

    @model_validator(mode="after")
    def _keeps_no_basis(self) -> Self:
        if self.keep_basis:
            raise ValueError("a matrix cannot keep its basis; leave out keep_basis")
        return self


class SpectralMatrixSection(MatrixSection):
    operator: Annotated[str, one_of(*ADJOINT_NAMES)] | None = None
    operators: Annotated[list[OperatorKeys], BeforeValidator(listed)] | None = None

    def request(self, model: Model) -> Request:
        if (self.operator is None) == (not self.operators):
            raise ValueError("give either one operator, such as 'Sz', or a list of operators")
        if self.operator is not None:
            rows = len(_checked_sites(self.sites, names_on(model.sites, self.operator)))
            plan = partial(plan_spectral_matrix, operators=self.operator, sites=self.sites)
            return Request(self.label or self.operator, self, plan, 1, rows)
        self.refuse(("sites",), "the operators carry their own sites")
        operators = [
            keys.operator_at(model, k)
            for keys in self.operators or []
            for k in keys.momenta(model.lattice) or [None]
        ]
        plan = partial(plan_spectral_matrix, operators=operators)
        return Request(self.label or "operators", self, plan, 1, len(operators))


class GreensMatrixSection(MatrixSection, FermionKeys):
    def request(self, model: Model) -> Request:
        rows = len(_checked_sites(self.sites, checked_species(model, self.spin).creators))
        plan = partial(plan_greens_matrix, **self.given("mu", "spin", "sites"))
        return Request(self.label or "G", self, plan, 2, rows)


def _check_modes(model: Model, path: MomentumPath, modes: str) -> None:
    if modes == "sine":
        sine_mode(model.lattice, next(iter(path)))


def _plan_each(
    operators: list[Operator],
    path: MomentumPath | None,
    state: GroundState,
    settings: Settings,
    resources: Resources,
) -> Plan[Any]:
    tasks = tuple(
        SpectrumTask(f"spectrum-{index}", settings, resources, operator, k)
        for index, (operator, k) in enumerate(zip(operators, path or [None], strict=True))
    )
    if path is None:
        return Plan(tasks, lambda results: results[0][0])
    return Plan(tasks, lambda results: SpectralMap(path, tuple(only for (only,) in results)))
