"""Equal-time measurements. A one-site operator stays in the tangent space, so they are exact."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.operator import Operator, names_on, site_sum, terms_of
from tanspec._runtime import checks as _checks
from tanspec._runtime.linalg import inner
from tanspec._runtime.machine import machine_memory
from tanspec._states.engine import TRIVIAL
from tanspec._states.interface import State
from tanspec._states.sources import Projection
from tanspec._states.tangent import Tangent


def averaged(members: Sequence[State], measure: Callable[[Any], Any]) -> Any:
    values = {member: measure(member) for member in dict.fromkeys(members)}
    if len(values) == 1:
        return values[members[0]]
    mean = real_if_possible(np.mean([values[member] for member in members], axis=0)[None])[0]
    return mean if mean.ndim else mean.item()


def expectation(tangent: Tangent, operator: str | Operator) -> Any:
    if not isinstance(operator, str | Operator):
        raise ValueError(f"operator must be a name or an Operator, not {_checks.shown(operator)}")
    operators = [operator] if isinstance(operator, Operator) else _on_each_site(tangent, operator)
    scalars = (tangent.project(each, only_scalar=True) for each in operators)
    values = [each.elastic.get((TRIVIAL, 0), 0.0) for each in scalars]
    result = real_if_possible(np.array(values))
    return result.item() if isinstance(operator, Operator) else result


def correlation(tangent: Tangent, first: str, second: str) -> NDArray[Any]:
    bras = [operator.adjoint() for operator in _on_each_site(tangent, first)]
    kets = _on_each_site(tangent, second)
    result = np.zeros((len(bras), len(kets)), dtype=complex)
    held = max(1, int(machine_memory() / 8 / (8 * tangent.size.tensors)))
    for offset in range(0, len(bras), held):
        projected = [tangent.project(bra) for bra in bras[offset : offset + held]]
        known = {terms_of(bra): each for bra, each in zip(bras[offset:], projected, strict=False)}
        for j, ket in enumerate(kets):
            column = known.get(terms_of(ket)) or tangent.project(ket)
            result[offset : offset + held, j] = [_overlap(row, column) for row in projected]
    return real_if_possible(result)


def _overlap(bra: Projection, ket: Projection) -> complex:
    return sum(
        complex(inner(bra.vectors[key][None], ket.vectors[key][None])[0, 0])
        + bra.elastic[key].conjugate() * ket.elastic[key]
        for key in bra.vectors.keys() & ket.vectors.keys()
    )


def _on_each_site(tangent: Tangent, name: str) -> list[Operator]:
    names = names_on(tangent.engine.reduced.sites, name)
    return [site_sum(names, np.eye(1, len(names), j)[0]) for j in range(len(names))]


def real_if_possible(values: NDArray[Any]) -> NDArray[Any]:
    is_real = np.abs(values.imag).max() <= 1e-12 * max(np.abs(values).max(), 1.0)
    return values.real.copy() if is_real else values
