"""Infinite chains with closed forms. Poles are pairs (frequencies, weights) on a fine grid."""

import math

import numpy as np

import tanspec as ts

CHAIN = ts.Chain(math.inf)
ZONE = (np.arange(60000) + 0.5) * 2 * np.pi / 60000


def broadened(poles, omega, sigma):
    """By a Gaussian. The poles are first gathered in narrow bins, which keep their centres."""
    frequencies, weights = (np.ravel(each) for each in poles)
    _, bins = np.unique(np.round(frequencies * 50 / sigma), return_inverse=True)
    totals = np.bincount(bins, weights)
    centres = np.bincount(bins, weights * frequencies) / np.where(totals, totals, 1)
    offsets = np.subtract.outer(omega, centres) / sigma
    return np.exp(-(offsets**2) / 2) @ totals / (sigma * math.sqrt(2 * np.pi))


def deviation(curve, poles, sigma):
    """The largest of `curve(omega)` from the exact one, over the peak."""
    frequencies = np.ravel(poles[0])[np.ravel(poles[1]) > 0]
    omega = np.arange(min(frequencies.min(), 0) - 1, frequencies.max() + 1, sigma / 5)
    exact = broadened(poles, omega, sigma)
    return np.abs(curve(omega) - exact).max() / exact.max()


def fermions(hoppings, mu=0.0, spinful=False, pairing=0.0):
    """H = -sum t c†_i c_j - mu N, with hoppings {(i, j): t} from the sites of one cell."""
    size = max(i for i, _ in hoppings) + 1
    lattice = ts.lattices.tile(ts.lattices.UnitCell([[size]], np.arange(size)[:, None]), math.inf)
    model = ts.Model(lattice, ts.sites.Electron() if spinful else ts.sites.Fermion())
    for spin in ("_up", "_dn") if spinful else ("",):
        for (i, j), t in hoppings.items():
            model.add(-t, ("Cdag" + spin, i), ("C" + spin, j), hc=True)
    for site in range(size):
        if mu:
            model.add(-mu, ("N", site))
        if pairing:
            model.add(pairing, ("C", site), ("C", site + 1), hc=True)
    return model


def bands(hoppings, k):
    """Energies [k, band] and vectors [k, site, band], for the waves exp(i k j) of the sites."""
    size = max(i for i, _ in hoppings) + 1
    matrix = np.zeros((len(k), size, size), complex)
    for (i, j), t in hoppings.items():
        matrix[:, i, j % size] -= t * np.exp(1j * k * (j - i))
    return np.linalg.eigh(matrix + matrix.conj().transpose(0, 2, 1))


def fermi_level(hoppings, filling):
    levels = np.sort(bands(hoppings, ZONE)[0].ravel())
    last = round(filling * len(levels))
    return (levels[last - 1] + levels[last]) / 2


def one_particle(hoppings, k, mu):
    energies, vectors = bands(hoppings, np.array([k]))
    return energies[0] - mu, np.abs(vectors[0].sum(axis=0)) ** 2 / len(vectors[0])


def fermi(energies, temperature):
    return (1 - np.tanh(energies / (2 * temperature))) / 2 if temperature else energies < 0


def particle_hole(hoppings, k, mu, temperature=0.0):
    """The spectrum of the density of spinless fermions."""
    (low, holes), (high, particles) = bands(hoppings, ZONE), bands(hoppings, ZONE + k)
    overlaps = np.abs(np.einsum("kja,kjb->kab", holes, particles.conj())) ** 2
    filled, empty = fermi(low - mu, temperature), fermi(mu - high, temperature)
    allowed = filled[:, :, None] * empty[:, None, :]
    return high[:, None, :] - low[:, :, None], allowed * overlaps / low.size


def thermodynamics(energies, temperature):
    """For each site, of free fermions with these energies from the chemical potential."""
    filled, scaled = fermi(energies, temperature), energies / temperature
    return {
        "filling": filled.mean(),
        "entropy": np.mean(np.logaddexp(0, -scaled) + scaled * filled),
        "specific_heat": np.mean(scaled**2 * filled * (1 - filled)),
        "compressibility": np.mean(filled * (1 - filled)) / temperature,
        "energy": np.mean(energies * filled),
    }


def ising(g, symmetry="auto"):
    """H = -sum (X X + g Z), in Pauli matrices."""
    model = ts.Model(CHAIN, ts.sites.Spin(0.5), symmetry)
    model.add(-4, ("Sx", 0), ("Sx", 1))
    model.add(-2 * g, ("Sz", 0))
    return model


def ising_band(g, k):
    return 2 * np.sqrt(1 + g * g - 2 * g * np.cos(k))


def ising_pairs(g, k):
    """The spectrum of Sz, which makes two of the free fermions."""
    first, second = (np.arctan2(np.sin(q), g - np.cos(q)) for q in (ZONE, k - ZONE))
    weights = np.sin((first - second) / 2) ** 2 / 2 / len(ZONE)
    return ising_band(g, ZONE) + ising_band(g, k - ZONE), weights
