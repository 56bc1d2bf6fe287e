"""Energies of integrable chains, from the roots of their Bethe equations."""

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
