"""Integrable chains, from the roots of their Bethe equations and from their transfer matrix."""

import numpy as np
from scipy.optimize import fsolve


def open_heisenberg(length, spin=0):
    """The lowest energy of this total spin."""
    numbers = np.arange(1, length // 2 - spin + 1)

    def equations(roots):
        phases = np.arctan(np.subtract.outer(roots, roots)) + np.arctan(np.add.outer(roots, roots))
        return (2 * length + 1) * np.arctan(2 * roots) - np.pi * numbers - phases.sum(axis=1)

    roots = fsolve(equations, np.tan(np.pi * numbers / (2 * length)) / 2, xtol=1e-12)
    return (length - 1) / 4 - (2 / (4 * roots**2 + 1)).sum()


def hubbard_ring(length, electrons, U, flux=0.0):
    """The singlet of 2, 6, 10, ... electrons, by the equations of Lieb and Wu."""
    charges, spins = (np.arange(n) - (n - 1) / 2 for n in (electrons, electrons // 2))

    def equations(roots):
        k, rapidities = np.split(roots, [electrons])
        mixed = 2 * np.arctan(4 / U * np.subtract.outer(np.sin(k), rapidities))
        own = 2 * np.arctan(2 / U * np.subtract.outer(rapidities, rapidities))
        return np.append(
            length * k - flux + mixed.sum(axis=1) - 2 * np.pi * charges,
            mixed.sum(axis=0) + own.sum(axis=1) + 2 * np.pi * spins,
        )

    roots = fsolve(equations, np.append(2 * np.pi * charges / length, spins), xtol=1e-12)
    return -2 * np.cos(roots[:electrons]).sum()


def heisenberg_free_energy(temperature, field):
    """Per site of the infinite chain, by the integral equations of its quantum transfer matrix.

    They tie ln b to ln(1 + b) for the two kinds of spinon, by convolutions in the rapidity x.
    """
    step, count = 0.1, 8192
    x, k = step * (np.arange(count) - count // 2), 2 * np.pi * np.fft.fftfreq(count, step)
    density = np.exp(-np.pi * abs(x)) / (1 + np.exp(-2 * np.pi * abs(x)))
    own = 1 / (1 + np.exp(abs(k)))
    crossed = own * np.exp([k, -k])
    driving = (np.array([[field], [-field]]) / 2 - np.pi * density) / temperature
    logs = np.zeros((2, count), complex)
    for _ in range(50):  # each halves the error
        waves = np.fft.fft(logs)
        logs = np.log(1 + np.exp(driving + np.fft.ifft(own * waves - crossed * waves[::-1])))
    return 0.25 - np.log(2) - temperature * step * density @ logs.sum(axis=0).real


def heisenberg_susceptibility(temperature, field=3e-4):
    without, within = (heisenberg_free_energy(temperature, h) for h in (0, field))
    return 2 * (without - within) / field**2
