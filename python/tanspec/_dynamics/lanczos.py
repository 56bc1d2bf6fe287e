"""Block Lanczos with deflation: Eq. (S13) of the paper. A single source is a block of one.

Its step (v) is not needed, since the vectors hold only coordinates that respect the gauge.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._runtime.eigenpairs import hermitian_pairs, tridiagonal_pairs
from tanspec._runtime.linalg import Rows, add_combinations, inner, squared_norm

# Couplings below these, relative to the operator or to the largest source, are rounding errors.
_EXHAUSTED = 1e-9
_DEPENDENT = 1e-10
_ORTHOGONAL = 90  # times the rounding error of the operator; keeps overlaps below 1e-13
_MAGNIFIED = 30  # the rounding errors that a vector may carry before it is cleaned again
_SKETCHES = 2  # one random sum alone may happen to miss an overlap
_SKETCHED_AT_ONCE = 3  # so up to two vectors wait, and those are projected out in any case
_FOREIGN = "the saved Krylov vectors do not belong to this state and operator"


@dataclass(frozen=True)
class RitzPairs:
    values: NDArray[np.float64]
    vectors: NDArray[Any]  # [Krylov vector, pair]
    amplitudes: NDArray[Any]  # <pair|source>
    edges: NDArray[Any]  # [pair, next Krylov vector]: where H takes a pair beyond the last block

    @property
    def residuals(self) -> NDArray[np.float64]:
        return np.asarray(np.linalg.norm(self.edges, axis=1))

    @property
    def weights(self) -> NDArray[np.float64]:
        """Of each pole, summed over the operators."""
        return np.asarray((np.abs(self.amplitudes) ** 2).sum(axis=1))


class Lanczos:
    """Builds the Krylov space of Eq. (7) from `sources`, under `apply(rows, out)`.

    `storage` has a row for each Krylov vector to come, and they are kept orthogonal to rounding.
    Without it, only the last two blocks are kept. `epsilon` is the rounding error of `apply`.
    If that returns a further linear image of its rows, `images` collects it for the whole basis.
    """

    def __init__(
        self,
        apply: Callable[[Rows, Rows], Any],
        sources: Rows,
        storage: Rows | None,
        epsilon: float = 2.2e-16,
    ) -> None:
        self.apply, self.storage, self._noise = apply, storage, _ORTHOGONAL * epsilon
        self.diagonals: list[NDArray[Any]] = []
        self.images: list[NDArray[Any]] = []
        self._diagonalised: tuple[object, Any] = None, None
        self._compacted: tuple[object, NDArray[Any] | None] = None, None
        self.count = 0  # of Krylov vectors so far, those of `current` included
        self.previous = self.current = sources[:0]
        self._sketches = np.zeros(
            (0 if storage is None else _SKETCHES, sources.shape[1]), sources.dtype
        )
        self._sketched = 0
        largest = max((squared_norm(source) for source in sources), default=0.0) ** 0.5
        block = self._new_block(len(sources))
        block[:] = sources
        # couplings[j] writes the sources, or what H makes of block j - 1, in terms of block j.
        self.couplings = [self._accept(block, _DEPENDENT * largest)]

    @property
    def is_exhausted(self) -> bool:
        return len(self.current) == 0

    @property
    def levels(self) -> int:
        """The number of blocks that H has been applied to: one more than the steps taken."""
        return len(self.diagonals)

    def advance(self) -> None:
        block = self._new_block(len(self.current))
        if (image := self.apply(self.current, block)) is not None:
            self.images.append(image)
        if self.levels:
            add_combinations(self.previous, -self.couplings[-1].conj().T, block)
        diagonal = _remove(self.current, block)
        self.diagonals.append((diagonal + diagonal.conj().T) / 2)
        size = max(1.0, np.abs(diagonal).max())
        if self.storage is None or len(self.diagonals[0]) > 1:
            # This is cheap without a basis. Several vectors read it together, and may cancel.
            _remove(self._known(), block)
        elif self._has_drifted(block):
            # The next vector inherits the overlaps of the last two, so both are cleaned at once.
            _remove(self._known()[:-1], self.storage[self.count - 1 : self.count + 1])
            _remove(self.current, block)
        self.couplings.append(self._accept(block, max(_EXHAUSTED, self._noise / 10) * size))

    def ritz_pairs(self, levels: int | None = None) -> RitzPairs:
        """The eigenpairs of Eq. (S14) within the first `levels` blocks, by default all."""
        diagonals = self.diagonals[:levels]
        if not diagonals:
            return RitzPairs(np.empty(0), np.empty((0, 0)), self.couplings[0][:0], np.empty((0, 0)))
        # Blocks are only ever appended or replaced, so the last one identifies the matrix.
        if self._diagonalised[0] is not diagonals[-1]:
            found = _diagonalise(diagonals, self.couplings[1 : len(diagonals)])
            if len(diagonals[0]) == 1:
                _gather_copies(*found, self._noise)
            self._diagonalised = diagonals[-1], found
        values, vectors = self._diagonalised[1]
        amplitudes = vectors[: len(diagonals[0])].conj().T @ self.couplings[0]
        edges = self.couplings[len(diagonals)] @ vectors[-len(diagonals[-1]) :]
        return RitzPairs(values, vectors, amplitudes, edges.T)

    def compact_images(self) -> NDArray[Any] | None:
        """[Krylov vector, entry], in a basis of their span, since only their overlaps matter.

        None unless every vector that H was applied to has one.
        """
        if not self._has_all_images:
            return None
        if self._compacted[0] is not self.images[-1]:
            images = np.concatenate(self.images)
            if images.shape[1] > len(images):
                images = np.transpose(np.linalg.qr(images.T, mode="r"))
            self._compacted = self.images[-1], images
        return self._compacted[1]

    @property
    def _has_all_images(self) -> bool:
        return 0 < sum(map(len, self.images)) == self.count - len(self.current)

    def record(self) -> dict[str, Any]:
        """All that `restore` needs besides a stored basis."""
        record = {
            "block_sizes": np.array([len(coupling) for coupling in self.couplings]),
            "diagonals": _joined(self.diagonals),
            "couplings": _joined(self.couplings),
        }
        if self._has_all_images:
            record["images"] = np.concatenate(self.images)
        if self.storage is None:
            # Apart, since a joined copy would take more memory than the run itself.
            record["previous_block"], record["last_blocks"] = self.previous, self.current
        return record

    def restore(self, record: Mapping[str, Any], basis: Iterable[Rows]) -> None:
        """Go on from a record. `basis` has the stored vectors, and is read a piece at a time."""
        sizes = [int(size) for size in record["block_sizes"]]
        inputs = [self.couplings[0].shape[1], *sizes[:-1]]
        self.count, last = sum(sizes), sum(sizes[-2:])
        if self.storage is None:
            saved = record["previous_block"], record["last_blocks"]  # which are only read
            blocks = [np.ascontiguousarray(block, self.current.dtype) for block in saved]
        else:
            blocks = np.split(self._filled(basis)[self.count - last :], [last - sizes[-1]])
        length = self.current.shape[1]
        if [block.shape for block in blocks] != [(last - sizes[-1], length), (sizes[-1], length)]:
            raise ValueError(_FOREIGN)
        self.previous, self.current = blocks
        self.diagonals = _parted(record["diagonals"], sizes[:-1], sizes[:-1])
        self.couplings = _parted(record["couplings"], sizes, inputs)
        self.images = [np.asarray(record["images"])] if "images" in record else []

    def _filled(self, basis: Iterable[Rows]) -> Rows:
        known, filled = self._known(), 0
        for rows in basis:
            if np.shape(rows) != known[filled : filled + len(rows)].shape:
                break
            known[filled : filled + len(rows)] = rows
            filled += len(rows)
        if filled != self.count:
            raise ValueError(_FOREIGN)
        return known

    def narrowed(self, start: NDArray[Any], steps: int) -> "Lanczos":
        """The run that one vector within the first block would have had alone.

        Its Krylov space lies within the block's, step by step. So Lanczos on the small block
        tridiagonal matrix repeats that run, down to the coupling that gives the Ritz residuals.
        """
        matrix = _banded(self.diagonals, self.couplings[1:]).astype(complex)
        first = np.zeros((1, max(self.count, 1)), complex)
        first[0, : len(start)] = start

        images = self.compact_images()

        def apply(rows: Rows, out: Rows) -> Any:
            out[0] = matrix @ rows[0]
            return None if images is None else rows[:, : len(images)] @ images

        single = Lanczos(apply, first, np.empty((min(steps, first.size) + 2, first.size), complex))
        while single.levels <= steps and not single.is_exhausted:
            single.advance()
        return single

    def _has_drifted(self, block: Rows) -> bool:
        """Whether the block overlaps with the basis beyond rounding.

        Reading the whole basis would cost as much as applying H. Its random sums tell as much.
        """
        while self._sketched + _SKETCHED_AT_ONCE <= self.count:
            weights = np.random.default_rng(self._sketched).normal(
                size=(_SKETCHED_AT_ONCE, _SKETCHES)
            )
            add_combinations(
                self._known()[self._sketched :][:_SKETCHED_AT_ONCE], weights, self._sketches
            )
            self._sketched += _SKETCHED_AT_ONCE
        overlap = np.abs(inner(self._sketches, block)).max()
        return bool(overlap > self._noise * squared_norm(block) ** 0.5)

    def _new_block(self, rows: int) -> Rows:
        if self.storage is None:
            return np.empty((rows, self.current.shape[1]), self.current.dtype)
        return self.storage[self.count : self.count + rows]

    def _known(self) -> Rows:
        return self.current if self.storage is None else self.storage[: self.count]

    def _accept(self, block: Rows, negligible: float) -> NDArray[Any]:
        """Orthonormalise the rows in place, drop dependent ones, and make the rest current."""
        coupling = np.zeros((len(block), len(block)), block.dtype)
        kept, doubtful = 0, (1e4 if self._noise < _EXHAUSTED else 10) * negligible
        errors = np.ones(len(block))  # of the rows that are kept, in units of one rounding
        for row in range(len(block)):
            vector = block[row : row + 1]
            for repeat in range(3):
                if repeat and self.storage is None:
                    _remove(self.previous, vector)
                if repeat:
                    _remove(self._known(), vector)
                overlaps = _remove(block[:kept], vector)[:, 0]
                coupling[:kept, row] += overlaps
                norm = squared_norm(vector) ** 0.5
                # What is left of a cancellation carries its rounding errors, magnified, and those
                # of the rows that were subtracted. So they can grow from row to row.
                carried = float(np.linalg.norm(overlaps * errors[:kept]))
                if norm > max(carried / _MAGNIFIED, 0 if repeat else doubtful):
                    break
            if norm > negligible:
                np.multiply(vector[0], 1 / norm, out=block[kept])
                coupling[kept, row], errors[kept] = norm, np.hypot(1, carried / norm)
                kept += 1
        self.previous, self.current = self.current, block[:kept]
        self.count += kept
        return coupling[:kept]


def _remove(basis: Rows, block: Rows) -> NDArray[Any]:
    """Project the orthonormal `basis` out of `block`, and return the overlaps."""
    overlaps = inner(basis, block)
    add_combinations(basis, -overlaps, block)
    return overlaps


def _diagonalise(
    diagonals: list[NDArray[Any]], couplings: list[NDArray[Any]]
) -> tuple[NDArray[np.float64], NDArray[Any]]:
    if len(diagonals[0]) == 1:
        entries = (
            np.array([block.item().real for block in blocks]) for blocks in (diagonals, couplings)
        )
        return tridiagonal_pairs(*entries)
    return hermitian_pairs(_banded(diagonals, couplings).toarray())


def _gather_copies(values: NDArray[np.float64], vectors: NDArray[Any], noise: float) -> None:
    """Rounding lets one source find a level twice. Turns such pairs, so that one has the weight."""
    is_copy = np.diff(values, prepend=-np.inf, append=np.inf) < noise
    for first, last in np.flatnonzero(np.diff(is_copy)).reshape(-1, 2):
        copies = slice(first, last + 1)
        turn = np.linalg.qr(vectors[:1, copies].T, "complete")[0]
        values[copies] = turn[:, 0] ** 2 @ values[copies]
        vectors[:, copies] = vectors[:, copies] @ turn


def _banded(diagonals: list[NDArray[Any]], couplings: list[NDArray[Any]]) -> Any:
    """H in the Krylov basis. A last block that has a coupling but no diagonal yet gets zeros."""
    if not diagonals:
        return scipy.sparse.csr_matrix((0, 0))
    first = len(diagonals[0])
    shape = 2 * (first + sum(map(len, couplings)),)
    below = scipy.sparse.block_diag([np.empty((first, 0)), *couplings], "csr")
    diagonal = scipy.sparse.block_diag(diagonals, "csr")
    below.resize(shape)
    diagonal.resize(shape)
    return diagonal + below + below.conj().T


def _joined(blocks: list[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate([np.empty(0), *(block.ravel() for block in blocks)])


def _parted(flat: NDArray[Any], rows: list[int], cols: list[int]) -> list[NDArray[Any]]:
    pieces = np.split(np.asarray(flat), np.cumsum(np.multiply(rows, cols), dtype=int))
    return [piece.reshape(shape) for piece, *shape in zip(pieces, rows, cols, strict=False)]
