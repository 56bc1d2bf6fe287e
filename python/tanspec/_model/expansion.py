"""A sum of terms, expanded in orthonormal irreducible strings of one-site operators.

The expansion depends on the operator alone, not on how its terms were written. Whether it
vanishes, is symmetric or is real can therefore be read off the coefficients. It is built up in
three stages: the tensors of one site, the strings of these, and the whole sum.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._model.sites import RepeatedSites, Site
from tanspec._model.symmetry import TRIVIAL, Sector, Symmetry, labels_of
from tanspec._model.terms import LocalProduct, Product, Term
from tanspec._model.wigner import clebsch_gordan, coupled_spins, exchange

# A coefficient is rounding noise below these fractions of the terms that add up to it, and of
# the largest term of all.
_CANCELLED = 1e-12
_NEGLIGIBLE = 1e-13
_ROUNDING = 1e-14  # what Gram-Schmidt leaves of a local tensor that is not new
_NEGLIGIBLE_STRING = 1e-15  # of the largest pivot; a QR decomposition cannot tell less from 0
_FEW_LINKS = 32  # up to here, a QR decomposition costs more than it saves

# On one site
Component = tuple[int, int, complex]  # (tensor, 2m, amplitude)
Element = tuple[int, int, int, float]  # (ket multiplet, bra multiplet, 2t, value)
IDENTITY = 0  # the first tensor

# From one site to the end of the chain
Link = tuple[int, int]  # (local tensor, string further right), coupled in this order
Vector = dict[tuple[int, int], complex]  # an operator, as amplitudes of (string, 2m)
LinkVector = dict[tuple[Sector, int, Link], complex]  # one that starts on a known site
EMPTY = 0  # the string that is the identity on all sites

# The whole sum
Label = tuple[Sector, int]  # (sector, 2m)
Entry = tuple[int, Link]  # (first site, link)
Part = dict[Entry, complex]
SCALAR: Label = (TRIVIAL, 0)
CONSTANT: Entry = (0, (IDENTITY, EMPTY))


class LocalBasis:
    """Real tensors T with <s' m'| T_q |s m> = reduced[s', s] * CG(rank q, s m | s' m').

    Tensor 0 is the identity, and tr(T_q^T T_q) is the dimension of the site. The basis grows
    with the operators it is asked to expand, so that a large site costs no more tensors than a
    small one.
    """

    def __init__(self, multiplets: Sequence[Sector], symmetry: Symmetry) -> None:
        self._symmetry = symmetry
        self._multiplets = multiplets
        self._states = [
            (index, m)
            for index, (*_, spin) in enumerate(self._multiplets)
            for m in range(spin, -spin - 1, -2)
        ]
        self._bra_sizes = np.array([[sector[3] + 1.0] for sector in self._multiplets])
        self.sectors: list[Sector] = [TRIVIAL]
        self._reduced: list[NDArray[np.float64]] = [np.eye(len(self._multiplets))]
        self._components: dict[LocalProduct, list[Component]] = {}
        self._elements: dict[tuple[int, int, int, int], list[Element]] = {}

    def components(self, product: LocalProduct) -> list[Component]:
        """The expansion of a local product in components of the tensors."""
        if product not in self._components:
            amplitudes: dict[tuple[int, int], complex] = defaultdict(float)
            for phase, matrix in ((1.0, product.matrix.real), (1j, product.matrix.imag)):
                for (sector, m), reduced in self._irreducible_parts(matrix, product.rank).items():
                    for tensor, amplitude in self._expand(sector, reduced):
                        amplitudes[tensor, m] += phase * amplitude
            self._components[product] = [(*key, value) for key, value in amplitudes.items()]
        return self._components[product]

    def elements(self, tensor: int, left: Sector, right: Sector) -> list[Element]:
        """The reduced MPO entries of a tensor that couples with channel `right` to `left`."""
        key = (tensor, left[3], right[3], right[0] % 2)
        if key not in self._elements:
            rank, reduced = self.sectors[tensor][3], self._reduced[tensor]
            found = []
            for bra, ket in np.argwhere(reduced).tolist():
                ket_spin, bra_spin = self._multiplets[ket][3], self._multiplets[bra][3]
                # The Jordan-Wigner string of the factors further right.
                is_crossed = right[0] % 2 and self._multiplets[ket][0] % 2
                sign = -1 if is_crossed and not self._symmetry.flips else 1
                for total in coupled_spins(left[3], ket_spin):
                    overlap = exchange(rank, ket_spin, right[3], bra_spin, left[3], total)
                    if overlap:
                        found.append((ket, bra, total, sign * overlap * float(reduced[bra, ket])))
            self._elements[key] = found
        return self._elements[key]

    def _irreducible_parts(
        self, matrix: NDArray[np.float64], highest_rank: float
    ) -> dict[tuple[Sector, int], NDArray[np.float64]]:
        """The reduced matrix for each sector and 2m, by the Wigner-Eckart theorem."""
        parts: dict[tuple[Sector, int], NDArray[np.float64]] = defaultdict(
            lambda: np.zeros_like(self._reduced[IDENTITY])
        )
        for row, column in np.argwhere(matrix).tolist():
            (bra, bra_m), (ket, ket_m) = self._states[row], self._states[column]
            bra_sector, ket_sector = self._multiplets[bra], self._multiplets[ket]
            bra_spin, ket_spin, m = bra_sector[3], ket_sector[3], bra_m - ket_m
            for rank in coupled_spins(bra_spin, ket_spin):
                if abs(m) <= rank <= 2 * highest_rank:
                    sector = self._symmetry.combine(bra_sector, ket_sector, rank, sign=-1)
                    weight = clebsch_gordan(rank, m, ket_spin, ket_m, bra_spin)
                    weight *= (rank + 1) / (bra_spin + 1)
                    parts[sector, m][bra, ket] += weight * matrix[row, column]
        return parts

    def _expand(self, sector: Sector, reduced: NDArray[np.float64]) -> list[tuple[int, float]]:
        """Gram-Schmidt, done twice; what remains becomes a new tensor."""
        metric = self._bra_sizes / ((sector[3] + 1) * len(self._states))
        amplitudes = {tensor: 0.0 for tensor, own in enumerate(self.sectors) if own == sector}
        for tensor in 2 * list(amplitudes):
            overlap = float(np.vdot(self._reduced[tensor], metric * reduced))
            amplitudes[tensor] += overlap
            reduced = reduced - overlap * self._reduced[tensor]
        remainder = math.sqrt(np.vdot(reduced, metric * reduced))
        if remainder > _ROUNDING:
            amplitudes[len(self.sectors)] = remainder
            self.sectors.append(sector)
            self._reduced.append(reduced / remainder)
        return [(tensor, value) for tensor, value in amplitudes.items() if abs(value) > _ROUNDING]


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
        rows: dict[Sector, dict[tuple[int, int], dict[Link, complex]]] = defaultdict(dict)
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
        self, site: int, sector: Sector, rows: list[dict[Link, complex]]
    ) -> list[list[tuple[int, complex]]]:
        first = len(self.strings)
        links = list(dict.fromkeys(link for row in rows for link in row))
        if len(links) <= max(len(rows), _FEW_LINKS):
            # One string per link is exact and keeps everything sparse.
            self.strings += [String(site, sector, [(link, 1.0)]) for link in links]
            number = {link: first + offset for offset, link in enumerate(links)}
            return [[(number[link], value) for link, value in row.items()] for row in rows]
        # In a long product the links multiply from site to site; keep only the rows' span.
        matrix = np.array([[row.get(link, 0.0) for row in rows] for link in links])
        parts = np.hstack([matrix.real, matrix.imag]) if np.iscomplexobj(matrix) else matrix
        span, triangle, _ = scipy.linalg.qr(parts, mode="economic", pivoting=True)
        pivots = abs(triangle.diagonal())
        span = span[:, pivots > _NEGLIGIBLE_STRING * pivots[0]]
        for column in span.T.tolist():
            used = [(link, value) for link, value in zip(links, column, strict=True) if value]
            self.strings.append(String(site, sector, used))
        return [list(enumerate(row, first)) for row in (matrix.T @ span).tolist()]


class Expansion:
    """`parts[label][entry]` is the coefficient of component m of the link, coupled to sector.

    On `RepeatedSites` the products repeat too. The parts then hold all that begins in one cell of a
    sufficiently long chain, and the constant of one cell.
    """

    def __init__(
        self, sites: Sequence[Site], products: Sequence[Product], symmetry: Symmetry
    ) -> None:
        self._begins = range(len(sites))
        if isinstance(sites, RepeatedSites):
            sites, products, self._begins = _unrolled(sites, products)
        self.basis = StringBasis(sites, symmetry)
        self._shares: dict[tuple[Label, Entry], list[tuple[complex, Product]]] = defaultdict(list)
        self._sweep(len(sites), products)
        self.parts = self._totals(products)

    def blame(self, label: Label) -> Term:
        """The term that best explains the largest coefficient of a part; the latest of equals."""
        entry, total = max(self.parts[label].items(), key=lambda item: abs(item[1]))
        shares = reversed(self._shares[label, entry])
        return min(shares, key=lambda share: abs(share[0] - total))[1].term

    def _sweep(self, length: int, products: Sequence[Product]) -> None:
        """Multiply the factors on from the right. Terms that end alike share that work."""
        tails: list[Vector] = [{(EMPTY, 0): 1.0}]
        # Per site: (product, position of its factor there, index of the tail right of it).
        waiting: list[list[tuple[Product, int, int]]] = [[] for _ in range(length)]
        for product in products:
            if product.factors:
                waiting[product.factors[-1][0]].append((product, len(product.factors) - 1, 0))
            else:
                self._collect(product, 0, {}, tails[0])
        for site in reversed(range(length)):
            multiplied: dict[tuple[LocalProduct, int], tuple[LinkVector, Vector]] = {}
            new_tails: dict[tuple[LocalProduct, int], int] = {}
            for product, position, tail in waiting[site]:
                key = (product.factors[position][1], tail)
                if key not in multiplied:
                    multiplied[key] = self.basis.multiply(site, key[0], tails[tail])
                if position == 0:
                    self._collect(product, site, *multiplied[key])
                else:
                    longer = new_tails.setdefault(key, len(tails) + len(new_tails))
                    waiting[product.factors[position - 1][0]].append(
                        (product, position - 1, longer)
                    )
            if new_tails:
                vectors = self.basis.extend(site, [multiplied[key][0] for key in new_tails])
                tails += [v | multiplied[key][1] for key, v in zip(new_tails, vectors, strict=True)]

    def _collect(self, product: Product, site: int, here: LinkVector, further: Vector) -> None:
        """Record the shares of a product that has been multiplied out."""
        coefficient = product.coefficient
        for (sector, m, link), value in here.items():
            self._shares[(sector, m), (site, link)].append((coefficient * value, product))
        for (index, m), value in further.items():
            if index == EMPTY:
                self._shares[SCALAR, CONSTANT].append((coefficient * value, product))
            string = self.basis.strings[index]
            for link, weight in string.links:
                share = (coefficient * value * weight, product)
                self._shares[(string.sector, m), (string.site, link)].append(share)

    def _totals(self, products: Sequence[Product]) -> dict[Label, Part]:
        floor = _NEGLIGIBLE * max((abs(p.coefficient) for p in products if p.factors), default=0.0)
        parts: dict[Label, Part] = {}
        for (label, entry), shares in self._shares.items():
            if entry != CONSTANT and entry[0] not in self._begins:
                continue
            total: complex = 0.0
            noise = floor
            for share, product in shares:
                total += share
                noise = max(noise, _CANCELLED * abs(product.coefficient))
            real = total.real if abs(total.real) > noise else 0.0
            total = complex(real, total.imag) if abs(total.imag) > noise else real
            if total:
                copies = self._begins.stop // len(self._begins) if entry == CONSTANT else 1
                parts.setdefault(label, {})[entry] = total / copies
        return parts


def _unrolled(
    cell: Sequence[Site], products: Sequence[Product]
) -> tuple[tuple[Site, ...], list[Product], range]:
    """With copies in each cell from which a product reaches the sites of the range."""
    size = len(cell)
    reach = max((site for product in products for site, _ in product.factors), default=0) // size
    copies = [
        Product(value, tuple((site + shift, local) for site, local in factors), term)
        for shift in range(0, (reach + 1) * size, size)
        for value, factors, term in products
    ]
    return tuple(cell) * (2 * reach + 1), copies, range(reach * size, (reach + 1) * size)
