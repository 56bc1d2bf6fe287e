"""Numbers written as arithmetic, such as "3*pi/4". The text is parsed and never run."""

import ast
import cmath
import operator
import re
from collections.abc import Callable
from typing import Any

from tanspec import _checks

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
