"""The sectors of each site's multiplets, further charges included.

The core has three additive labels. A further charge takes one that the symmetry leaves free, or
else becomes the next digit of one, in a base so large that no sum carries over.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tanspec._mpo.charges import PER_UNIT, first_states
from tanspec._mpo.sites import Site
from tanspec._mpo.symmetry import Sector, Symmetry

_LARGEST_LABEL = 2**20  # that the core accepts
_SHARED_SLOTS = (2, 1)  # slot 0 also gives the fermion parity, and slot 3 is not additive


class Labels:
    def __init__(self, sites: Sequence[Site], symmetry: Symmetry) -> None:
        kinds = {site: symmetry.multiplets(site) for site in set(sites)}
        table = np.array([sector for site in sites for sector in kinds[site]], dtype=np.int64)
        sizes = np.array([len(kinds[site]) for site in sites])
        firsts = np.cumsum(sizes) - sizes

        def above_least(values: NDArray[np.int64]) -> NDArray[np.int64]:
            return np.asarray(values - np.repeat(np.minimum.reduceat(values, firsts), sizes))

        def span(values: NDArray[np.int64]) -> int:
            return int(np.maximum.reduceat(above_least(values), firsts).sum())

        known = [above_least(table[:, slot]) for slot in range(1 - symmetry.fermions, 3)]
        self._digits: list[tuple[str, int, int, int, int]] = []
        for charge in symmetry.charges:
            pairs = zip(sites, charge.values(sites), strict=True)
            values = np.concatenate([v[first_states(s)] if symmetry.su2 else v for s, v in pairs])
            raised = above_least(values)
            if _rank([*known, raised]) == _rank(known):
                continue  # the others fix it
            known.append(raised)
            base, _, slot = min((span(table[:, s]) + 1, -s, s) for s in _SHARED_SLOTS)
            unit, least = int(np.gcd.reduce(raised)), int(np.minimum.reduceat(values, firsts).sum())
            if base * (span(raised) // unit + 1) > _LARGEST_LABEL:
                raise ValueError(
                    f"with the charge {charge.name!r}, the quantum numbers have more combinations "
                    "than can be labelled; conserve fewer charges"
                )
            table[:, slot] += base * (raised // unit)
            self._digits.append((charge.name, slot, base, unit, least))
        self.multiplets: list[tuple[Sector, ...]] = [
            tuple(map(tuple, rows.tolist())) for rows in np.split(table, firsts[1:])
        ]

    def total(self, standard: Sector, numbers: Mapping[str, float]) -> Sector:
        """The sector `standard`, with the further charges of `numbers` added."""
        slots = list(standard)
        for name, slot, base, unit, least in self._digits:
            slots[slot] += base * ((round(PER_UNIT * numbers[name]) - least) // unit)
        return slots[0], slots[1], slots[2], slots[3]


@lru_cache(maxsize=16)
def labels_of(sites: tuple[Site, ...], symmetry: Symmetry) -> Labels:
    return Labels(sites, symmetry)


def _rank(rows: list[NDArray[np.int64]]) -> int:
    return int(np.linalg.matrix_rank(np.array(rows, dtype=float)))
