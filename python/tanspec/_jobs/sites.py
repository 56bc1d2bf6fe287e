"""The sites of a job, and the names of their operators."""

from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from tanspec import operators
from tanspec._jobs.sections import Section, settings_of
from tanspec._jobs.values import Array, Vector, known_name, real_number
from tanspec._model.names import adjoint_name
from tanspec._runtime import checks as _checks
from tanspec.sites import TJ, Boson, Custom, Electron, Fermion, Site, Spin

_BUILT_IN = dict.fromkeys(
    name for kind in (Spin, Electron, Fermion, Boson) for name in kind().operators
)


def site_of(text: object) -> Site:
    """From "spin 1/2", "electron", "tJ", "fermion", "boson", "boson 3", or a table."""
    if isinstance(text, SiteSection):
        return text.build()
    kind, _, size = _site_name(text).partition(" ")
    if kind == "spin":
        return Spin(float(size))
    if kind == "boson":
        return Boson(int(size)) if size else Boson()
    return {"electron": Electron(), "tj": TJ(), "fermion": Fermion()}[kind]


def _site_name(text: object) -> str:
    """One spelling for each kind of site."""
    name, _, size = text.strip().partition(" ") if isinstance(text, str) else (text, "", "")
    kind = known_name("site", name, ("spin", "electron", "tj", "fermion", "boson"))
    if kind == "spin":
        return f"spin {real_number(size or 0.5)}"
    if kind == "boson" and size.strip().isdecimal():
        return f"boson {int(size)}"
    if size:
        raise ValueError(
            "a site is such as 'spin 1/2', 'electron', 'tJ', 'fermion', 'boson' or 'boson 3' "
            f"(its n_max), not {_checks.shown(text)}"
        )
    return kind


class SiteSection(Section):
    """A custom site, or with `kind` a built-in one that has further operators."""

    kind: Annotated[str, PlainValidator(_site_name)] | None = None
    operators: dict[str, Array]
    charges: dict[str, Vector] | None = None
    parity: Vector | None = None

    @model_validator(mode="after")
    def _announce(self, info: ValidationInfo) -> Self:
        """The sections that follow may name its operators."""
        names = self.build().operators
        if taken := {*names} & {*operators.__all__}:
            raise ValueError(f"{min(taken)!r} names a ready operator; choose another name")
        assert info.context is not None
        info.context.setdefault("operators", []).extend([*names, *map(adjoint_name, names)])
        return self

    def build(self) -> Site:
        if self.kind is None:
            return Custom(self.operators, charges=self.charges, parity=self.parity)
        self.refuse(("charges", "parity"), "a built-in site has its own quantum numbers")
        return site_of(self.kind).with_operators(self.operators)


def _entry(value: object, info: ValidationInfo) -> str | SiteSection:
    if isinstance(value, dict):
        return SiteSection.model_validate(value, context=info.context)
    return _site_name(value)


SiteEntry = Annotated[
    Any,
    PlainValidator(_entry),
    PlainSerializer(lambda entry: entry if isinstance(entry, str) else settings_of(entry)),
]


def operator_name(name: object, info: ValidationInfo, *others: str) -> str:
    """That of a one-site operator, or one of `others`. Letter case tells only equal ones apart."""
    known = dict.fromkeys([*_BUILT_IN, *others, *(info.context or {}).get("operators", ())])
    return name if isinstance(name, str) and name in known else known_name("operator", name, known)


def one_site_or(*others: str) -> BeforeValidator:
    return BeforeValidator(lambda name, info: operator_name(name, info, *others))
