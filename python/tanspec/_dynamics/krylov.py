"""A Lanczos run with its bookkeeping: memory, progress, checkpoints and error bars."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._checkpoint import NO_CHECKPOINT, Checkpoint, Record
from tanspec._dynamics.lanczos import Lanczos, RitzPairs
from tanspec._dynamics.sources import Sources
from tanspec._progress import Progress
from tanspec._resources import Resources, allocate
from tanspec._vectors import Rows, combinations, squared_norm

_RITZ_VECTORS_AT_ONCE = 8
_WORK_VECTORS = 8  # the sources, three blocks or two sketches, and the buffers of the plan


def vectors_needed(block: int, size: int, max_steps: int) -> tuple[int, int]:
    """How many vectors of `size` a run needs as work space, and for its basis."""
    return _WORK_VECTORS + 4 * (block - 1), min(block * (max_steps + 2), size + block)


class KrylovRun:
    """Lanczos on some sources, with room for `max_steps` and, if asked, for two-site residuals."""

    def __init__(
        self,
        sources: Sources,
        max_steps: int,
        resources: Resources,
        checkpoint: Checkpoint = NO_CHECKPOINT,
        with_residuals: bool = False,
    ) -> None:
        self.sources, self._resources, self._checkpoint = sources, resources, checkpoint
        self._saved_rows: list[int] = [0]
        segments, (block, size) = sources.segments, sources.rows.shape
        vector_bytes = size * sources.rows.itemsize
        budget = segments.tangent.budget(resources)
        work, rows = vectors_needed(block, size, max_steps)
        budget.require(work * vector_bytes, "Lanczos", "lower bond_dim")
        if segments.is_rounded:
            ways_out = "leave out precision, which keeps rounded copies of the environments"
            budget.require(segments.tangent.rounded_size, "single precision", ways_out)
        if with_residuals:
            ways_out = "leave out errors and expand"
            budget.require(segments.tangent.size.residuals, "the two-site variance", ways_out)
        storage = None
        if resources.store_basis:
            ways_out = "take fewer steps, or keep three vectors with Resources(store_basis=False)"
            folder = budget.place(rows * vector_bytes, "the Krylov basis", ways_out)
            storage = allocate((rows, size), sources.rows.dtype, folder)
        self.lanczos = Lanczos(segments.apply, sources.rows, storage, segments.epsilon)
        if (saved := checkpoint.load("lanczos")) is not None:
            self._saved_rows = [int(count) for count in saved["saved_rows"]]
            chunks = [checkpoint.load(f"basis{first}") for first in self._saved_rows[:-1]]
            basis = [chunk["rows"] for chunk in chunks if chunk is not None]
            self.restore(saved, [*basis, saved["last_blocks"]])

    def advance_to(self, steps: int, title: str = "Lanczos") -> None:
        lanczos = self.lanczos
        with Progress(title, steps + 1, "step", lanczos.levels) as progress:
            while lanczos.levels <= steps and not lanczos.is_exhausted:
                lanczos.advance()
                if self._checkpoint.due():
                    self.save()
                progress.advance()

    def with_room_for(self, max_steps: int) -> KrylovRun:
        """The same run, in a larger storage."""
        larger, storage = KrylovRun(self.sources, max_steps, self._resources), self.lanczos.storage
        larger.restore(self.record(), [] if storage is None else [storage[: self.lanczos.count]])
        larger._checkpoint, larger._saved_rows = self._checkpoint, self._saved_rows
        return larger

    def ritz_pairs(self, steps: int | None = None) -> RitzPairs:
        """In the core's units, with one column of amplitudes for each operator."""
        pairs = self.lanczos.ritz_pairs(None if steps is None else steps + 1)
        return RitzPairs(
            pairs.values, pairs.vectors, pairs.amplitudes @ self.sources.mixing, pairs.residuals
        )

    def vectors(self, coefficients: NDArray[Any]) -> Rows:
        """The tangent vectors for columns of coefficients in the Krylov basis."""
        assert self.lanczos.storage is not None
        return combinations(self.lanczos.storage[: len(coefficients)], coefficients)

    def deltas(self, coefficients: NDArray[Any]) -> NDArray[np.float64]:
        """The roots of the two-site variances of those vectors, in the core's units."""
        segments = self.sources.segments
        maps = {sector: segments.tangent.space.residual(sector) for sector in set(segments.sectors)}
        outs = {
            sector: np.empty(m.output_size, self.sources.rows.dtype) for sector, m in maps.items()
        }
        variances = np.zeros(coefficients.shape[1])
        with Progress("error bars", len(variances), "pole") as progress:
            for first in range(0, len(variances), _RITZ_VECTORS_AT_ONCE):
                vectors = self.vectors(coefficients[:, first : first + _RITZ_VECTORS_AT_ONCE])
                for pole, vector in enumerate(vectors, first):
                    for sector, part in segments:
                        maps[sector].apply(vector[part], outs[sector])
                        variances[pole] += squared_norm(outs[sector])
                    progress.advance()
        return np.sqrt(variances)

    def record(self) -> dict[str, Any]:
        """All that `restore` needs besides a stored basis."""
        lanczos = self.lanczos
        record = {
            "block_sizes": np.array([len(coupling) for coupling in lanczos.couplings]),
            "diagonals": _joined(lanczos.diagonals),
            "couplings": _joined(lanczos.couplings),
        }
        if lanczos.storage is None:
            record["last_blocks"] = np.concatenate([lanczos.previous, lanczos.current])
        return record

    def restore(self, record: Record, basis: Sequence[Rows]) -> None:
        lanczos = self.lanczos
        sizes = [int(size) for size in record["block_sizes"]]
        inputs = [len(self.sources.rows), *sizes[:-1]]
        rows = [record["last_blocks"]] if lanczos.storage is None else basis
        expected = sum(sizes[-2:] if lanczos.storage is None else sizes)
        if sum(map(len, rows)) != expected or any(
            np.shape(r)[1:] != self.sources.rows.shape[1:] for r in rows
        ):
            raise ValueError("the saved Krylov vectors do not belong to this state and operator")
        lanczos.diagonals = _parted(
            record["diagonals"], list(zip(sizes[:-1], sizes[:-1], strict=True))
        )
        lanczos.couplings = _parted(record["couplings"], list(zip(sizes, inputs, strict=True)))
        lanczos.count = sum(sizes)
        known = np.concatenate(
            rows, out=None if lanczos.storage is None else lanczos.storage[:expected]
        )
        if lanczos.storage is not None and sizes[0]:
            spanned = combinations(known[: sizes[0]], lanczos.couplings[0].astype(known.dtype))
            weight, misfit = squared_norm(spanned), squared_norm(spanned - self.sources.rows)
            if len(spanned) == 1:  # the pieces of one source are fixed only up to a rotation
                misfit = (weight**0.5 - squared_norm(self.sources.rows) ** 0.5) ** 2
            if not misfit <= 1e-16 * weight:
                raise ValueError("the saved Krylov vectors start from another state or operator")
        split = expected - sizes[-1]
        lanczos.previous, lanczos.current = known[expected - sum(sizes[-2:]) : split], known[split:]

    def save(self) -> None:
        # Only new vectors are written, and before the record that counts on them. The last block
        # may yet be cleaned, and so goes with the record.
        lanczos, first, record = self.lanczos, self._saved_rows[-1], self.record()
        if lanczos.storage is not None:
            record["last_blocks"], final = lanczos.current, lanczos.count - len(lanczos.current)
            if final > first:
                self._checkpoint.save(f"basis{first}", {"rows": lanczos.storage[first:final]})
                self._saved_rows.append(final)
        self._checkpoint.save("lanczos", record | {"saved_rows": np.array(self._saved_rows)})


def _joined(blocks: list[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate([np.empty(0), *(block.ravel() for block in blocks)])


def _parted(flat: NDArray[Any], shapes: list[tuple[int, int]]) -> list[NDArray[Any]]:
    pieces = np.split(
        np.asarray(flat), np.cumsum([rows * cols for rows, cols in shapes], dtype=int)
    )
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=False)]
