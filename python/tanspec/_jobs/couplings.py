"""The keys of a job that add exchange, anisotropy, a field, Kanamori terms or a twist."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from tanspec import models
from tanspec._jobs.expressions import number, real_number
from tanspec._jobs.sections import Real, Section, Vector, listed, one_of, within
from tanspec._mpo.model import Model

_DEEPEST = 4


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
