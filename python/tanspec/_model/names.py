"""The names of one-site operators. A name tells that of its adjoint, whatever the site.

A name may also be a formula, such as "(1.0 + -2.0*Sz*Sz)" or "exp(3.14j*Sz)". The algebra of
operators writes these, so that a product of sums on many sites stays one term.
"""

import ast
import keyword
from collections.abc import Iterable, Iterator
from functools import lru_cache

from tanspec._runtime import checks as _checks

Summand = tuple[complex, tuple[str, ...]]  # a number times a product of names

SPIN_NAMES = ("Sx", "Sy", "Sz", "Sp", "Sm")
LONGEST_FORMULA = 500  # characters, as it is first written; that of its adjoint may have more
_LONGEST_NAME = 40
# All other adjoints gain or lose "dag", before the first underscore.
_IRREGULAR = {name: name for name in ("Sx", "Sy", "Sz", "N", "N_up", "N_dn", "Nb")} | {
    "Sp": "Sm",
    "Sm": "Sp",
}


def checked_name(name: object) -> str:
    """A name that can be given to a matrix."""
    if not (
        isinstance(name, str)
        and name.isascii()
        and name.isidentifier()
        and name[0] != "_"
        and len(name) <= _LONGEST_NAME
    ):
        raise ValueError(
            f"a name has up to {_LONGEST_NAME} letters, digits and underscores, and begins with a "
            f"letter, such as 'X' or 'Tp_1'; {_checks.shown(name)} is none"
        )
    adjoint = adjoint_name(name)
    if keyword.iskeyword(name) or keyword.iskeyword(adjoint) or adjoint_name(adjoint) != name:
        raise ValueError(f"the name {name!r} is reserved; choose another")
    return str(name)


@lru_cache(maxsize=4096)
def adjoint_name(name: str) -> str:
    if name.isidentifier():
        stem, underscore, rest = name.partition("_")
        other = stem[:-3] if stem[1:].endswith("dag") else stem + "dag"
        return _IRREGULAR.get(name, other + underscore + rest)
    exponent = exponent_of(name)
    adjoint = formula(
        (value.conjugate(), tuple(map(adjoint_name, names[::-1])))
        for value, names in summands(exponent or name)
    )
    return "exp" + adjoint if exponent else adjoint


def formula(parts: Iterable[Summand]) -> str:
    """The name of a sum. With "exp" before it, it names the exponential."""
    products = (
        "*".join([repr(complex(value) if value.imag else float(value.real)), *names])
        for value, names in parts
    )
    return f"({' + '.join(products)})"


@lru_cache(maxsize=4096)
def exponent_of(name: str) -> str | None:
    """The formula in the exponent, if the name is that of an exponential."""
    if not name.startswith("exp("):
        return None
    exponent = name.removeprefix("exp")
    if summands(name) != ((1.0, ("exp" + formula(summands(exponent)),)),):
        raise ValueError(f"unknown operator {_checks.shown(name)}; a formula needs brackets")
    return exponent


@lru_cache(maxsize=4096)
def summands(name: str) -> tuple[Summand, ...]:
    """What a sum adds up. Any other name is its own only summand."""
    if name.isidentifier():
        return ((1.0, (name,)),)
    try:
        if len(name) <= 4 * LONGEST_FORMULA and name.startswith(("(", "exp(")):
            return tuple(_summands(ast.parse(name, mode="eval").body))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        pass
    raise ValueError(f"unknown operator {_checks.shown(name)}; a name has letters and digits")


def plain_names(name: str) -> Iterator[str]:
    """Those of which a formula is made."""
    if name.isidentifier():
        yield name
        return
    for _, names in summands(exponent_of(name) or name):
        for each in names:
            yield from plain_names(each)


def _summands(node: ast.expr) -> list[Summand]:
    match node:
        case ast.Constant(value=value):
            return [(_checks.finite_number("a number", value), ())]
        case ast.Name(id=name):
            return [(1.0, (name,))]
        case ast.Call(func=ast.Name(id="exp"), args=[exponent], keywords=[]):
            return [(1.0, ("exp" + formula(_summands(exponent)),))]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return [(-value, names) for value, names in _summands(operand)]
        case ast.BinOp(left=left, op=ast.Add(), right=right):
            return _summands(left) + _summands(right)
        case ast.BinOp(left=left, op=ast.Sub(), right=right):
            return _summands(left) + _summands(ast.UnaryOp(ast.USub(), right))
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            (a, first), (b, second) = _as_one(_summands(left)), _as_one(_summands(right))
            return [(a * b, first + second)]
    raise ValueError


def _as_one(parts: list[Summand]) -> Summand:
    if not any(names for _, names in parts):
        return sum(value for value, _ in parts), ()
    return parts[0] if len(parts) == 1 else (1.0, (formula(parts),))
