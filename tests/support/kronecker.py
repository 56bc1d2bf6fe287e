"""Exact diagonalisation for sites that are given by their matrices, in NumPy alone."""

from functools import reduce

import numpy as np

from support.dense import mpo_matrix
from tanspec._model.reduced import reduce_model, reduce_operator

CLOCK = np.diag(np.exp(2j * np.pi * np.arange(3) / 3))
SHIFT = np.roll(np.eye(3), 1, axis=0)


def on_each(matrix, count, parity=None):
    """The matrix on each of `count` sites; with a `parity`, behind its Jordan-Wigner string."""
    one = np.eye(len(matrix))
    string = one if parity is None else np.diag((-1.0) ** np.array(parity))
    return [
        reduce(np.kron, [string] * site + [matrix] + [one] * (count - site - 1))
        for site in range(count)
    ]


def lines(hamiltonian, source, temperature=0.0):
    """The frequencies and weights of `source`, averaged over the ground states or thermal."""
    energies, vectors = np.linalg.eigh(hamiltonian)
    energies = energies - energies[0]
    shares = np.exp(-energies / temperature) if temperature else 1.0 * (energies < 1e-9)
    weights = abs(vectors.conj().T @ source @ vectors) ** 2 * shares / shares.sum()
    return np.subtract.outer(energies, energies)[weights > 1e-14], weights[weights > 1e-14]


def curve(frequencies, weights, sigma=0.3):
    grid = np.linspace(-8, 12, 81)
    return np.exp(-(np.subtract.outer(grid, frequencies) ** 2) / (2 * sigma**2)) @ weights


def curve_of(spectrum):
    elastic = curve(np.zeros(1), np.array([spectrum.elastic_weight]))
    return curve(spectrum.frequencies, spectrum.weights) + elastic


def unfolded(model, operator):
    """The matrix that tanspec makes of an operator, under the symmetry of `model`."""
    reduced = reduce_model(model)
    parts = reduce_operator(reduced, operator)
    return sum(part.factor * mpo_matrix(reduced, part.mpo, part.twice_m) for part in parts)
