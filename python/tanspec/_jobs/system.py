"""The sections of a job that say what is solved: the lattice and the model."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from tanspec import _checks, models
from tanspec._jobs.expressions import real_number
from tanspec._jobs.sections import (
    Flag,
    Label,
    Real,
    Section,
    Vector,
    listed,
    one_of,
    whole,
    within,
)
from tanspec._jobs.terms import TermSection
from tanspec._jobs.text import known_name
from tanspec._mpo.charges import parts_of
from tanspec._mpo.model import Model
from tanspec._mpo.symmetry import NAMES
from tanspec.lattices._lattice import MAX_SITES, Chain, Cylinder, Lattice
from tanspec.sites import Boson, Electron, Fermion, Site, Spin

_LATTICES: dict[str, Callable[..., Lattice]] = {
    "chain": Chain,
    "cylinder": Cylinder,
    "custom": Lattice,
}
_READY = ("heisenberg", "xxz", "haldane_shastry", "aklt", "hubbard")
_PARAMETERS = ("J", "Jz", "h", "spin", "t", "U", "tn", "tp")

_Length = Annotated[int, whole(1, MAX_SITES)]


def _with_defaults(
    section: Section, keys: tuple[str, ...], function: Callable[..., Any], what: str
) -> None:
    """Allow those of `keys` that `function` takes, and record its defaults as settings."""
    takes = {name: p for name, p in inspect.signature(function).parameters.items() if name in keys}
    section.refuse(set(keys) - set(takes), f"{what} takes {', '.join(takes) or 'no parameters'}")
    for name, parameter in takes.items():
        if getattr(section, name) is None:
            if parameter.default is parameter.empty:
                raise ValueError(f"{what} needs the key {name!r}")
            vars(section)[name] = parameter.default


class LatticeSection(Section):
    kind: Annotated[str, one_of(*_LATTICES)]
    length: _Length | None = None
    width: _Length | None = None
    periodic: Flag | None = None
    positions: list[Vector] | None = None
    bonds: list[list[Annotated[int, whole(0, MAX_SITES)]]] | None = None

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        _with_defaults(self, self._keys(), _LATTICES[self.kind], f"a {self.kind} lattice")
        return self

    def build(self) -> Lattice:
        return _LATTICES[self.kind](**self.given(*self._keys()))

    def _keys(self) -> tuple[str, ...]:
        return tuple(name for name in type(self).model_fields if name != "kind")


def site_of(text: object) -> Site:
    """From "spin 1/2", "electron", "fermion" or "boson 3"."""
    name, _, size = text.strip().partition(" ") if isinstance(text, str) else (text, "", "")
    kind = known_name("site", name, ("spin", "electron", "fermion", "boson"))
    if kind == "spin":
        return Spin(real_number(size or 0.5))
    if kind == "boson" and size.strip().isdecimal():
        return Boson(int(size))
    if kind == "boson" or size:
        raise ValueError(
            "a site is such as 'spin 1/2', 'electron', 'fermion' or 'boson 3' (its n_max), "
            f"not {_checks.shown(text)}"
        )
    return Electron() if kind == "electron" else Fermion()


def _site_names(value: object) -> list[str]:
    sizes = ((site, vars(site).values()) for site in map(site_of, listed(value)))
    return [" ".join([type(site).__name__.lower(), *map(str, size)]) for site, size in sizes]


class ChargeSection(Section):
    name: Label
    terms: Annotated[list[TermSection], BeforeValidator(listed)]

    def declare(self, model: Model) -> None:
        terms = [term for section in self.terms for term in section.terms(model.lattice)]
        model.conserve(self.name, parts_of(terms))


class ModelSection(Section):
    name: Annotated[str, one_of(*_READY, "custom")] = "custom"
    symmetry: Annotated[str, one_of("auto", *NAMES)] = "auto"
    J: Real | None = None
    Jz: Real | None = None
    h: Real | None = None
    spin: Real | None = None
    t: Real | None = None
    U: Real | None = None
    tn: Real | None = None
    tp: Real | None = None
    sites: Annotated[list[str], BeforeValidator(_site_names)] | None = None
    terms: Annotated[list[TermSection], BeforeValidator(listed)] = Field(default_factory=list)
    conserve: Annotated[list[ChargeSection], BeforeValidator(listed)] | None = None

    @model_validator(mode="after")
    def _fits_name(self) -> Self:
        if self.name != "custom":
            self.refuse(("sites",), f"the model {self.name} has its own sites")
            _with_defaults(self, _PARAMETERS, getattr(models, self.name), f"the model {self.name}")
        elif not (self.sites and self.terms):
            raise ValueError(f"give a name ({', '.join(_READY)}), or else sites and terms")
        else:
            self.refuse(_PARAMETERS, "a custom model has its couplings in its terms")
        return self

    def build(self, lattice: Lattice) -> Model:
        if self.sites is None:
            ready = getattr(models, self.name)
            model: Model = ready(lattice, symmetry=self.symmetry, **self.given(*_PARAMETERS))
        else:
            cells, rest = divmod(len(lattice), len(self.sites))
            if rest:
                raise ValueError(f"{len(self.sites)} sites do not repeat to fill {len(lattice)}")
            model = Model(lattice, [site_of(name) for name in self.sites] * cells, self.symmetry)
        for index, section in enumerate(self.terms):
            with within(f"terms[{index}]"):
                for coefficient, factors in section.terms(lattice):
                    model.add(coefficient, *factors)
        for index, charge in enumerate(self.conserve or []):
            with within(f"conserve[{index}]"):
                charge.declare(model)
        return model
