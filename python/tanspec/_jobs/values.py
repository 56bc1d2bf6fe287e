"""The values of a job's keys as users type them: names in any spelling, formulas, and lists."""

import ast
import cmath
import difflib
import math
import operator
import re
from collections.abc import Callable, Collection
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from tanspec._runtime import checks as _checks

MAX_LENGTH = 200  # of a formula
_LONGEST_LABEL = 500
_DEEPEST = 4  # of lists in lists

_INFINITIES = ("inf", "infinity", "infinite", "∞")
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


def whole(minimum: int = -(2**63), maximum: int = 2**63 - 1) -> PlainValidator:
    def check(value: object) -> int:
        if isinstance(value, str) and value.strip().isdecimal() and len(value) < 30:
            value = int(value)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        return _checks.integer("the value", value, minimum, maximum)

    return PlainValidator(check)


def is_infinity(value: object) -> bool:
    """TOML's own inf, or the word."""
    return folded(value) in _INFINITIES if isinstance(value, str) else value == math.inf


def _count(value: Any) -> Any:
    check: Any = whole().func
    return math.inf if is_infinity(value) else check(value)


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


def _word(value: object) -> object:
    """As Python spells its choices. The function that takes it knows which there are."""
    return re.sub(r"[\s-]+", "_", value.strip().lower()) if isinstance(value, str) else value


def _nested(value: object, leaf: Callable[[Any], Any], depth: int = 0) -> Any:
    if depth < _DEEPEST and isinstance(value, list):
        return [_nested(entry, leaf, depth + 1) for entry in value]
    if not depth and isinstance(value, dict):  # by atom, or by kind of bond
        return {key: _nested(entry, leaf, 1) for key, entry in value.items()}
    return leaf(value)


def by_atom(value: Any) -> Any:
    """TOML has only texts for keys, but atoms may be numbers."""
    if not isinstance(value, dict):
        return value
    return {int(key) if key.isdecimal() and len(key) < 9 else key: v for key, v in value.items()}


Label = Annotated[str, PlainValidator(_label)]
Real = Annotated[float, PlainValidator(real_number)]
Number = Annotated[complex, PlainValidator(number), PlainSerializer(_as_json)]
Flag = Annotated[bool, PlainValidator(lambda value: _checks.boolean("the value", value))]
Vector = Annotated[list[Real], BeforeValidator(listed)]
Numbers = Annotated[list[Number], BeforeValidator(listed)]
Whole = Annotated[int, whole()]
INF_AS_WORD = PlainSerializer(  # JSON has no infinity
    lambda value: _nested(value, lambda x: "inf" if x == math.inf else x)
)
Counts = Annotated[Any, PlainValidator(lambda value: _nested(value, _count)), INF_AS_WORD]
Word = Annotated[str, BeforeValidator(_word)]
Array = Annotated[
    Any,
    PlainValidator(lambda value: _nested(value, number)),
    PlainSerializer(lambda value: _nested(value, lambda x: repr(x) if x.imag else x.real)),
]
Tensors = Annotated[Any, PlainValidator(lambda value: _nested(value, real_number))]
Repeatable = BeforeValidator(listed)  # one entry needs no brackets
