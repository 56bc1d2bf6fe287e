"""The cheapest set of runs that gives the spectra of many modes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._dynamics.blocks import block_pays, blocks_can_serve
from tanspec._dynamics.modes import Momentum, Names, mode_operator
from tanspec._dynamics.result import Spectrum
from tanspec._dynamics.settings import Settings
from tanspec._dynamics.tasks import BlockTask, Plan, SpectrumTask, Task
from tanspec._ground_state.state import GroundState
from tanspec._resources import Resources
from tanspec.models._lattice import Lattice

_DEPENDENT = 1e-12


def plan_modes(
    state: GroundState,
    title: str,
    names: Names,
    modes: NDArray[Any],
    momenta: Sequence[Momentum],
    settings: Settings,
    resources: Resources,
) -> Plan[tuple[Spectrum, ...]]:
    """One spectrum for each row of `modes` [k, site], whose norms are at most 1."""
    is_real = not state._engine.reduced.is_complex
    modes = modes * np.array([name is not None for name in names])
    singles = [
        SpectrumTask(f"{title}-{index}", settings, resources, mode_operator(names, mode), k)
        for index, (mode, k) in enumerate(zip(modes, momenta, strict=True))
    ]
    twins = _first_twins(modes, is_real)
    groups: dict[tuple[int, ...], list[int]] = {}
    for index in sorted(set(twins)):
        key = _transverse(state._model.lattice, momenta[index], is_real)
        groups.setdefault(key, []).append(index)

    tasks: list[Task] = []
    for group in groups.values():
        members = tuple(singles[index] for index in group)
        if len(group) > 1 and blocks_can_serve(settings):
            span = _span(modes[group], is_real)
            basis = tuple(mode_operator(names, vector) for vector in span)
            rows = sum(len(_span(modes[[index]], is_real)) for index in group)
            if block_pays(state, basis, rows, settings, resources):
                name, combinations = f"{title}-block-{group[0]}", modes[group] @ span.conj().T
                tasks.append(BlockTask(name, settings, resources, members, basis, combinations))
                continue
        tasks += members
    order = [index for group in groups.values() for index in group]

    def assemble(results: Sequence[Any]) -> tuple[Spectrum, ...]:
        found = dict(zip(order, (s for result in results for s in result), strict=True))
        return tuple(
            replace(found[twin], k=single.k, _terms=tuple(single.operator._terms))
            for twin, single in zip(twins, singles, strict=True)
        )

    return Plan(tuple(tasks), assemble)


def _first_twins(modes: NDArray[Any], is_real: bool) -> list[int]:
    """For each mode, the first with the same spectrum: itself up to a phase, or its conjugate."""
    twins: list[int] = []
    for index, mode in enumerate(modes):
        earlier, misfit = modes[: index + 1], np.full(index + 1, np.inf)
        for image in (mode, mode.conj()) if is_real else (mode,):
            phases = np.exp(1j * np.angle(earlier @ image.conj()))
            misfit = np.minimum(misfit, np.linalg.norm(earlier - np.outer(phases, image), axis=1))
        first = int(np.argmax(misfit <= _DEPENDENT * np.linalg.norm(mode)))
        twins.append(index if first == index else twins[first])
    return twins


def _transverse(lattice: Lattice, k: Momentum, is_real: bool) -> tuple[int, ...]:
    """The momentum along the periodic directions; real vectors cannot tell its sign."""
    pairs = zip(np.atleast_1d(k), lattice._periods, strict=True)
    turns = [(round(x * period / (2 * np.pi)), period) for x, period in pairs if period]
    signs = (1, -1) if is_real else (1,)
    return min(tuple(sign * turn % period for turn, period in turns) for sign in signs)


def _span(modes: NDArray[Any], is_real: bool) -> NDArray[Any]:
    """Orthonormal rows, in the model's arithmetic, that combine to each of the modes."""
    rows = np.vstack([modes.real, modes.imag]) if is_real else modes
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(directions[sizes > _DEPENDENT * sizes[0]])
