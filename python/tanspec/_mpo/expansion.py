"""A sum of terms, expanded in orthonormal irreducible strings.

The expansion depends on the operator alone, not on how its terms were written. Whether it
vanishes, is symmetric or is real can therefore be read off the coefficients.
"""

from collections import defaultdict
from collections.abc import Sequence

from tanspec._mpo.local_basis import IDENTITY
from tanspec._mpo.products import LocalProduct, Product
from tanspec._mpo.sites import Site
from tanspec._mpo.strings import EMPTY, Link, LinkVector, StringBasis, Vector
from tanspec._mpo.symmetry import TRIVIAL, Sector, Symmetry
from tanspec._mpo.terms import Term

# A coefficient is rounding noise below these fractions of the terms that add up to it, and of
# the largest term of all.
_CANCELLED = 1e-12
_NEGLIGIBLE = 1e-13

# (sector, 2m)
Label = tuple[Sector, int]
SCALAR: Label = (TRIVIAL, 0)
# (first site, link)
Entry = tuple[int, Link]
CONSTANT: Entry = (0, (IDENTITY, EMPTY))
Part = dict[Entry, complex]


class Expansion:
    """`parts[label][entry]` is the coefficient of component m of the link, coupled to sector."""

    def __init__(
        self, sites: Sequence[Site], products: Sequence[Product], symmetry: Symmetry
    ) -> None:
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
            total: complex = 0.0
            noise = floor
            for share, product in shares:
                total += share
                noise = max(noise, _CANCELLED * abs(product.coefficient))
            real = total.real if abs(total.real) > noise else 0.0
            total = complex(real, total.imag) if abs(total.imag) > noise else real
            if total:
                parts.setdefault(label, {})[entry] = total
        return parts
