"""Infinite chains whose spectra have closed forms. Only some served to fit the estimate."""

from dataclasses import dataclass, field, replace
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

    def state(self):
        find = ts.thermal_state if "temperature" in self.options else ts.ground_state
        return find(self.model, **self.options)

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


def fitted_systems():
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
    ]


def narrow_systems():
    """Continua of slow particles, which are far narrower than the couplings. These were fitted."""
    for g in (0.2, 0.3, 0.41, 0.6, 1.8, 2.5, 4.0):
        pairs, unit = partial(exact.ising_pairs, g), min(g, 1)
        yield System(f"Ising {g}", exact.ising(g), "Sz", pairs, (2.8, 3.0, np.pi), unit)
    for weak in (0.1, 0.25):
        hoppings, momenta = {(0, 1): 0.9, (1, 2): weak}, (1.0, 1.5, np.pi / 2)
        pairs, _ = fermion_systems(f"dimers at {weak}", hoppings, 0.5, momenta)
        yield replace(pairs, unit=0.25)


def aside_systems(seed, count):
    """Drawn at random. Each has a generic momentum, and one that is special."""
    random, pi = np.random.default_rng(seed), np.pi
    for index in range(count):
        momenta = random.uniform(0.1, 3.0), random.choice([pi / 2, pi])
        if index % 4 == 0:
            g = round(random.choice([random.uniform(0.3, 0.9), random.uniform(1.1, 3)]), 2)
            pairs, unit = partial(exact.ising_pairs, g), 4.0 * min(g, 1)
            yield System(f"Ising {g}", exact.ising(g), "Sz", pairs, (0.0, *momenta), unit)
            continue
        first, second, further = random.uniform([0.3, 0.3, -0.1], [0.6, 0.6, 0.1]).round(2)
        hoppings = {(0, 1): first, (1, 2): second} if index % 4 == 1 else {(0, 1): first}
        hoppings |= {(0, 2): further} if index % 4 == 2 else {}
        filling = random.choice([1 / 2, 1 / 4] if index % 4 == 1 else [1 / 2, 1 / 3, 2 / 5, 3 / 4])
        is_open = index % 8 == 3
        filling = random.uniform(0.2, 0.8) if is_open else filling
        name = f"hoppings {[float(t) for t in hoppings.values()]} at {filling:.2f}"
        yield from fermion_systems(name, hoppings, filling, momenta, is_open=is_open)


def warm_systems(seed, count):
    """Drawn at random, like the temperatures. None served to fit the estimate."""
    random = np.random.default_rng(seed)
    for index in range(count):
        first, second, further = random.uniform([0.3, 0.3, -0.1], [0.6, 0.6, 0.1]).round(2)
        hoppings = {(0, 1): first} | ({(1, 2): second} if index % 2 else {(0, 2): further})
        temperature, mu = 10 ** random.uniform(-1, 0.5), random.uniform(-0.6, 0.6)
        name = f"hoppings {[float(t) for t in hoppings.values()]} at T = {temperature:.2f}"
        model, options = exact.fermions(hoppings), {"temperature": temperature, "mu": mu}
        momenta = random.uniform(0.1, 3.0), np.pi
        pairs = partial(exact.particle_hole, hoppings, mu=mu, temperature=temperature)
        yield System(f"{name}, pairs", model, "N", pairs, momenta, 1.0, options)
        single = partial(exact.one_particle, hoppings, mu=0.0)
        yield System(f"{name}, G", model, "G", single, momenta, 1.0, options)


def named_systems():
    """Those that the manual's claim of 1% rests on. The Ising chain is -(2 Sx Sx + g Sz) here."""
    pi, chain = np.pi, {(0, 1): 0.5}
    xx, pairs = ts.models.xxz(exact.CHAIN, Jz=0.0), partial(exact.particle_hole, chain, mu=0.0)
    ising, momenta = partial(exact.ising_pairs, 1.5), (0.0, 2.0, pi)
    return [
        System("XX", xx, "Sz", pairs, (0.0, 0.5, 2.0, pi)),
        System("Ising", exact.ising(1.5), "Sz", ising, momenta, 2.0),
        *fermion_systems("dimerised", {(0, 1): 0.6, (1, 2): 0.4}, 0.5, momenta[1:]),
        *fermion_systems("doped", chain, 1 / 3, momenta[1:]),
    ]
