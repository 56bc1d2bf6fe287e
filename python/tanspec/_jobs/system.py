"""The sections of a job that describe the lattice and the model."""

import hashlib
import inspect
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    PrivateAttr,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from tanspec import lattices, models
from tanspec._jobs.sections import Function, Section, keys_of, parameters_of, within
from tanspec._jobs.sites import SiteEntry, site_of
from tanspec._jobs.terms import TermSection, check_size
from tanspec._jobs.values import (
    Counts,
    Label,
    Repeatable,
    Tensors,
    Vector,
    Whole,
    by_atom,
    one_of,
    whole,
)
from tanspec._model.model import Model, definition, redefined
from tanspec._model.operator import Operator, terms_of
from tanspec._model.symmetry import NAMES, parts_of
from tanspec._model.terms import Terms
from tanspec._runtime.text import located, read_text
from tanspec.interop import from_cif, from_hphi, from_wannier90, operators_from_hphi
from tanspec.interop._wannier90 import texts_of
from tanspec.lattices import UnitCell
from tanspec.lattices._lattice import Chain, Cylinder, Lattice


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


@keys_of(from_cif, without=("path",))
class CifSection(FileSection):
    magnetic: Annotated[list[str], Repeatable]
    block: str | None

    def cell(self) -> UnitCell:
        return from_cif(self._path, **self.arguments(from_cif))


@keys_of(from_wannier90, without=("path", "symmetry"))
class WannierSection(FileSection):
    def model(self, lattice: Lattice, symmetry: str) -> Model:
        arguments = self.arguments(from_wannier90)
        return from_wannier90(self._path, lattice, symmetry=symmetry, **arguments)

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


def _of_cell(
    vectors: Any,
    edges: Any,
    positions: Any = None,
    classes: Any = None,
    periodic: Any = False,
    atoms: Any = None,
) -> Lattice:
    return lattices.tile(UnitCell(vectors, positions, classes), edges, periodic, atoms=atoms)


def _of_crystal(cif: CifSection, edges: Any, periodic: Any = False, atoms: Any = None) -> Lattice:
    return lattices.tile(cif.cell(), edges, periodic, atoms=atoms)


def _ready_in(module: Any, first: str) -> dict[str, Function]:
    """The public functions whose first parameter has this name."""
    functions = {name: getattr(module, name) for name in module.__all__}
    return {
        name: function
        for name, function in functions.items()
        if inspect.isfunction(function) and [*inspect.signature(function).parameters][:1] == [first]
    }


_LATTICES: dict[str, Function] = {
    "chain": Chain,
    "cylinder": Cylinder,
    "custom": Lattice,
    **_ready_in(lattices, "length"),
    "cell": _of_cell,
    "crystal": _of_crystal,
}
_MODELS = _ready_in(models, "lattice")
_COUPLINGS = {name for model in _MODELS.values() for name in parameters_of(model)} - {"symmetry"}


@keys_of(*_LATTICES.values())
class LatticeSection(Section):
    kind: Annotated[str, one_of(*_LATTICES)]
    length: Counts
    edges: Counts
    periodic: Any
    positions: list[Vector]
    bonds: list[list[Whole]]
    periods: list[Vector]
    vectors: list[Vector]
    classes: dict[str, Any]
    cif: CifSection
    atoms: list[Whole]

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        keys = type(self).model_fields.keys() - {"kind"}
        self.fit_to(_LATTICES[self.kind], keys, f"a {self.kind} lattice")
        return self

    def build(self) -> Lattice:
        lattice: Lattice = _LATTICES[self.kind](**self.arguments(_LATTICES[self.kind]))
        return lattice


@keys_of(models.add_exchange)
class ExchangeSection(Section):
    pass


@keys_of(models.add_field)
class FieldSection(Section):
    g: Tensors
    unit: Annotated[str, one_of("meV", "K")]


@keys_of(models.add_kanamori)
class KanamoriSection(Section):
    pass


@keys_of(models.twisted)
class TwistSection(Section):
    angles: Vector


class ChargeSection(Section):
    name: Label
    terms: Annotated[list[TermSection], Repeatable]

    def declare(self, model: Model) -> None:
        terms = [term for section in self.terms for term in section.terms(model.lattice)]
        model.conserve(self.name, parts_of(terms))


