"""The sections of a job that describe the lattice and the model."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from tanspec import lattices, models
from tanspec._jobs.sections import (
    Flag,
    Label,
    Real,
    Section,
    Vector,
    known_name,
    listed,
    number,
    one_of,
    real_number,
    whole,
    with_defaults,
    within,
)
from tanspec._jobs.terms import TermSection, check_size
from tanspec._model.model import Model, definition, redefined
from tanspec._model.operator import Operator, terms_of
from tanspec._model.symmetry import NAMES, parts_of
from tanspec._model.terms import Terms
from tanspec._runtime import checks as _checks
from tanspec._runtime.text import located, read_text
from tanspec.interop import from_cif, from_hphi, from_wannier90, operators_from_hphi
from tanspec.interop._wannier90 import texts_of
from tanspec.lattices import UnitCell
from tanspec.lattices._lattice import MAX_SITES, Chain, Cylinder, Lattice
from tanspec.sites import TJ, Boson, Electron, Fermion, Site, Spin

_Length = Annotated[int, whole(1, MAX_SITES)]
_Index = Annotated[int, whole(0, MAX_SITES)]

_DEEPEST = 4

_MODELS = (
    *("heisenberg", "xxz", "haldane_shastry", "aklt", "kitaev"),
    *("hubbard", "t_j", "kondo", "kanamori", "bose_hubbard"),
)
_PARAMETERS = (
    *("J", "Jz", "h", "spin", "K", "Gamma", "Gamma_prime", "axes"),
    *("t", "U", "tn", "tp", "V", "n_max", "orbitals", "U_prime"),
)


def _of_cell(
    vectors: Any,
    edges: Any,
    positions: Any = None,
    classes: Any = None,
    periodic: Any = False,
    atoms: Any = None,
) -> Lattice:
    return lattices.tile(
        lattices.UnitCell(vectors, positions, classes), edges, periodic, atoms=atoms
    )


def _of_crystal(cif: CifSection, edges: Any, periodic: Any = False, atoms: Any = None) -> Lattice:
    return lattices.tile(cif.cell(), edges, periodic, atoms=atoms)


_READY = ("square", "triangular", "honeycomb", "kagome", "zigzag", "sawtooth")
_LATTICES: dict[str, Callable[..., Lattice]] = {
    "chain": Chain,
    "cylinder": Cylinder,
    "custom": Lattice,
    **{name: getattr(lattices, name) for name in _READY},
    "cell": _of_cell,
    "crystal": _of_crystal,
}


def _flags(value: object) -> bool | list[bool]:
    flags = [_checks.boolean("the value", flag) for flag in listed(value)]
    return flags if isinstance(value, list) else flags[0]


class LatticeSection(Section):
    kind: Annotated[str, one_of(*_LATTICES)]
    length: _Length | None = None
    width: _Length | None = None
    periodic: Annotated[Any, PlainValidator(_flags)] = None
    shift: Annotated[int, whole(-MAX_SITES, MAX_SITES)] | None = None
    spacing: Real | None = None
    positions: list[Vector] | None = None
    bonds: list[list[_Index]] | None = None
    periods: list[Vector] | None = None
    vectors: list[Vector] | None = None
    classes: dict[str, Any] | None = None
    cif: CifSection | None = None
    edges: Any = None
    atoms: list[_Index] | None = None

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        with_defaults(self, self._keys(), _LATTICES[self.kind], f"a {self.kind} lattice")
        return self

    def build(self) -> Lattice:
        return _LATTICES[self.kind](**self.given(*self._keys()))

    def _keys(self) -> tuple[str, ...]:
        return tuple(name for name in type(self).model_fields if name != "kind")


def _nested(value: object, leaf: Callable[[Any], Any], depth: int = 0) -> Any:
    if depth < _DEEPEST and isinstance(value, list):
        return [_nested(entry, leaf, depth + 1) for entry in value]
    return leaf(value)


def by_atom(value: Any) -> Any:
    """TOML has only texts for keys, but atoms may be numbers."""
    if not isinstance(value, dict):
        return value
    return {int(key) if key.isdecimal() and len(key) < 9 else key: v for key, v in value.items()}


def _tensors(value: object) -> Any:
    if isinstance(value, dict):
        return {key: _nested(entry, real_number) for key, entry in value.items()}
    return _nested(value, real_number)


Array = Annotated[Any, PlainValidator(lambda value: _nested(value, real_number))]
ComplexArray = Annotated[
    Any,
    PlainValidator(lambda value: _nested(value, number)),
    PlainSerializer(lambda value: _nested(value, lambda x: repr(x) if x.imag else x.real)),
]
Tensors = Annotated[Any, PlainValidator(_tensors)]


class ExchangeSection(Section):
    J: Array = 0.0
    D: Vector | None = None
    bonds: Any = None


class FieldSection(Section):
    B: Vector
    g: Tensors = 2.0
    unit: Annotated[str, one_of("meV", "K")] = "meV"


class KanamoriSection(Section):
    U: Real
    J: Real = 0.0
    U_prime: Real | None = None
    atoms: Any = None


class TwistSection(Section):
    angles: Vector
    carrier: Annotated[str, one_of("auto", "charge", "spin")] = "auto"


class CouplingKeys(Section):
    exchange: Annotated[list[ExchangeSection], BeforeValidator(listed)] | None = None
    anisotropy: Tensors = None
    field: FieldSection | None = None
    kanamori: KanamoriSection | None = None
    twist: TwistSection | None = None

    @property
    def has_couplings(self) -> bool:
        return bool(self.given("exchange", "anisotropy", "field", "kanamori"))

    def completed(self, model: Model) -> Model:
        """The twist comes last, so that it acts on all terms."""
        for index, each in enumerate(self.exchange or []):
            with within(f"exchange[{index}]"):
                models.add_exchange(model, each.J, each.bonds, D=each.D)
        if self.anisotropy is not None:
            with within("anisotropy"):
                models.add_anisotropy(model, by_atom(self.anisotropy))
        if self.field is not None:
            with within("field"):
                models.add_field(model, self.field.B, by_atom(self.field.g), unit=self.field.unit)
        if self.kanamori is not None:
            with within("kanamori"):
                models.add_kanamori(model, **self.kanamori.given("U", "J", "U_prime", "atoms"))
        if self.twist is None:
            return model
        with within("twist"):
            return models.twisted(model, self.twist.angles, carrier=self.twist.carrier)


class FileSection(Section):
    """A file counts by what it says, not by its name. A text alone stands for {file = text}."""

    file: str
    _path: Path = PrivateAttr()
    _digest: str = PrivateAttr()

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, table: Any) -> Any:
        return {"file": table} if isinstance(table, str) else table

    @model_validator(mode="after")
    def _find(self, info: ValidationInfo) -> Self:
        assert info.context is not None
        self._path = located(info.context["folder"], self.file)
        self._digest = hashlib.sha256(self._content().encode()).hexdigest()
        return self

    @model_serializer(mode="wrap")
    def _with_digest(self, dump: Any) -> Any:
        return dump(self) | {"file_sha256": self._digest}

    def _content(self) -> str:
        return " ".join(read_text(self._path).split())


class CifSection(FileSection):
    magnetic: Annotated[list[str], BeforeValidator(listed)]
    corner: Vector | None = None
    block: str | None = None
    tolerance: Real | None = None

    def cell(self) -> UnitCell:
        return from_cif(self._path, **self.given("magnetic", "corner", "block", "tolerance"))


class WannierSection(FileSection):
    cutoff: Real = 0.0
    spinors: Flag = False

    def model(self, lattice: Lattice, symmetry: str) -> Model:
        return from_wannier90(
            self._path, lattice, self.cutoff, spinors=self.spinors, symmetry=symmetry
        )

    def _content(self) -> str:
        lines = (line for _, text in texts_of(self._path) for line in text.split("\n"))
        return " ".join(filter(None, (" ".join(line.split()) for line in lines)))


class HPhiSection(FileSection):
    def read(self, lattice: Lattice | None) -> tuple[Model, dict[str, Any] | str]:
        return from_hphi(self._path, lattice=lattice)

    def _content(self) -> str:
        model, sector = self.read(None)
        return f"{model.sites} {sector} {_rounded(definition(model).terms)}"


class ExcitationSection(FileSection):
    index: Annotated[int, whole(0, 10**6)] = 0

    def operator(self) -> Operator:
        if self.index >= len(operators := operators_from_hphi(self._path)):
            raise ValueError(f"index counts from 0, and there are {len(operators)} operator(s)")
        return operators[self.index]

    def _content(self) -> str:
        return _rounded(terms_of(self.operator()))


def _rounded(terms: Terms) -> str:
    """Without the last digits, which differ between machines."""
    return " ".join(f"{complex(value) + 0:.10g} {factors}" for value, factors in terms)


def site_of(text: object) -> Site:
    """From "spin 1/2", "electron", "tJ", "fermion" or "boson 3"."""
    name, _, size = text.strip().partition(" ") if isinstance(text, str) else (text, "", "")
    kind = known_name("site", name, ("spin", "electron", "tj", "fermion", "boson"))
    if kind == "spin":
        return Spin(real_number(size or 0.5))
    if kind == "boson" and size.strip().isdecimal():
        return Boson(int(size))
    if kind == "boson" and not size:
        return Boson()
    if size:
        raise ValueError(
            "a site is such as 'spin 1/2', 'electron', 'tJ', 'fermion', 'boson' or 'boson 3' "
            f"(its n_max), not {_checks.shown(text)}"
        )
    return {"electron": Electron(), "tj": TJ(), "fermion": Fermion()}[kind]


def _site_names(value: object) -> list[str]:
    sizes = ((site, vars(site).values()) for site in map(site_of, listed(value)))
    return [" ".join([type(site).__name__.lower(), *map(str, size)]) for site, size in sizes]


class ChargeSection(Section):
    name: Label
    terms: Annotated[list[TermSection], BeforeValidator(listed)]

    def declare(self, model: Model) -> None:
        terms = [term for section in self.terms for term in section.terms(model.lattice)]
        model.conserve(self.name, parts_of(terms))


class ModelSection(CouplingKeys):
    name: Annotated[str, one_of(*_MODELS, "custom")] = "custom"
    symmetry: Annotated[str, one_of("auto", *NAMES)] = "auto"
    J: Real | None = None
    Jz: Real | None = None
    h: Real | None = None
    spin: Real | None = None
    t: ComplexArray = None
    U: Real | None = None
    tn: Real | None = None
    tp: Real | None = None
    K: Array = None
    Gamma: Real | None = None
    Gamma_prime: Real | None = None
    axes: Annotated[str, one_of("cartesian", "octahedral")] | None = None
    V: Real | None = None
    n_max: Annotated[int, whole(1, MAX_SITES)] | None = None
    orbitals: Annotated[int, whole(1, MAX_SITES)] | None = None
    U_prime: Real | None = None
    wannier90: WannierSection | None = None
    hphi: HPhiSection | None = None
    sites: Annotated[list[str], BeforeValidator(_site_names)] | None = None
    terms: Annotated[list[TermSection], BeforeValidator(listed)] = Field(default_factory=list)
    conserve: Annotated[list[ChargeSection], BeforeValidator(listed)] | None = None

    @model_validator(mode="after")
    def _fits_name(self) -> Self:
        if self.name != "custom":
            self.refuse(("sites", "wannier90", "hphi"), f"the model {self.name} has its own sites")
            with_defaults(self, _PARAMETERS, getattr(models, self.name), f"the model {self.name}")
        elif len(self.given("sites", "wannier90", "hphi")) > 1:
            raise ValueError("give only one of sites, wannier90 and hphi")
        elif not (
            self.wannier90 or self.hphi or (self.sites and (self.terms or self.has_couplings))
        ):
            raise ValueError(
                f"give a name ({', '.join(_MODELS)}), a file as wannier90 or hphi, or else "
                "sites and terms"
            )
        else:
            self.refuse(_PARAMETERS, "a custom model has its couplings in its terms")
        return self

    def build(self, lattice: Lattice | None) -> Model:
        if self.hphi is not None:
            model = redefined(self.hphi.read(lattice)[0], symmetry=self.symmetry)
        elif lattice is None:
            raise ValueError("the section [lattice] is missing")
        elif self.wannier90 is not None:
            model = self.wannier90.model(lattice, self.symmetry)
        elif self.sites is None:
            ready = getattr(models, self.name)
            model = ready(lattice, symmetry=self.symmetry, **self.given(*_PARAMETERS))
        else:
            cells, rest = divmod(len(lattice), len(self.sites))
            if rest:
                raise ValueError(f"{len(self.sites)} sites do not repeat to fill {len(lattice)}")
            model = Model(lattice, [site_of(name) for name in self.sites] * cells, self.symmetry)
        check_size(model.lattice, self.terms + [t for c in self.conserve or [] for t in c.terms])
        for index, section in enumerate(self.terms):
            with within(f"terms[{index}]"):
                for coefficient, factors in section.terms(model.lattice):
                    model.add(coefficient, *factors)
        for index, charge in enumerate(self.conserve or []):
            with within(f"conserve[{index}]"):
                charge.declare(model)
        return self.completed(model)
