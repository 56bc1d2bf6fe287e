"""The products of H with a block of vectors, spread over the workers of a team."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from tanspec._parallel.teams import Team
from tanspec._parallel.worker import Runnable
from tanspec._solver.segments import Segments
from tanspec._states.engine import Labels
from tanspec._states.tangent import Tangent
from tanspec._vectors import Rows

_signatures: WeakKeyDictionary[Tangent, dict[object, complex]] = WeakKeyDictionary()


def spread_products(team: Team, segments: Segments, rows: Rows, out: Rows) -> Rows | None:
    shares = np.array_split(np.arange(len(rows)), min(team.shares(), len(rows)))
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
    for index, outcome in team.run(segments.tangent, tasks):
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