@keys_of(*_MODELS.values())
class ModelSection(Section):
    name: Annotated[str, one_of(*_MODELS, "custom")] = "custom"
    symmetry: Annotated[str, one_of("auto", *NAMES)] = "auto"
    sites: Annotated[list[SiteEntry], Repeatable] | None = None
    wannier90: WannierSection | None = None
    hphi: HPhiSection | None = None
    terms: Annotated[list[TermSection], Repeatable] = Field(default_factory=list)
    conserve: Annotated[list[ChargeSection], Repeatable] | None = None
    exchange: Annotated[list[ExchangeSection], Repeatable] | None = None
    anisotropy: Tensors = None
    field: FieldSection | None = None
    kanamori: KanamoriSection | None = None
    twist: TwistSection | None = None

    @model_validator(mode="after")
    def _fits_name(self) -> Self:
        has_terms = self.terms or self.given("exchange", "anisotropy", "field", "kanamori")
        if self.name != "custom":
            self.refuse(("sites", "wannier90", "hphi"), f"the model {self.name} has its own sites")
            self.fit_to(_MODELS[self.name], _COUPLINGS, f"the model {self.name}")
        elif len(self.given("sites", "wannier90", "hphi")) > 1:
            raise ValueError("give only one of sites, wannier90 and hphi")
        elif not (self.wannier90 or self.hphi or (self.sites and has_terms)):
            raise ValueError(
                f"give a name ({', '.join(_MODELS)}), a file as wannier90 or hphi, or else "
                "sites and terms"
            )
        else:
            self.refuse(_COUPLINGS, "a custom model has its couplings in its terms")
        return self

    def completed(self, record: dict[str, Any]) -> dict[str, Any]:
        takes = parameters_of(_MODELS[self.name]) if self.name != "custom" else {}
        defaults = {key: each.default for key, each in takes.items() if each.default is not None}
        return super().completed(defaults | record)

    def build(self, lattice: Lattice | None) -> Model:
        model = self._start(lattice)
        check_size(model.lattice, self.terms + [t for c in self.conserve or [] for t in c.terms])
        for index, section in enumerate(self.terms):
            with within(f"terms[{index}]"):
                for coefficient, factors in section.terms(model.lattice):
                    model.add(coefficient, *factors)
        for index, charge in enumerate(self.conserve or []):
            with within(f"conserve[{index}]"):
                charge.declare(model)
        return self._with_couplings(model)

    def _start(self, lattice: Lattice | None) -> Model:
        """A ready model, one from a file, or one without terms."""
        if self.hphi is not None:
            return redefined(self.hphi.read(lattice)[0], symmetry=self.symmetry)
        if lattice is None:
            raise ValueError("the section [lattice] is missing")
        if self.wannier90 is not None:
            return self.wannier90.model(lattice, self.symmetry)
        if self.sites is None:
            ready: Model = _MODELS[self.name](lattice, **self.arguments(_MODELS[self.name]))
            return ready
        cells, rest = divmod(len(lattice), len(self.sites))
        if rest:
            raise ValueError(f"{len(self.sites)} sites do not repeat to fill {len(lattice)}")
        return Model(lattice, [site_of(name) for name in self.sites] * cells, self.symmetry)

    def _with_couplings(self, model: Model) -> Model:
        """The twist comes last, so that it acts on all terms."""
        for index, exchange in enumerate(self.exchange or []):
            with within(f"exchange[{index}]"):
                models.add_exchange(model, **exchange.arguments(models.add_exchange))
        if self.anisotropy is not None:
            with within("anisotropy"):
                models.add_anisotropy(model, by_atom(self.anisotropy))
        if self.field is not None:
            with within("field"):
                arguments = self.field.arguments(models.add_field, without=("g",))
                models.add_field(model, g=by_atom(self.field.g), **arguments)
        if self.kanamori is not None:
            with within("kanamori"):
                models.add_kanamori(model, **self.kanamori.arguments(models.add_kanamori))
        if self.twist is None:
            return model
        with within("twist"):
            return models.twisted(model, **self.twist.arguments(models.twisted))
