"""The section of a job that describes the lattice."""

from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from tanspec import _checks, lattices
from tanspec._jobs.foreign import CifSection
from tanspec._jobs.sections import Real, Section, Vector, listed, one_of, whole, with_defaults
from tanspec.lattices._lattice import MAX_SITES, Chain, Cylinder, Lattice

_Length = Annotated[int, whole(1, MAX_SITES)]
_Index = Annotated[int, whole(0, MAX_SITES)]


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
