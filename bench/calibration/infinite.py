"""Infinite chains whose spectra have closed forms. Every second system is kept aside."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

import tanspec as ts
from support import infinite as exact


@dataclass(frozen=True)
class System:
    name: str
    model: ts.Model
    operator: str  # or "G", for the Green's function
    poles: object  # a function of k
    momenta: tuple
    unit: float = 1.0  # of its widths
    options: dict = field(default_factory=dict)

    def result(self, state, k, **options):
        if self.operator == "G":
            return ts.greens_function(state, k=k, mu=0.0, **options)
        return ts.spectrum(state, self.operator, k=k, **options)

    def deviation(self, result, k, sigma):
        curve = result.spectral_function if self.operator == "G" else result.broaden
        return exact.deviation(partial(curve, sigma=sigma), self.poles(k), sigma)


def fermion_systems(name, hoppings, filling, momenta, spinful=False, is_open=False):
    """With `is_open`, the filling follows from a chemical potential, and the state has no U(1)."""
    mu = exact.fermi_level(hoppings, filling)
    model = exact.fermions(hoppings, mu * is_open, spinful)
    options = {"sector": "lowest" if is_open else {"N": filling * (1 + spinful)}}

    def pairs(k):
        frequencies, weights = exact.particle_hole(hoppings, k, mu)
        return frequencies, weights / (2 if spinful else 1)

    single = partial(exact.one_particle, hoppings, mu=mu * is_open)
    yield System(f"{name}, pairs", model, "Sz" if spinful else "N", pairs, momenta, 1.0, options)
    yield System(f"{name}, G", model, "G", single, (0.0, *momenta), 1.0, options)


def ising_systems(g):
    model, pairs = exact.ising(g), partial(exact.ising_pairs, g)
    yield System(f"Ising {g}, pairs", model, "Sz", pairs, (0.0, 0.7, 2.0, np.pi), 4.0)


def systems():
    pi, chain, xx = np.pi, {(0, 1): 0.5}, ts.models.xxz(exact.CHAIN, Jz=0.0)
    pairs = partial(exact.particle_hole, chain, mu=0.0)
    return [
        System("XX", xx, "Sz", pairs, (0.1, 0.5, 1.2, 2.0, 2.7, 3.05, pi)),
        *ising_systems(1.5),
        *fermion_systems("third", chain, 1 / 3, (0.3, pi / 3, 1.5, 2 * pi / 3, pi)),
        *ising_systems(1.0),
        *fermion_systems("dimerised", {(0, 1): 0.6, (1, 2): 0.4}, 0.5, (0.5, pi / 2, 2.3, pi)),
        *ising_systems(0.7),
        *fermion_systems("second hop", chain | {(0, 2): 0.15}, 0.5, (0.4, pi / 2, 2.2, pi)),
        *ising_systems(1.1),
        *fermion_systems("irrational", chain, 0.387, (0.3, 1.2, 2.43, pi), is_open=True),
        *fermion_systems("quarter", chain, 1 / 4, (0.2, pi / 4, pi / 2, 2.5)),
        *fermion_systems("electrons", chain, 1 / 2, (0.5, pi / 2, 2.2, pi), spinful=True),
        *fermion_systems(
            "weakly dimerised", {(0, 1): 0.52, (1, 2): 0.48}, 0.5, (0.3, 1.5, 2.5, pi)
        ),
        *ising_systems(4.0),
        *fermion_systems("strongly dimerised", {(0, 1): 0.9, (1, 2): 0.1}, 0.5, (0.3, 1.5, pi)),
        *fermion_systems("far hop", {(0, 1): 0.2, (0, 3): 0.3}, 0.5, (0.3, 1.0, 2.0)),
    ]
