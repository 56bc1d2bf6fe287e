"""The products of H with a block of vectors, spread over the workers of a team."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from tanspec._parallel.teams import Team
from tanspec._parallel.worker import Runnable
from tanspec._solver.sources import Segments
from tanspec._states.engine import Labels
from tanspec._states.tangent import Tangent
from tanspec._vectors import Rows

_signatures: WeakKeyDictionary[Tangent, dict[object, complex]] = WeakKeyDictionary()


def spread_products(team: Team, segments: Segments, rows: Rows, out: Rows) -> None:
    shares = np.array_split(np.arange(len(rows)), min(team.size, len(rows)))
    tasks = [
        _Products(segments.sectors, segments.precision, _signature(segments), rows[share])
        for share in shares
    ]
    for index, outcome in team.run(segments.tangent, tasks):
        out[shares[index]] = outcome.result


@dataclass(frozen=True, eq=False)
class _Products(Runnable):
    sectors: list[Labels]
    precision: str
    signature: complex
    rows: Rows

    def run(self, tangent: Tangent) -> Rows:
        segments = Segments(tangent, self.sectors, self.precision)
        if abs(_signature(segments) - self.signature) > segments.rounding**0.5:
            raise ValueError(
                "a worker writes tangent vectors in other coordinates, as another processor or "
                "version of tanspec may; use workers like this machine, or leave out the executor"
            )
        out = np.empty_like(self.rows)
        segments.apply(self.rows, out)
        return out


def _signature(segments: Segments) -> complex:
    """A matrix element of H, of order one, that changes with the coordinates of the vectors."""
    known, key = _signatures.setdefault(segments.tangent, {}), tuple(segments.sectors)
    if key not in known:
        shape, dtype = (3, segments.size), segments.tangent.engine.dtype
        vectors = np.random.default_rng(0).normal(size=shape).astype(dtype)
        segments.apply(vectors[:1], vectors[1:2])
        known[key] = complex(vectors[1] @ vectors[2]) / max(segments.size, 1) ** 0.5
    return known[key]
