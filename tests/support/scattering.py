"""Neutron intensities without tanspec: from dense matrices, and from closed forms."""

from functools import reduce

import numpy as np

import tanspec as ts

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def gaussian(x, sigma):
    return np.exp(-0.5 * (x / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma)


def exact_map(positions, bonds, q, energy, sigma, field=0.0, temperature=0.0):
    """I [q, energy] for spins 1/2 with g = 2, `bonds` (i, j, J), and the term -field Sz."""
    count = len(positions)
    spins = np.array(
        [
            [reduce(np.kron, [np.eye(2**i), s / 2, np.eye(2 ** (count - 1 - i))]) for s in _PAULI]
            for i in range(count)
        ]
    )
    hamiltonian = sum(J * (spins[i] @ spins[j]).sum(axis=0) for i, j, J in bonds)
    levels, states = np.linalg.eigh(hamiltonian - field * spins[:, 2].sum(axis=0))
    shares = np.exp((levels[0] - levels) / temperature) if temperature else np.ones(1)
    amplitudes = states.conj().T @ (spins @ states[:, : len(shares)])
    poles = (levels[:, None] - levels[: len(shares)]).ravel()
    moments = 2 * np.einsum("qj,jafi->qafi", np.exp(1j * q @ positions.T), amplitudes)
    along = np.einsum("qa,qafi->qfi", q / np.linalg.norm(q, axis=1, keepdims=True), moments)
    weights = ((np.abs(moments) ** 2).sum(axis=1) - np.abs(along) ** 2) * shares / shares.sum()
    if not temperature:
        weights[:, 0] = 0  # the elastic line
    widths = sigma(poles)[:, None] if callable(sigma) else sigma
    return weights.reshape(len(q), -1) @ gaussian(energy - poles[:, None], widths) / count


def measured(q, energy, intensity, noise, seed=0, **more):
    """The `Data` of a map [q, energy], with Gaussian noise."""
    errors = np.broadcast_to(noise, intensity.shape).ravel()
    counts = np.random.default_rng(seed).normal(intensity.ravel(), errors)
    return ts.neutron.Data(
        q.repeat(len(energy), 0), np.tile(energy, len(q)), counts, errors, **more
    )
