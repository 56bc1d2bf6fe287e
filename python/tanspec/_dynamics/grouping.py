"""The cheapest set of tasks that gives one part of a request."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tanspec._dynamics.refining import Found
from tanspec._dynamics.request import Matrix, Spectra
from tanspec._dynamics.tasks import BlockTask, Relay, Task
from tanspec._model.operator import Operator, from_terms, phase_of, terms_of, with_phase
from tanspec._model.sites import Site
from tanspec._model.terms import Factor, phase_of_product
from tanspec._runtime.resources import Resources
from tanspec._spectra.origin import with_origin
from tanspec._spectra.settings import Settings
from tanspec._states.interface import State
from tanspec.lattices._lattice import Lattice
from tanspec.lattices._momenta import Momentum, cuts_of

_DEPENDENT = 1e-12  # exp(i k r) is known only to about 1e-16 k r
_ORTHOGONAL = 1e-9
_RELAY = 12  # momenta; more would leave workers idle
_NEAR = 0.3  # of a phase; bases serve over about so much
_SIDES: tuple[tuple[int, Literal["left", "right"]], ...] = ((-1, "left"), (1, "right"))


@dataclass(frozen=True)
class Part:
    """`assemble` takes the results of all `tasks`, in their order."""

    tasks: list[Task]
    assemble: Callable[[Sequence[Found]], Any]


def plan_part(
    state: State, part: Spectra | Matrix, settings: Settings, resources: Resources
) -> Part:
    if isinstance(part, Matrix):
        task = Task(
            part.title,
            settings,
            part.operators,
            is_matrix=True,
            layout=part.layout,
            modes=part.modes,
        )
        return Part([task], lambda found: found[0])
    singles = [
        Task(f"{part.title}-{index}", settings, (operator,), k)
        for index, (operator, k) in enumerate(zip(part.operators, part.momenta, strict=True))
    ]
    companions = (settings.is_refined and part.companions) or (None,) * len(singles)
    if len(singles) == 1 and companions[0] is None:
        return Part(singles, tuple)
    is_real = state.is_real
    table = _Table(
        [*part.operators, *(each or Operator() for each in companions)], state.model.sites
    )
    modes, hopped = np.split(table.modes, 2)
    phases = [phase_of(operator) for operator in part.operators]
    twins = _first_twins(modes, phases, is_real and table.is_real)
    groups: dict[object, list[int]] = {}
    for index in sorted(set(twins)):
        names = {name for _, factors in terms_of(part.operators[index]) for name, _ in factors}
        cut = _transverse(state.model.lattice, part.momenta[index], is_real)
        groups.setdefault((frozenset(names), cut, phases[index]), []).append(index)
    # Checkpoints go by these names, so a part of a group must not pass for the whole.
    named = {
        f"{part.title}-block-{piece[0]}" + f"-of-{len(piece)}" * (piece != group): piece
        for group in groups.values()
        for piece in _orthogonal_pieces(modes, group, is_real)
    }

    def block(name: str, group: list[int], span: NDArray[Any], dual: NDArray[Any]) -> BlockTask:
        operators = tuple(with_phase(table.operator(row), phases[group[0]]) for row in span)
        return BlockTask(
            *(name, settings, operators),
            singles=tuple(singles[index] for index in group),
            modes=modes[group] @ dual,
            companions=[hopped[index] @ dual if companions[index] else None for index in group],
        )

    def alone(index: int) -> Task:
        if companions[index] is None:
            return singles[index]
        both = np.array([modes[index], hopped[index]])
        return block(singles[index].name, [index], both, np.linalg.pinv(both))

    # Complete bases need no adapting, and so serve all modes at once.
    can_share = state.is_complete if settings.is_refined else blocks_can_serve(settings)
    tasks: list[Task] = []
    for name, group in named.items():
        if len(group) > 1 and can_share and settings.errors is False:
            paired = [index for index in group if companions[index]]
            span = _span(np.vstack([modes[group], hopped[paired]]), is_real)
            shared, rows = (
                block(name, group, span, span.conj().T),
                sum(_own_rows(modes[group], is_real)),
            )
            if 0 < len(span) < rows and (
                settings.is_refined
                or block_pays(state, shared.operators, rows, settings, resources)
            ):
                tasks.append(shared)
                continue
        tasks += map(alone, group)
    places = {index: place for place, index in enumerate(chain(*named.values()))}

    def assemble(found: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(
            with_origin(replace(found[places[twin]], k=k), operators=(terms_of(operator),))
            for twin, operator, k in zip(twins, part.operators, part.momenta, strict=True)
        )

    return Part(tasks, assemble)


def in_relays(tasks: Sequence[Task]) -> list[Task]:
    """Joins the refinements of like operators that follow each other closely in their phase."""
    rows: list[list[Task]] = []
    for task in tasks:
        if rows and len(rows[-1]) < _RELAY and _are_neighbours(rows[-1][-1], task):
            rows[-1].append(task)
        else:
            rows.append([task])
    return [
        Relay(
            f"{row[0].name}-to-{row[-1].name}", row[0].settings, row[0].operators, tasks=tuple(row)
        )
        if row[1:]
        else row[0]
        for row in rows
    ]


def _are_neighbours(first: Task, second: Task) -> bool:
    before, after = (phase_of(task.operators[0]) for task in (first, second))
    if before is None or after is None or not first.settings.is_refined or first.is_matrix:
        return False
    products = [
        {factors for each in task.operators for _, factors in terms_of(each)}
        for task in (first, second)
    ]
    is_alike = products[0] == products[1] and first.settings == second.settings
    return is_alike and 0 < abs(after - before) <= _NEAR


def blocks_can_serve(settings: Settings) -> bool:
    """Whether a block run gives the very result of the single runs."""
    own_vectors = settings.errors is not False or settings.keep_basis
    return not (own_vectors or settings.expand or settings.is_refined)


def block_pays(
    state: State,
    basis: Sequence[Operator],
    single_rows: int,
    settings: Settings,
    resources: Resources,
) -> bool:
    """Whether a run on `basis` takes fewer flops than single runs of so many vectors in all."""
    space = state.space_of(basis, resources).using(
        is_rounded=settings.precision == "single", samples_leaks=settings.estimate
    )
    # Each new vector is orthogonalised against half of the final basis on average, or the
    # few blocks that are kept.
    blocks = settings.steps / 2 if resources.store_basis else 3
    product, per_source = space.flops, 4 * blocks * space.size * (1 if state.is_real else 4)
    return len(basis) * (product + len(basis) * per_source) < single_rows * (product + per_source)


def row_counts(
    operators: Sequence[Operator], sites: Sequence[Site], is_real: bool
) -> tuple[list[int], int]:
    """The vectors that each operator takes in a run of its own, and that all take in one block."""
    modes = _Table(operators, sites).modes
    return _own_rows(modes, is_real), len(_span(modes, is_real))


def _own_rows(modes: NDArray[Any], is_real: bool) -> list[int]:
    return [len(_span(mode[None], is_real)) for mode in modes]


class _Table:
    """Operators as rows of coefficients, `modes` [operator, product].

    If it `is_real`, so are all its products, and the conjugate of a row is that of its operator.
    """

    def __init__(self, operators: Sequence[Operator], sites: Sequence[Site]) -> None:
        terms = [terms_of(operator) for operator in operators]
        products = dict.fromkeys(factors for row in terms for _, factors in row)
        phases = [phase_of_product(factors, sites) for factors in products]
        self.is_real, self._phases = None not in phases, [phase or 1.0 for phase in phases]
        self._columns: dict[tuple[Factor, ...], int] = {p: i for i, p in enumerate(products)}
        self.modes = np.zeros((len(terms), len(products)), complex)
        for mode, row in zip(self.modes, terms, strict=True):
            for value, factors in row:
                mode[self._columns[factors]] += value * self._phases[self._columns[factors]]

    def operator(self, mode: NDArray[Any]) -> Operator:
        entries = zip(mode.tolist(), self._phases, self._columns, strict=True)
        return from_terms((value / phase, factors) for value, phase, factors in entries if value)


def _first_twins(modes: NDArray[Any], waves: list[float | None], is_real: bool) -> list[int]:
    """For each mode, the first with the same spectrum: itself up to a phase, or its conjugate.

    On an infinite lattice they must also be the same `waves`, which are their `phase_of`.
    """
    kinds = np.unique(np.array(waves, float), return_inverse=True)[1]
    # Twins have the same overlap with a real vector, which leaves few to compare.
    probe = np.random.default_rng(0).normal(size=modes.shape[1])
    norms, marks = np.linalg.norm(modes, axis=1), np.abs(modes @ probe)
    order = np.argsort(marks, kind="stable")
    reach = _DEPENDENT * norms * np.linalg.norm(probe)
    lows, highs = (np.searchsorted(marks[order], marks + s * reach, side) for s, side in _SIDES)
    twins: list[int] = []
    for index, mode in enumerate(modes):
        near = np.sort(order[lows[index] : highs[index]])
        near = near[kinds[near] == kinds[index]]
        others, misfit = modes[near], np.full(len(near), np.inf)
        for image in (mode, mode.conj()) if is_real else (mode,):
            phases = np.exp(1j * np.angle(others @ image.conj()))
            misfit = np.minimum(misfit, np.linalg.norm(others - np.outer(phases, image), axis=1))
        first = int(near[np.argmax(misfit <= _DEPENDENT * norms[index])])
        twins.append(index if first >= index else twins[first])
    return twins


def _orthogonal_pieces(modes: NDArray[Any], group: list[int], is_real: bool) -> list[list[int]]:
    """Modes that have no direction in common gain nothing from one block, which takes memory."""
    own = modes[group] / (np.linalg.norm(modes[group], axis=1, keepdims=True) + 1e-300)
    pieces, left = [], np.arange(len(group))
    while len(left):
        piece = found = left[:1]
        while len(left := np.setdiff1d(left, found)) and len(found):
            overlaps = np.abs(own[left] @ _span(own[found], is_real).conj().T)
            found = left[overlaps.max(axis=1, initial=0.0) > _ORTHOGONAL]
            piece = np.append(piece, found)
        pieces.append(np.array(group)[np.sort(piece)].tolist())
    return pieces


def _transverse(lattice: Lattice, k: Momentum | None, is_real: bool) -> int | None:
    return None if k is None else int(cuts_of(lattice, np.atleast_2d(k), is_real)[0])


def _span(modes: NDArray[Any], is_real: bool) -> NDArray[Any]:
    """Orthonormal rows, in the model's arithmetic, that combine to each of the modes."""
    norms = np.linalg.norm(modes, axis=1, keepdims=True)
    modes = modes / np.where(norms, norms, 1)  # so that a small one is not lost beside a large one
    rows = np.vstack([modes.real, modes.imag]) if is_real else modes
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(directions[sizes > _DEPENDENT])
