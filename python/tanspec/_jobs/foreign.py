"""The keys of a job that name a file of another program."""

import hashlib
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PrivateAttr, ValidationInfo, model_serializer, model_validator

from tanspec._files.text import located, read_text
from tanspec._jobs.sections import Flag, Real, Section, Vector, listed, whole
from tanspec._mpo.model import Model, definition
from tanspec._mpo.operator import Operator, terms_of
from tanspec._mpo.terms import Terms
from tanspec.interop import from_cif, from_hphi, from_wannier90, operators_from_hphi
from tanspec.interop._wannier90_files import texts_of
from tanspec.lattices import UnitCell
from tanspec.lattices._lattice import Lattice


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
