"""What all sections of a job share: tolerant spelling, strict meaning, and plain errors."""

from __future__ import annotations

import ast
import cmath
import difflib
import inspect
import operator
import re
from collections.abc import Callable, Collection, Iterator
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

from tanspec._runtime import checks as _checks
from tanspec._runtime.text import at

MAX_LENGTH = 200

_CONSTANTS = {"pi": cmath.pi, "i": 1j, "j": 1j}
_FUNCTIONS = {"sqrt": cmath.sqrt, "exp": cmath.exp, "cos": cmath.cos, "sin": cmath.sin}
_OPERATIONS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_SPELLINGS = str.maketrans({"π": "pi", "−": "-", "–": "-", "×": "*", "·": "*", "^": "**"})
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_TOKEN = re.compile(rf"({_NUMBER})|[a-z]+|\*\*|\S")
_SYMBOLS = {*_CONSTANTS, *_FUNCTIONS, *"+-*/()", "**"}

_SHOWN_ERRORS = 5
_LONGEST_LABEL = 500


def folded(name: str) -> str:
    """What is left of a name when letter case and word separators do not count."""
    return re.sub(r"[\s_-]+", "", name).casefold()


def known_name(what: str, name: object, names: Collection[str]) -> str:
    """The one of `names` that is meant, or an error with the nearest."""
    by_fold = {folded(known): known for known in names}
    typed = folded(name[:100]) if isinstance(name, str) else ""
    if typed in by_fold:
        return by_fold[typed]
    nearest = difflib.get_close_matches(typed, by_fold, n=1, cutoff=0.5)
    hint = f"did you mean {by_fold[nearest[0]]!r}? The" if nearest else "the"
    raise ValueError(f"unknown {what} {_checks.shown(name)}; {hint} choices are {', '.join(names)}")


def number(value: object) -> float | complex:
    """A finite number, given as one or as a text."""
    if not isinstance(value, str):
        return _checks.finite_number("the value", value)
    try:
        return _checks.finite_number("it", _value(ast.parse(_spelled(value), mode="eval").body))
    except (SyntaxError, ValueError, ArithmeticError):
        raise ValueError(
            f"cannot read {_checks.shown(value)} as a finite number; write such as 0.5, '3*pi/4' "
            f"or '1+2i', with a decimal point, + - * / ^ ( ) and {', '.join(_FUNCTIONS)}"
        ) from None


def real_number(value: object) -> float:
    return _checks.finite_real("the value", number(value))


def _spelled(text: str) -> str:
    """The same in Python's syntax, made of known tokens only."""
    if len(text) > MAX_LENGTH:
        raise ValueError
    tokens: list[str] = []
    follows_number = False
    for match in _TOKEN.finditer(text.lower().translate(_SPELLINGS)):
        if not match[1] and match[0] not in _SYMBOLS:
            raise ValueError
        # "2pi" is a product, but "1/2pi" has two readings and stays a syntax error.
        if follows_number and match[0] in _CONSTANTS and tokens[-2:-1] not in (["/"], ["**"]):
            tokens.append("*")
        tokens.append(repr(float(match[1])) if match[1] else match[0])
        follows_number = bool(match[1])
    return " ".join(tokens)


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=float(value)):
            return value
        case ast.Name(id=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.UnaryOp(op=sign, operand=operand):
            return _OPERATIONS[type(sign)](_value(operand))
        case ast.BinOp(left=left, op=operation, right=right) if type(operation) in _OPERATIONS:
            return _OPERATIONS[type(operation)](_value(left), _value(right))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument))
    raise ValueError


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
