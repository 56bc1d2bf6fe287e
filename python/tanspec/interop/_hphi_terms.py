"""HPhi writes everything in fermions. Here such products become terms on electrons and spins."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise, product

import numpy as np

from tanspec._model.sites import TJ, Fermion, Site, Spin
from tanspec._model.terms import Factor, Term
from tanspec.interop._local_products import Names, expand

Ladder = tuple[bool, int, int]  # whether it creates, the site, the spin index

_ROUNDING = 1e-13


class TermSum:
    """`ascending` says that the index 0 of a spin is its lowest m, and not its highest."""

    def __init__(self, sites: Sequence[Site], ascending: bool) -> None:
        self._sites, self._ascending = sites, ascending
        self._shares: dict[tuple[Factor, ...], list[complex]] = defaultdict(list)

    def add(self, value: complex, ladders: Sequence[Ladder]) -> None:
        for _, site, spin in ladders:
            self._check(site, spin)
        if any(isinstance(self._sites[site], TJ) for _, site, _ in ladders):
            # HPhi projects a whole product, but here each factor is projected. The two agree if
            # no site is filled on the way, which normal order ensures.
            for place, (first, second) in enumerate(pairwise(ladders)):
                if not first[0] and second[0]:
                    before, after = ladders[:place], ladders[place + 2 :]
                    self.add(-value, [*before, second, first, *after])
                    if first[1:] == second[1:]:
                        self.add(value, [*before, *after])
                    return
        mobile: list[Factor] = []
        local: dict[int, list[tuple[bool, int]]] = defaultdict(list)
        places: list[int] = []  # sorting these brings the ladders of each spin together
        for creates, site, spin in ladders:
            is_local = isinstance(self._sites[site], Spin)
            value *= (-1) ** sum(earlier > (site if is_local else -1) for earlier in places)
            places.append(site if is_local else -1)
            if is_local:
                local[site].append((creates, spin))
            else:
                suffix = "" if isinstance(self._sites[site], Fermion) else ("_up", "_dn")[spin]
                mobile.append((("Cdag" if creates else "C") + suffix, site))
        choices = [list(self._on_spin(site, tuple(local[site]))) for site in sorted(local)]
        for chosen in product(*choices):
            factors = (*mobile, *(factor for _, own in chosen for factor in own))
            self._shares[factors].append(value * math.prod(weight for weight, _ in chosen))

    def terms(self) -> list[Term]:
        totals = ((sum(s), max(map(abs, s)), factors) for factors, s in self._shares.items())
        return [
            (total, factors) for total, size, factors in totals if abs(total) > _ROUNDING * size
        ]

    def _check(self, site: int, spin: int) -> None:
        if not 0 <= site < len(self._sites):
            raise ValueError(f"site {site} is not among 0 to {len(self._sites) - 1}")
        kind = self._sites[site]
        count = kind.dimension if isinstance(kind, Spin) else 1 if isinstance(kind, Fermion) else 2
        if not 0 <= spin < count:
            raise ValueError(f"the spin index {spin} of site {site} is not among 0 to {count - 1}")

    def _on_spin(self, site: int, ladders: tuple[tuple[bool, int], ...]) -> Iterator[Term]:
        if 2 * sum(creates for creates, _ in ladders) != len(ladders):
            raise ValueError(
                f"the term moves an electron to or from site {site}, which is a local spin"
            )
        for weight, names in _spin_products(self._sites[site], ladders, self._ascending):
            yield weight, tuple((name, site) for name in names)


@cache
def _spin_products(
    site: Site, ladders: tuple[tuple[bool, int], ...], ascending: bool
) -> list[tuple[complex, Names]]:
    """A local spin is one fermion in one of 2S + 1 orbitals."""
    matrix = np.zeros((site.dimension, site.dimension))
    for ket in range(site.dimension):
        filled, sign = {ket}, 1
        for creates, orbital in reversed(ladders):
            sign *= (creates != (orbital in filled)) * (-1) ** sum(o < orbital for o in filled)
            filled ^= {orbital}
        if sign:
            matrix[filled.pop(), ket] = sign
    if not matrix.any():
        return []
    found = expand(site, (matrix[::-1, ::-1] if ascending else matrix)[None])
    return [(values.item(), names) for names, values in found.items()]
