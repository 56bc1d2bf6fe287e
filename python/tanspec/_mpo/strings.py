"""An orthonormal basis of irreducible operator strings, grown from the right."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._mpo.labels import labels_of
from tanspec._mpo.local_basis import IDENTITY, LocalBasis
from tanspec._mpo.products import LocalProduct
from tanspec._mpo.sites import Site
from tanspec._mpo.symmetry import TRIVIAL, Sector, Symmetry
from tanspec._mpo.wigner import clebsch_gordan, coupled_spins

EMPTY = 0  # the string that is the identity on all sites
_ROUNDING = 1e-15
_FEW_LINKS = 32  # up to here, a QR decomposition costs more than it saves

# (local tensor, string further right), coupled in this order
Link = tuple[int, int]
# An operator as amplitudes of (string, 2m)
Vector = dict[tuple[int, int], float]
# An operator that starts on one known site, as amplitudes of (sector, 2m, link)
LinkVector = dict[tuple[Sector, int, Link], float]


class String(NamedTuple):
    """A real combination of links whose tensors, never the identity, act on `site`."""

    site: int
    sector: Sector
    links: list[tuple[Link, float]]


class StringBasis:
    """The strings met so far. Those that start on different sites are orthogonal by trace."""

    def __init__(self, sites: Sequence[Site], symmetry: Symmetry) -> None:
        self.symmetry = symmetry
        kinds = list(zip(sites, labels_of(tuple(sites), symmetry).multiplets, strict=True))
        by_kind = {kind: LocalBasis(kind[1], symmetry) for kind in dict.fromkeys(kinds)}
        self.local_bases = [by_kind[kind] for kind in kinds]
        self.strings = [String(len(sites), TRIVIAL, [])]

    def multiply(self, site: int, local: LocalProduct, tail: Vector) -> tuple[LinkVector, Vector]:
        """local * tail, split into the part that starts on `site` and the one from its trace."""
        basis = self.local_bases[site]
        here: LinkVector = {}
        further_right: Vector = {}
        for tensor, q, weight in basis.components(local):
            if tensor == IDENTITY:
                further_right = {key: weight * value for key, value in tail.items()}
                continue
            own = basis.sectors[tensor]
            for (string, m), value in tail.items():
                rest = self.strings[string].sector
                for spin in coupled_spins(own[3], rest[3]):
                    if coupling := clebsch_gordan(own[3], q, rest[3], m, spin):
                        key = (self.symmetry.combine(own, rest, spin), q + m, (tensor, string))
                        here[key] = here.get(key, 0.0) + coupling * weight * value
        return here, further_right

    def extend(self, site: int, operators: list[LinkVector]) -> list[Vector]:
        """Add strings that span all `operators` starting on `site`, and expand them in these."""
        rows: dict[Sector, dict[tuple[int, int], dict[Link, float]]] = defaultdict(dict)
        for index, operator in enumerate(operators):
            for (sector, m, link), value in operator.items():
                rows[sector].setdefault((index, m), {})[link] = value
        vectors: list[Vector] = [{} for _ in operators]
        for sector, group in rows.items():
            expanded = self._span(site, sector, list(group.values()))
            for (index, m), amplitudes in zip(group, expanded, strict=True):
                vectors[index].update({(string, m): value for string, value in amplitudes})
        return vectors

    def _span(
        self, site: int, sector: Sector, rows: list[dict[Link, float]]
    ) -> list[list[tuple[int, float]]]:
        first = len(self.strings)
        links = list(dict.fromkeys(link for row in rows for link in row))
        if len(links) <= max(len(rows), _FEW_LINKS):
            # One string per link is exact and keeps everything sparse.
            self.strings += [String(site, sector, [(link, 1.0)]) for link in links]
            number = {link: first + offset for offset, link in enumerate(links)}
            return [[(number[link], value) for link, value in row.items()] for row in rows]
        # In a long product the links multiply from site to site; keep only the rows' span.
        matrix = np.array([[row.get(link, 0.0) for row in rows] for link in links])
        span, triangle, _ = scipy.linalg.qr(matrix, mode="economic", pivoting=True)
        pivots = abs(triangle.diagonal())
        span = span[:, pivots > _ROUNDING * pivots[0]]
        for column in span.T.tolist():
            used = [(link, value) for link, value in zip(links, column, strict=True) if value]
            self.strings.append(String(site, sector, used))
        return [list(enumerate(row, first)) for row in (matrix.T @ span).tolist()]
