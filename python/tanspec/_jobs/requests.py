"""The sections of a job that ask for spectra. All are checked before DMRG starts."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from pydantic import PlainValidator

from tanspec._dynamics.functions import (
    balanced,
    greens_map,
    greens_map_request,
    greens_matrix,
    greens_matrix_request,
    greens_request,
    spectral_map,
    spectral_map_request,
    spectral_matrix_request,
    spectrum,
    spectrum_request,
)
from tanspec._dynamics.options import checked_settings
from tanspec._dynamics.request import Request
from tanspec._jobs.operators import MomentumKeys, OperatorKeys, SiteKeys
from tanspec._jobs.sections import Section, keys_of
from tanspec._jobs.sites import one_site_or
from tanspec._jobs.values import Label, Numbers, Repeatable, folded, real_number
from tanspec._model.model import Model
from tanspec._runtime import checks as _checks
from tanspec._spectra.settings import Settings

_SOURCE = ("operator", "k", "coefficients", "sites")  # what is left of `spectrum` is shared by all
# Left open, these keys only save work within the tolerance, and so make no other job than these.
_SAVINGS, _OPEN = {"precision": "double", "images": False}, ("auto", None)


@keys_of(spectrum, without=_SOURCE)
class SpectralSection(Section):
    """A label, the steps, and the options that all spectra share."""

    label: Label | None = None

    @property
    def title(self) -> str:
        return self.label or "G"

    @property
    def options(self) -> dict[str, Any]:
        return self.arguments(spectrum, without=(*_SOURCE, "steps"))

    def settings(self, state_expand: int = 0) -> Settings:
        return checked_settings(self.steps, self.options, state_expand)

    def completed(self, record: dict[str, Any]) -> dict[str, Any]:
        return super().completed(_SAVINGS | record)

    def meaning(self, state_expand: int | None, holds_mu: bool) -> dict[str, Any]:
        """The values that open keys stand for, as far as they are known without the state."""
        settings = self.settings(1 if state_expand is None else state_expand)
        found: dict[str, Any] = {"tolerance": settings.tolerance} if settings.is_refined else {}
        found |= {key: value for key, value in _SAVINGS.items() if getattr(self, key) in _OPEN}
        if not settings.is_default:  # in which steps and expand would name a fixed run
            found["steps"] = settings.steps
            if settings.is_refined or state_expand is not None:
                found["expand"] = settings.expand
        if getattr(self, "mu", None) == "auto" and not holds_mu:
            found["mu"] = "mid_gap"
        return found


class CallSection(SpectralSection):
    """An application's section: a public function, which the job calls with each of its states."""

    def call(self, model: Model) -> Callable[..., object]:
        """Checks the keys. The result takes a state, `resources` and `executor`."""
        raise NotImplementedError

    def check_sector(self, model: Model, sector: Any) -> None:
        """Refuses keys that do not go with the `sector` that the job names."""

    def blocks(self, model: Model) -> list[int]:
        """The rows of each block run that it will take, to foresee the cost."""
        return [len(model.sites)]


class RequestSection(SpectralSection):
    """These go to the solver together, so that they share workers and symmetry images."""

    def request(self, model: Model) -> Request[Any]:
        raise NotImplementedError


@keys_of(spectral_map, without=("momenta",))
class SpectrumSection(RequestSection, OperatorKeys):
    @property
    def title(self) -> str:
        return self.label or self.operator or "operator"

    def request(self, model: Model) -> Request[Any]:
        if (path := self.momenta(model.lattice)) is not None:
            operator = self.operator if self.is_one_site else partial(self.operator_at, model)
            return spectral_map_request(model, operator, path, self.modes, self.chosen)
        _check_plane(self.modes, "a one-site operator and momenta")
        return spectrum_request(model, self.operator_at(model, None))


def _check_plane(modes: object, needs: str) -> None:
    if _checks.choice("modes", modes, ("plane", "sine")) == "sine":
        raise ValueError(f"sine modes need {needs}; leave out modes")


def _chemical_potential(value: object) -> float | str:
    for word in ("auto", "mid_gap"):
        if isinstance(value, str) and folded(value) == folded(word):
            return word
    try:
        return real_number(value)
    except ValueError:
        raise ValueError(f"must be a number or 'mid_gap', not {_checks.shown(value)}") from None


@keys_of(greens_matrix)
class GreensMatrixSection(RequestSection, SiteKeys):
    mu: Annotated[Any, PlainValidator(_chemical_potential)]

    def request(self, model: Model) -> Request[Any]:
        return greens_matrix_request(model, self.mu, self.chosen, self.spin)


@keys_of(greens_map, without=("momenta",))
class GreensSection(GreensMatrixSection, MomentumKeys):
    coefficients: Numbers | None = None

    def request(self, model: Model) -> Request[Any]:
        return balanced(self._both_parts(model), self.detailed_balance)

    def _both_parts(self, model: Model) -> Request[Any]:
        if ((path := self.momenta(model.lattice)) is None) == (self.coefficients is None):
            raise ValueError("give one of k, path and coefficients")
        if path is not None:
            return greens_map_request(model, path, self.mu, self.spin, self.modes, self.chosen)
        _check_plane(self.modes, "momenta")
        return greens_request(model, None, self.mu, self.coefficients, self.spin, self.chosen)


class SpectralMatrixSection(RequestSection, SiteKeys):
    operator: Annotated[str, one_site_or()] | None = None
    operators: Annotated[list[OperatorKeys], Repeatable] | None = None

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
