"""A Lanczos run in an excitation space, with its memory, its progress and its checkpoints."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._dynamics.lanczos import Lanczos, RitzPairs
from tanspec._runtime.checkpoints import NO_CHECKPOINT, Checkpoint, Prefixed
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.linalg import Rows, add_combinations, combinations, inner, squared_norm
from tanspec._runtime.reporting import Progress
from tanspec._runtime.resources import Budget, Resources, allocate
from tanspec._spectra.settings import Window
from tanspec._states.interface import ExcitationSpace, Sources, State

_WORK_VECTORS = 8  # the sources, three blocks or two sketches, and what is made of them
_RITZ_VECTORS_AT_ONCE = 8  # enough to read a stored basis at the speed of the arithmetic
_RITZ_VECTORS_PER_PASS = 32  # without a basis; more would take the memory that was to be saved
_EDGE = 0.1  # of a window; a sharper filter would reach far in time
_CHUNK_BYTES = 1 << 24  # of a saved basis; all that resuming holds beside the basis itself


@dataclass(frozen=True)
class Context:
    """What a task may use. `spread` applies H to a block on several workers.

    `lent` holds the bases of the last momentum in each state, for the next one to begin with.
    """

    resources: Resources
    checkpoint: Checkpoint = NO_CHECKPOINT
    spread: Callable[[ExcitationSpace, Rows, Rows], Rows | None] | None = None
    lent: dict[State, Record] | None = None

    def part(self, name: str) -> Context:
        return replace(self, checkpoint=Prefixed(self.checkpoint, name))


def vectors_needed(block: int, size: int, max_steps: int) -> tuple[int, int]:
    """How many vectors of `size` a run needs as work space, and for its basis.

    The sources of a block are not among them: they are seldom read, and can lie in a file.
    """
    return _WORK_VECTORS + 3 * (block - 1), min(block * (max_steps + 2), size + block)


class KrylovRun:
    """Lanczos on some sources, with room for `max_steps`.

    With `spare_vectors`, there is also room for two-site residuals and for so many more vectors.
    """

    def __init__(
        self, sources: Sources, max_steps: int, context: Context, spare_vectors: int = 0
    ) -> None:
        self.sources, self.space, self._context = sources, sources.space, context
        self._saved_rows: list[int] = [0]
        saved = context.checkpoint.load("lanczos")
        max_steps = self._max_steps = max(max_steps, len(saved["block_sizes"]) - 2 if saved else 0)
        block, size = sources.rows.shape
        self._vector_bytes = size * sources.rows.itemsize
        work, rows = vectors_needed(block, size, max_steps)
        self.held_bytes, self._spare_vectors = work * self._vector_bytes, spare_vectors
        budget = self._budget = self._reserve_work_space()
        if block > 1:
            self._place_sources()
        storage = None
        if context.resources.store_basis:
            ways_out = "take fewer steps, or keep three vectors with Resources(store_basis=False)"
            folder = budget.place(rows * self._vector_bytes, "the Krylov basis", ways_out)
            storage = allocate((rows, size), sources.rows.dtype, folder)
            self.held_bytes += 0 if folder else storage.nbytes
        self.space.count_in(self)
        self.lanczos = self._started(storage, self.sources.rows)
        self._is_repeatable = True  # whether a second pass would round as the first did
        if saved is not None and self._is_own(saved):
            self._saved_rows = [int(count) for count in saved["saved_rows"]]
            self.restore(saved, self._saved_basis(saved))

    def _reserve_work_space(self) -> Budget:
        space, budget = self.space, self.space.budget()
        budget.require(self.held_bytes, "Lanczos", "lower bond_dim")
        block = max(len(self.sources.rows) - 1, 0) * self._vector_bytes
        if self._spare_vectors:
            needed = space.bytes_for_variances + self._spare_vectors * self._vector_bytes
            needed += 0 if self._context.resources.store_basis else 2 * block  # for a second pass
            budget.require(needed, "the two-site variance", "leave out errors and expand")
        elif space.samples_leaks:
            # By then, the block that took the products is free.
            needed = max(space.bytes_for_leaks - block, 0)
            budget.require(needed, "the error estimate", "lower bond_dim, or pass estimate=False")
        return budget

    def _place_sources(self) -> None:
        rows = self.sources.rows
        size = rows.nbytes - self._vector_bytes
        if folder := self._budget.place(size, "the block of sources", "take fewer operators"):
            self.sources = replace(self.sources, rows=allocate(rows.shape, rows.dtype, folder))
            self.sources.rows[:] = rows
        else:
            self.held_bytes += size

    def advance_to(self, steps: int, title: str = "Lanczos") -> None:
        lanczos = self.lanczos
        with Progress(title, steps + 1, "step", lanczos.levels) as progress:
            while lanczos.levels <= steps and not lanczos.is_exhausted:
                lanczos.advance()
                if self._context.checkpoint.due():
                    self.save()
                progress.advance()

    def with_room_for(self, max_steps: int) -> KrylovRun:
        """The same run, in a storage that holds at least so many steps."""
        if (storage := self.lanczos.storage) is None or max_steps <= self._max_steps:
            return self
        context = replace(self._context, checkpoint=NO_CHECKPOINT)
        larger = KrylovRun(self.sources, 2 * max_steps, context, self._spare_vectors)
        larger.restore(self.record(), [storage[: self.lanczos.count]])
        larger._context, larger._saved_rows = self._context, self._saved_rows
        return larger

    def ritz_pairs(self, steps: int | None = None) -> RitzPairs:
        """In the units of the space, with one column of amplitudes for each operator."""
        pairs = self.lanczos.ritz_pairs(None if steps is None else steps + 1)
        return replace(pairs, amplitudes=pairs.amplitudes @ self.sources.mixing)

    def windowed_pairs(self, window: Window) -> RitzPairs:
        """The same for the sources filtered to a window, whose edges are a tenth of it wide."""
        pairs = self.ritz_pairs()
        if window is None:
            return pairs
        low, high = np.divide(window, self.space.scale)
        beyond = np.abs(pairs.values - pairs.values.clip(low, high)) / (_EDGE * (high - low))
        return replace(pairs, amplitudes=pairs.amplitudes / (1 + beyond[:, None] ** 2))

    def make_repeatable(self) -> None:
        """Without a basis, rounding grows. So steps taken elsewhere cannot serve a second pass."""
        if not self._is_repeatable:
            steps, self.lanczos = self.lanczos.levels - 1, self._started(None, self.sources.rows)
            self._is_repeatable = True
            self.advance_to(steps)

    def vectors(self, coefficients: NDArray[Any]) -> Rows:
        """The tangent vectors for columns of coefficients in the Krylov basis."""
        if self.lanczos.storage is not None:
            return combinations(self.lanczos.storage[: len(coefficients)], coefficients)
        assert self._is_repeatable
        return self._second_pass(coefficients, self.sources.rows)

    def each_vector(self, coefficients: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """The same one by one, of which only a few are in memory."""
        at_once = (
            _RITZ_VECTORS_AT_ONCE if self.lanczos.storage is not None else _RITZ_VECTORS_PER_PASS
        )
        while at_once > 1 and not self._budget.fits(at_once * self._vector_bytes):
            at_once //= 2
        for first in range(0, coefficients.shape[1], at_once):
            yield from self.vectors(coefficients[:, first : first + at_once])

    def rough_vector(self, coefficients: NDArray[Any], source: NDArray[Any], steps: int) -> Rows:
        """One such vector, which H has made of the combination `source` of the sources' rows.

        Without a basis, only its part within so many steps of that one source.
        """
        if self.lanczos.storage is not None:
            return self.vectors(coefficients[:, None])
        rows, steps = self.sources.rows, min(steps, self.lanczos.levels - 1)
        alone = self.lanczos.narrowed(self.lanczos.couplings[0] @ source, steps)
        assert alone.storage is not None
        shares = alone.storage[: alone.levels, : len(coefficients)].conj() @ coefficients[:, None]
        shares = shares if np.iscomplexobj(rows) else shares.real
        return self._second_pass(shares, combinations(rows, source[:, None]))

    def _second_pass(self, coefficients: NDArray[Any], rows: Rows) -> Rows:
        again = self._started(None, rows)
        sums = combinations(again.current, coefficients[: again.count])
        while again.count < len(coefficients) and not again.is_exhausted:
            again.advance()
            shares = coefficients[again.count - len(again.current) : again.count]
            add_combinations(again.current[: len(shares)], shares, sums)
        return sums

    def deltas(self, coefficients: NDArray[Any]) -> NDArray[np.float64]:
        """The roots of those vectors' two-site variances, in the units of the space."""
        variances = []
        with Progress("error bars", coefficients.shape[1], "pole") as progress:
            for variance in self.space.variances(self.each_vector(coefficients)):
                variances.append(variance)
                progress.advance()
        return np.sqrt(variances)

    def record(self) -> dict[str, Any]:
        """All that `restore` needs besides a stored basis."""
        return self.lanczos.record() | {"sources": self._signature}

    def restore(self, record: Record, basis: Iterable[Rows]) -> None:
        self.lanczos.restore(record, basis)
        storage, first, rows = self.lanczos.storage, self.lanczos.couplings[0], self.sources.rows
        self._is_repeatable = storage is not None
        if storage is not None and len(first):
            spanned = combinations(storage[: len(first)], first.astype(storage.dtype))
            weight, misfit = squared_norm(spanned), squared_norm(spanned - rows)
            if len(spanned) == 1:  # the pieces of one source are fixed only up to a rotation
                misfit = (weight**0.5 - squared_norm(rows) ** 0.5) ** 2
            if not misfit <= 1e-16 * weight:
                raise ValueError("the saved Krylov vectors start from another state or operator")

    def save(self) -> None:
        if not self._context.checkpoint.active:
            return
        # Only new vectors are written, and before the record that counts on them. The last block
        # may yet be cleaned, and so goes with the record.
        lanczos, record, checkpoint = self.lanczos, self.record(), self._context.checkpoint
        if lanczos.storage is not None:
            record["last_blocks"], final = lanczos.current, lanczos.count - len(lanczos.current)
            chunk = max(1, _CHUNK_BYTES // max(self._vector_bytes, 1))
            for first, end in pairwise([*range(self._saved_rows[-1], final, chunk), final]):
                checkpoint.save(f"basis{first}", {"rows": lanczos.storage[first:end]})
                self._saved_rows.append(end)
        checkpoint.save("lanczos", record | {"saved_rows": np.array(self._saved_rows)})

    def _started(self, storage: Rows | None, sources: Rows) -> Lanczos:
        spread, space = self._context.spread, self.space
        apply = partial(spread, space) if spread and len(sources) > 1 else space.apply
        return Lanczos(apply, sources, storage, space.epsilon)

    @cached_property
    def _signature(self) -> NDArray[Any]:
        rows = self.sources.rows
        return inner(np.random.default_rng(0).normal(size=(1, rows.shape[1])), rows).ravel()

    def _is_own(self, saved: Record) -> bool:
        """Another processor may split the same operators into other sources. Then start again."""
        return np.shape(saved.get("sources", 0.0)) == self._signature.shape and bool(
            np.linalg.norm(saved["sources"] - self._signature) ** 2
            <= 1e-16 * squared_norm(self.sources.rows)
        )

    def _saved_basis(self, saved: Record) -> Iterator[Rows]:
        for first in self._saved_rows[:-1]:
            if (chunk := self._context.checkpoint.load(f"basis{first}")) is not None:
                yield chunk["rows"]
        yield saved["last_blocks"]
