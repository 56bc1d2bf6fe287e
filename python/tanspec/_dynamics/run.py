"""A Lanczos run with its bookkeeping: memory, progress, checkpoints and error bars."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from tanspec._dynamics.lanczos import Lanczos, RitzPairs
from tanspec._dynamics.space import Segments, Sources
from tanspec._runtime.checkpoints import NO_CHECKPOINT, Checkpoint, Prefixed
from tanspec._runtime.executors import Pool, Runnable
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.linalg import Rows, add_combinations, combinations, inner, squared_norm
from tanspec._runtime.reporting import Progress
from tanspec._runtime.resources import Budget, Resources, allocate
from tanspec._spectra.settings import Window
from tanspec._states.engine import Labels
from tanspec._states.tangent import Tangent

_signatures: WeakKeyDictionary[Tangent, dict[object, complex]] = WeakKeyDictionary()

_WORK_VECTORS = 8  # the sources, three blocks or two sketches, and what is made of them
_SITES_OUTSIDE = 8  # both sides of the bonds at which the error estimate looks closely
_RITZ_VECTORS_AT_ONCE = 8  # enough to read a stored basis at the speed of the arithmetic
_RITZ_VECTORS_PER_PASS = 32  # without a basis; more would take the memory that was to be saved
_EDGE = 0.1
_CHUNK_BYTES = 1 << 24  # of a saved basis; all that resuming holds beside the basis itself


def spread_products(pool: Pool, segments: Segments, rows: Rows, out: Rows) -> Rows | None:
    shares = np.array_split(np.arange(len(rows)), min(pool.shares(), len(rows)))
    tasks = [
        _Products(
            segments.sectors,
            segments.precision,
            segments.samples_leaks,
            _signature(segments),
            rows[share],
        )
        for share in shares
    ]
    leaks = {}
    for index, outcome in pool.run(segments.tangent, tasks):
        out[shares[index]], leaks[index] = outcome.result
    return np.concatenate([leaks[i] for i in range(len(tasks))]) if segments.samples_leaks else None


@dataclass(frozen=True, eq=False)
class _Products(Runnable):
    sectors: list[Labels]
    precision: str
    samples_leaks: bool
    signature: complex
    rows: Rows

    def run(self, tangent: Tangent) -> tuple[Rows, Rows | None]:
        segments = Segments(tangent, self.sectors, self.precision, self.samples_leaks)
        if abs(_signature(segments) - self.signature) > segments.rounding**0.5:
            raise ValueError(
                "a worker writes tangent vectors in other coordinates, as another processor or "
                "version of tanspec may; use workers like this machine, or leave out the executor"
            )
        out = np.empty_like(self.rows)
        return out, segments.apply(self.rows, out)


def _signature(segments: Segments) -> complex:
    """A matrix element of H, of order one, that changes with the coordinates of the vectors."""
    known, key = _signatures.setdefault(segments.tangent, {}), tuple(segments.sectors)
    if key not in known:
        shape, dtype = (3, segments.size), segments.tangent.engine.dtype
        vectors = np.random.default_rng(0).normal(size=shape).astype(dtype)
        segments.apply(vectors[:1], vectors[1:2])
        known[key] = complex(vectors[1] @ vectors[2]) / max(segments.size, 1) ** 0.5
    return known[key]


@dataclass(frozen=True)
class Means:
    """What a task may use. A `pool` takes the products of its blocks."""

    resources: Resources
    checkpoint: Checkpoint = NO_CHECKPOINT
    pool: Pool | None = None

    def part(self, name: str) -> Means:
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
        self, sources: Sources, max_steps: int, means: Means, spare_vectors: int = 0
    ) -> None:
        self.sources, self._means = sources, means
        self._saved_rows: list[int] = [0]
        saved = means.checkpoint.load("lanczos")
        max_steps = self._max_steps = max(max_steps, len(saved["block_sizes"]) - 2 if saved else 0)
        segments, (block, size) = sources.segments, sources.rows.shape
        self._vector_bytes = size * sources.rows.itemsize
        work, rows = vectors_needed(block, size, max_steps)
        self.held_bytes, self._spare_vectors = work * self._vector_bytes, spare_vectors
        budget = self._budget = self._reserve_work_space()
        if block > 1:
            self._place_sources()
        storage = None
        if means.resources.store_basis:
            ways_out = "take fewer steps, or keep three vectors with Resources(store_basis=False)"
            folder = budget.place(rows * self._vector_bytes, "the Krylov basis", ways_out)
            storage = allocate((rows, size), sources.rows.dtype, folder)
            self.held_bytes += 0 if folder else storage.nbytes
        segments.tangent.count_in(self)
        self.lanczos = self._started(storage, self.sources.rows)
        self._is_repeatable = True  # whether a second pass would round as the first did
        if saved is not None and self._is_own(saved):
            self._saved_rows = [int(count) for count in saved["saved_rows"]]
            self.restore(saved, self._saved_basis(saved))

    def _reserve_work_space(self) -> Budget:
        segments, resources = self.sources.segments, self._means.resources
        tangent = segments.tangent
        segments.keep_only_own_plans(resources)
        budget = tangent.budget(resources)
        budget.require(self.held_bytes, "Lanczos", "lower bond_dim")
        # The residual has a plan of its own, in double precision.
        plan = max((plan.bytes for plan in segments.plans.values()), default=0)
        plan *= 2 if segments.is_rounded else 1
        block = max(len(self.sources.rows) - 1, 0) * self._vector_bytes
        if self._spare_vectors:
            needed = plan + tangent.size.residuals + self._spare_vectors * self._vector_bytes
            needed += 0 if resources.store_basis else 2 * block  # a second pass, beside the first
            budget.require(needed, "the two-site variance", "leave out errors and expand")
        elif segments.samples_leaks:
            # By then, the block that took the products is free.
            needed = max(plan + _SITES_OUTSIDE * tangent.size.step - block, 0)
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
                if self._means.checkpoint.due():
                    self.save()
                progress.advance()

    def with_room_for(self, max_steps: int) -> KrylovRun:
        """The same run, in a storage that holds at least so many steps."""
        if (storage := self.lanczos.storage) is None or max_steps <= self._max_steps:
            return self
        means = replace(self._means, checkpoint=NO_CHECKPOINT)
        larger = KrylovRun(self.sources, 2 * max_steps, means, self._spare_vectors)
        larger.restore(self.record(), [storage[: self.lanczos.count]])
        larger._means, larger._saved_rows = self._means, self._saved_rows
        return larger

    def ritz_pairs(self, steps: int | None = None) -> RitzPairs:
        """In the core's units, with one column of amplitudes for each operator."""
        pairs = self.lanczos.ritz_pairs(None if steps is None else steps + 1)
        return replace(pairs, amplitudes=pairs.amplitudes @ self.sources.mixing)

    def windowed_pairs(self, window: Window) -> RitzPairs:
        """The same for the sources filtered to a window, whose edges are a tenth of it wide."""
        pairs = self.ritz_pairs()
        if window is None:
            return pairs
        low, high = np.divide(window, self.sources.segments.tangent.engine.scale)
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
        """The roots of those vectors' two-site variances, Eq. (9), in the core's units."""
        segments = self.sources.segments
        maps = {sector: segments.tangent.space.residual(sector) for sector in set(segments.sectors)}
        outs = {
            sector: np.empty(m.output_size, self.sources.rows.dtype) for sector, m in maps.items()
        }
        variances = np.zeros(coefficients.shape[1])
        with Progress("error bars", len(variances), "pole") as progress:
            for pole, vector in enumerate(self.each_vector(coefficients)):
                for sector, part in segments:
                    maps[sector].apply(vector[part], outs[sector])
                    variances[pole] += squared_norm(outs[sector])
                variances[pole] /= squared_norm(vector)  # the copy of a pole may be short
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
        if not self._means.checkpoint.active:
            return
        # Only new vectors are written, and before the record that counts on them. The last block
        # may yet be cleaned, and so goes with the record.
        lanczos, record, checkpoint = self.lanczos, self.record(), self._means.checkpoint
        if lanczos.storage is not None:
            record["last_blocks"], final = lanczos.current, lanczos.count - len(lanczos.current)
            chunk = max(1, _CHUNK_BYTES // max(self._vector_bytes, 1))
            for first, end in pairwise([*range(self._saved_rows[-1], final, chunk), final]):
                checkpoint.save(f"basis{first}", {"rows": lanczos.storage[first:end]})
                self._saved_rows.append(end)
        checkpoint.save("lanczos", record | {"saved_rows": np.array(self._saved_rows)})

    def _started(self, storage: Rows | None, sources: Rows) -> Lanczos:
        segments, pool = self.sources.segments, self._means.pool

        def apply(rows: Rows, out: Rows) -> Rows | None:
            if pool is None or len(rows) == 1:
                return segments.apply(rows, out)
            return spread_products(pool, segments, rows, out)

        return Lanczos(apply, sources, storage, segments.epsilon)

    @cached_property
    def _signature(self) -> NDArray[Any]:
        rows = self.sources.rows
        return inner(np.random.default_rng(0).normal(size=(1, rows.shape[1])), rows).ravel()

    def _is_own(self, saved: Record) -> bool:
        """Another processor may split the same operators into other sources. Then start again."""
        if "sources" not in saved:
            return len(self.sources.rows) == 1
        return np.shape(saved["sources"]) == self._signature.shape and bool(
            np.linalg.norm(saved["sources"] - self._signature) ** 2
            <= 1e-16 * squared_norm(self.sources.rows)
        )

    def _saved_basis(self, saved: Record) -> Iterator[Rows]:
        for first in self._saved_rows[:-1]:
            if (chunk := self._means.checkpoint.load(f"basis{first}")) is not None:
                yield chunk["rows"]
        yield saved["last_blocks"]
