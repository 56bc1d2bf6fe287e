"""What all sections of a job share: tolerant spelling, strict meaning, and plain errors."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    model_validator,
)

from tanspec import _checks
from tanspec._files.text import at
from tanspec._jobs.expressions import number, real_number
from tanspec._jobs.text import known_name

_SHOWN_ERRORS = 5
_LONGEST_LABEL = 500


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        return with_known_keys(table, list(cls.model_fields))

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the keys `names` that have a value."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def refuse(self, names: set[str] | tuple[str, ...], reason: str) -> None:
        if extra := self.given(*sorted(names)):
            raise ValueError(f"{reason}; leave out {', '.join(extra)}")


def settings_of(section: Section) -> dict[str, Any]:
    """The keys of a section with their defaults, as JSON holds them."""
    return section.model_dump(mode="json", exclude_none=True)


def with_known_keys(table: object, names: list[str]) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ValueError(f"must be a table of keys and values, not {_checks.shown(table)}")
    renamed: dict[str, Any] = {}
    for key, value in table.items():
        if (name := known_name("key", key, names)) in renamed:
            raise ValueError(f"the key {name!r} is there twice, in different spellings")
        renamed[name] = value
    return renamed


def with_defaults(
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


def whole(minimum: int, maximum: int) -> PlainValidator:
    def check(value: object) -> int:
        if isinstance(value, str) and value.strip().isdecimal() and len(value) < 30:
            value = int(value)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        return _checks.integer("the value", value, minimum, maximum)

    return PlainValidator(check)


def one_of(*names: str) -> BeforeValidator:
    return BeforeValidator(lambda name: known_name("value", name, names))


def listed(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _as_json(value: complex) -> float | str:
    return f"{value.real!r}{value.imag:+}i" if value.imag else value.real


def _label(value: object) -> str:
    if not isinstance(value, str) or len(value) > _LONGEST_LABEL:
        raise ValueError(f"must be a text of up to {_LONGEST_LABEL} characters")
    return " ".join(value.split())


Label = Annotated[str, PlainValidator(_label)]
Real = Annotated[float, PlainValidator(real_number)]
Number = Annotated[complex, PlainValidator(number), PlainSerializer(_as_json)]
Flag = Annotated[bool, PlainValidator(lambda value: _checks.boolean("the value", value))]
Vector = Annotated[list[Real], BeforeValidator(listed)]
Numbers = Annotated[list[Number], BeforeValidator(listed)]


def explained(error: ValidationError) -> str:
    """One line for each mistake, starting with where it is."""
    lines = []
    for entry in error.errors()[:_SHOWN_ERRORS]:
        place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in entry["loc"])[1:]
        message = entry["msg"].removeprefix("Value error, ")
        if entry["type"] == "missing":
            message = "is missing"
        elif entry["type"] != "value_error":
            message = f"{message.lower()}, but is {_checks.shown(entry['input'])}"
        lines.append(f"{place}: {message}" if place else message)
    return "\n  ".join(lines)


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where in the job an error comes from."""
    with at(place):
        try:
            yield
        except ValidationError as error:
            raise ValueError(explained(error)) from None
