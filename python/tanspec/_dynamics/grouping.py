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
from tanspec._spectra.origin import Pair, with_origin
from tanspec._spectra.settings import Settings
from tanspec._spectra.spectrum import Spectrum
from tanspec._states.interface import State
from tanspec.lattices._lattice import Lattice
from tanspec.lattices._momenta import Momentum, cuts_of

_DEPENDENT = 1e-12  # exp(i k r) is known only to about 1e-16 k r
_ORTHOGONAL = 1e-9
# A refined block needs fewer steps, but larger bases, and its dense algebra grows with its width.
_BLOCK_COST, _DOUBLING_WIDTH = 1.25, 20  # of each of its vectors, in those of a single run
_RELAY = 12  # momenta; more would leave workers idle
_NEAR = 0.3  # of a phase; bases serve over about so much
_LAGS = 6  # terms, over which the wave of a finite system is compared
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
    is_own_conjugate = state.is_own_conjugate and table.is_real
    twins, are_conjugate = _first_twins(np.hstack([modes, hopped]), phases, is_own_conjugate)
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

    can_share = settings.is_refined or blocks_can_serve(settings)
    tasks: list[Task] = []
    for name, group in named.items():
        if len(group) > 1 and can_share and settings.errors is False:
            paired = [index for index in group if companions[index]]
            span = _span(np.vstack([modes[group], hopped[paired]]), is_real)
            shared = block(name, group, span, span.conj().T)
            rows = sum(_own_rows(np.vstack([modes[group], hopped[paired]]), is_real))
            if len(span) and block_pays(state, shared.operators, rows, settings, resources):
                tasks.append(replace(shared, apart=tuple(map(alone, group))))
                continue
        tasks += map(alone, group)
    places = {index: place for place, index in enumerate(chain(*named.values()))}

    def assemble(found: Sequence[Any]) -> tuple[Any, ...]:
        originals = (found[places[twin]] for twin in twins)
        return tuple(map(_as_twin, originals, singles, companions, are_conjugate))

    return Part(tasks, assemble)


def _as_twin(
    found: Spectrum, own: Task, companion: Operator | None, is_conjugate: bool
) -> Spectrum:
    (operator,), pair = own.operators, found.origin.pair
    if pair and companion:
        amplitudes = pair.amplitudes.conj() if is_conjugate else pair.amplitudes
        pair = Pair(terms_of(companion), pair.frequencies, amplitudes)
    changes = {"operators": (terms_of(operator),), "phase": phase_of(operator), "pair": pair}
    return with_origin(replace(found, k=own.k), **changes)


def in_relays(tasks: Sequence[Task]) -> list[Task]:
    """Joins the refinements of like operators that follow each other closely in their momentum."""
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
    products = [
        {factors for each in task.operators for _, factors in terms_of(each)}
        for task in (first, second)
    ]
    is_alike = products[0] == products[1] and first.settings == second.settings
    if not (is_alike and first.settings.is_refined) or first.is_matrix:
        return False
    before, after = (_local_wave(task.operators[0]) for task in (first, second))
    return bool(0 < np.abs(after - before).max() <= _NEAR)


def _local_wave(operator: Operator) -> NDArray[np.float64]:
    """Numbers that change about as fast as its momentum, which a finite system need not name."""
    if (phase := phase_of(operator)) is not None:
        return np.array([phase])
    mode, lags = np.array([value for value, _ in terms_of(operator)]), np.arange(1, _LAGS + 1)
    overlaps = np.array([np.vdot(mode[:-lag], mode[lag:]).real for lag in lags])
    return np.asarray(overlaps / lags / (np.vdot(mode, mode).real or 1.0))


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
    if len(basis) >= single_rows:
        return False
    if settings.is_refined:  # complete bases need no adapting
        cost = len(basis) * _BLOCK_COST * (1 + len(basis) / _DOUBLING_WIDTH)
        return state.is_complete or cost < single_rows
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


def _first_twins(
    modes: NDArray[Any], waves: list[float | None], is_real: bool
) -> tuple[list[int], list[bool]]:
    """For each mode, the first with the same spectrum, and whether that is its conjugate.

    Else they differ by a factor of modulus 1. On an infinite lattice their `phase_of` counts too.
    """
    turns = np.exp(1j * np.array([wave or 0.0 for wave in waves]))
    # Twins have the same overlap with a real vector, which leaves few to compare.
    probe = np.random.default_rng(0).normal(size=modes.shape[1])
    norms, marks = np.linalg.norm(modes, axis=1), np.abs(modes @ probe)
    order = np.argsort(marks, kind="stable")
    reach = _DEPENDENT * norms * np.linalg.norm(probe)
    lows, highs = (np.searchsorted(marks[order], marks + s * reach, side) for s, side in _SIDES)
    twins: list[int] = []
    are_conjugate: list[bool] = []
    for index, (mode, turn) in enumerate(zip(modes, turns, strict=True)):
        near = np.sort(order[lows[index] : highs[index]])
        others, fits = modes[near], []
        for image, own in [(mode, turn), (mode.conj(), turn.conjugate())][: 1 + is_real]:
            phases = np.exp(1j * np.angle(others @ image.conj()))
            misfit = np.linalg.norm(others - np.outer(phases, image), axis=1)
            fits.append(
                (misfit <= _DEPENDENT * norms[index]) & (abs(turns[near] - own) < _DEPENDENT)
            )
        place = np.argmax(np.any(fits, axis=0))
        is_first = (first := int(near[place])) >= index
        twins.append(index if is_first else twins[first])
        are_conjugate.append(not is_first and are_conjugate[first] == fits[0][place])
    return twins, are_conjugate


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
