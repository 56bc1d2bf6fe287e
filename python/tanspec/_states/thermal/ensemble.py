"""The grand-canonical ensemble of a model, and the operators that cooling needs of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._model import purified
from tanspec._model.hamiltonian import analyse
from tanspec._model.model import Model, definition
from tanspec._model.mpo import Mpo
from tanspec._model.reduced import reduce_model
from tanspec._model.sites import numbers_of
from tanspec._model.symmetry import Symmetry, first_states, possible_symmetry
from tanspec._runtime import checks as _checks
from tanspec._states.engine import Engine

_MOST_STATES = 64  # of a site


@dataclass(frozen=True)
class Moments:
    """The means and the covariances of H, less its constant, and of the particle number N."""

    energy: float
    particles: float
    energy_variance: float
    particle_variance: float
    covariance: float


class Generator(NamedTuple):
    mpo: Mpo
    factor: float


class Ensemble:
    """exp(-(H - mu N) / T). With a `filling`, mu follows from it at each temperature.

    N counts the fermions, or the bosons if there are no fermions. `alpha` is always mu / T. On an
    infinite lattice, all sums run over one cell.
    """

    def __init__(self, model: Model, mu: object = None, filling: object = None) -> None:
        if (largest := max(model.sites, key=lambda site: site.dimension)).dimension > _MOST_STATES:
            raise ValueError(
                f"{largest} has {largest.dimension} states, and a thermal state needs the square "
                f"of that on a site; take sites of up to {_MOST_STATES} states"
            )
        self.model, self.physical = model, reduce_model(model)
        self.is_infinite = model.lattice.is_infinite
        self.has_fermions = possible_symmetry(model.sites).fermions
        numbers = map(numbers_of, model.sites)
        self._particles = [each.fermions if self.has_fermions else each.bosons for each in numbers]
        self.hosts = [bool(each.any()) for each in self._particles]
        self.mu = 0.0 if mu is None else _checks.finite_real("mu", mu)
        self.filling = None if filling is None else _checks.finite_real("filling", filling)
        if mu is not None and filling is not None:
            raise ValueError("the filling fixes the chemical potential; give mu or filling")
        if self.mu or filling is not None:
            self._check_particles("mu" if self.mu else "filling")
        self.reduced = purified.purified(self.physical)

    @cached_property
    def conserved(self) -> Symmetry:
        """All that the Hamiltonian conserves, whichever symmetry is in use."""
        given = definition(self.model)
        if given.symmetry == "auto":
            return self.physical.group
        return analyse(self.model.sites, given.terms, "auto").symmetry

    @property
    def conserves_particles(self) -> bool:
        return self.conserved.fermions if self.has_fermions else self.conserved.bosons

    @property
    def has_spins(self) -> bool:
        return any("Sz" in site.operators for site in self.model.sites)

    @cached_property
    def engine(self) -> Engine:
        return Engine(self.reduced)

    @cached_property
    def counts(self) -> list[NDArray[np.float64]]:
        """The particles [site][multiplet]."""
        pairs, su2 = zip(self.model.sites, self._particles, strict=True), self.physical.group.su2
        return [(own[first_states(site)] if su2 else own).astype(float) for site, own in pairs]

    @property
    def wanted_particles(self) -> float:
        assert self.filling is not None
        return self.filling * sum(self.hosts)

    @cached_property
    def first_alpha(self) -> float:
        """That of infinite temperature."""
        if self.filling is None:
            return 0.0

        def excess(alpha: float) -> float:
            sites = zip(self._populations(alpha), self.counts, strict=True)
            return sum(float(shares @ counts) for shares, counts in sites) - self.wanted_particles

        if abs(excess(0.0)) < 1e-12 * self.wanted_particles:
            return 0.0
        return float(scipy.optimize.brentq(excess, -800.0, 800.0, xtol=1e-14))

    def hottest(self) -> tuple[list[NDArray[Any]], float]:
        """The tensors at infinite temperature, and the logarithm of the partition sum."""
        alpha, tensors, log_sum = self.first_alpha, [], 0.0
        for site, shares in enumerate(self._populations(alpha)):
            roots = np.sqrt(shares / self._sizes(site))
            tensor = purified.diagonal_tensor(self.physical, site, roots)
            tensors.append(tensor.astype(complex if self.reduced.is_complex else float))
            log_sum += scipy.special.logsumexp(alpha * self.counts[site], b=self._sizes(site))
        return tensors, float(log_sum)

    def fits(self, bond_dim: int) -> bool:
        """Whether bonds of this size can hold every state."""
        return not self.is_infinite and self._whole_size <= bond_dim

    def scale(self, mu: float) -> float:
        """A typical local energy of H - mu N, or more."""
        return math.hypot(self.physical.scale, mu / 2)

    def generator(self, mu: float) -> Generator:
        """(H - mu N) / scale(mu), half of it on the sites and half on the ancillas.

        All of it on the sites would make the same state, but never damp errors on the ancillas.
        """
        mpo = self._hamiltonian
        if mu:
            terms = [-mu * counts for counts in self._pair_counts]
            mpo = purified.with_site_terms(mpo, self.reduced.multiplets, terms)
        return Generator(mpo, 0.5 / self.scale(mu))

    def number(self, factor: float) -> Generator:
        return Generator(self._number, 0.5 * factor)

    def __reduce__(self) -> tuple[Any, ...]:
        return Ensemble, (self.model, self.mu or None, self.filling)

    @cached_property
    def _whole_size(self) -> float:
        sites = self.reduced.multiplets
        left, right = _multiplets_along(sites), _multiplets_along(sites[::-1])[::-1]
        return float(np.minimum(left, right).max())

    @cached_property
    def _hamiltonian(self) -> Mpo:
        return purified.on_both_sides(self.physical, 1.0)

    @cached_property
    def _number(self) -> Mpo:
        sites = self.reduced.multiplets
        return purified.with_site_terms(purified.zero_hamiltonian(sites), sites, self._pair_counts)

    @cached_property
    def _pair_counts(self) -> list[NDArray[np.float64]]:
        return [purified.pair_sums(self.physical, site, c) for site, c in enumerate(self.counts)]

    def _sizes(self, site: int) -> NDArray[np.int64]:
        return self.physical.multiplets[site][:, 3] + 1

    def _populations(self, alpha: float) -> list[NDArray[np.float64]]:
        """Of the multiplets of each site, at infinite temperature."""
        return [
            scipy.special.softmax(alpha * counts + np.log(self._sizes(site)))
            for site, counts in enumerate(self.counts)
        ]

    def _check_particles(self, name: str) -> None:
        if not any(self.hosts):
            raise ValueError(f"the model has neither fermions nor bosons; leave out {name}")
        if not self.conserves_particles:
            raise ValueError(
                f"the model does not conserve its particle number, so {name} cannot be given "
                "apart from it; add the terms -mu N to the model"
            )
        least, most = (sum(map(pick, self.counts)) / sum(self.hosts) for pick in (min, max))
        if self.filling is not None and not least < self.filling < most:
            raise ValueError(
                f"filling counts the particles on a site, and must lie strictly between {least:g} "
                f"and {most:g}, not at {self.filling:g}"
            )


def _multiplets_along(sites: Sequence[NDArray[np.int64]]) -> list[float]:
    """Of all states left of each bond: as many as there are states with Sz = 0 or 1/2."""
    by_sz, sizes = np.ones(1), [1.0]
    for multiplets in sites:
        if sizes[-1] > 1e9:
            sizes.append(math.inf)
            continue
        widest = multiplets[:, 3].max()
        local = np.zeros(2 * widest + 1)
        for spin in multiplets[:, 3]:
            local[widest - spin : widest + spin + 1 : 2] += 1
        by_sz = np.convolve(by_sz, local)
        sizes.append(by_sz[len(by_sz) // 2 :][:2].sum())
    return sizes
