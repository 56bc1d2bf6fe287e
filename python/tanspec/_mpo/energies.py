"""The energies that the terms of a model set. Each scales with the Hamiltonian."""

from collections import defaultdict
from itertools import combinations

import numpy as np

from tanspec._mpo.model import Model, definition
from tanspec._mpo.products import site_ordered
from tanspec._mpo.sites import Boson, Electron, Fermion, Spin
from tanspec._mpo.terms import Factor
from tanspec._mpo.transport import BOSON_NUMBER, FERMION_NUMBER

# The widths at which magnets and electrons are usually drawn.
_OF_EXCHANGE, _OF_HOPPING = 0.1, 0.5
_OF_LOCAL_ENERGY = 1e-3  # Lanczos cannot resolve less beside a strong field or repulsion
_PARTICLES = FERMION_NUMBER.keys() | BOSON_NUMBER.keys()


def default_resolution(model: Model, scale: float) -> float:
    """A tenth of the exchange or half of the hopping, on a typical site.

    `scale` is the typical local energy, which serves where no sites are coupled.
    """
    widths: dict[int, float] = defaultdict(float)
    for factors, size in _couplings(model).items():
        if len({site for name, site in factors if name in _PARTICLES}) > 1:
            width = _OF_HOPPING * size
        else:
            # J S.S holds J/2 S+ S-, and its band widens with the spin.
            ladders = sum(name in ("Sp", "Sm") for name, _ in factors)
            spins = [model.sites[site] for _, site in factors]
            spin = max((each.spin for each in spins if isinstance(each, Spin)), default=0.5)
            width = _OF_EXCHANGE * size * (2**ladders * 2 * spin) ** 0.5
        for _, site in factors:
            widths[site] = max(widths[site], width)
    if not widths:
        return _OF_EXCHANGE * scale
    return max(float(np.median(list(widths.values()))), _OF_LOCAL_ENERGY * scale)


def weakest_link(model: Model) -> float:
    """The weakest coupling without which the sites would fall into more pieces; 0 if none."""
    links = [
        (size, *pair)
        for factors, size in _couplings(model).items()
        for pair in combinations({site for _, site in factors}, 2)
    ]
    pieces, weakest = np.arange(len(model.sites)), 0.0
    for size, first, second in sorted(links, reverse=True):
        if pieces[first] != pieces[second]:
            pieces[pieces == pieces[first]], weakest = pieces[second], size
    return weakest


def has_chemical_potential(model: Model, of_bosons: bool) -> bool:
    """Whether the energies of one particle on the single sites have a mean."""
    kinds, levels = Boson if of_bosons else (Electron, Fermion), []
    for coefficient, factors, _ in site_ordered(model.sites, definition(model).terms):
        if len(factors) == 1 and isinstance(site := model.sites[factors[0][0]], kinds):
            energies = (coefficient * factors[0][1].matrix.diagonal()).real
            levels.append(energies[site.matrix("N").diagonal() == 1].mean() - energies[0])
    return bool(abs(sum(levels)) > 1e-12 * sum(map(abs, levels)))


def _couplings(model: Model) -> dict[tuple[Factor, ...], float]:
    """The size of each product that joins several sites."""
    sums: dict[tuple[Factor, ...], complex] = defaultdict(complex)
    for value, factors in definition(model).terms:
        if len({site for _, site in factors}) > 1:
            sums[factors] += value
    return {factors: abs(value) for factors, value in sums.items() if value}
