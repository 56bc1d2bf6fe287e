"""Models on which a single DMRG run in the default sector goes wrong."""

import numpy as np

import tanspec as ts
from tanspec.sites import Electron, Fermion, Spin


def false_vacuum(length=40, axis="Sz", signs=None):
    """An Ising magnet whose two vacua differ by a faint field. `signs` hides the ordered state."""
    signs = np.ones(length) if signs is None else signs
    model = ts.Model(ts.Chain(length), Spin(0.5))
    for i, j in model.lattice.bonds:
        model.add(-4 * signs[i] * signs[j], (axis, i), (axis, j))
    for i in range(length):
        model.add(-0.6, ("Sx" if axis == "Sz" else "Sz", i))
        model.add(-0.002 * signs[i], (axis, i))
    return model


def gauge_chain(length=25):
    """Fermions in a Z2 gauge field, with Gauss's law as a penalty."""
    model = ts.Model(ts.Chain(length), [Fermion() if i % 2 else Spin(0.5) for i in range(length)])
    for i in range(1, length, 2):
        links = ("Sx", i - 1), ("Sx", i + 1)
        model.add(100)
        model.add(-400, *links)
        model.add(800, *links, ("N", i))
        if i < length - 2:
            model.add(-2, ("Cdag", i), ("Sz", i + 1), ("C", i + 2), hc=True)
            model.add(-1, ("Sx", i + 1))
    return model


def distant_dimers(pairs=10):
    model = ts.Model(ts.Chain(2 * pairs), Fermion())
    for i in range(pairs):
        model.add(-1, ("Cdag", i), ("C", i + pairs), hc=True)
    return model


def star(depth=14):
    """Free electrons: site 0 and a logarithmic bath, by ascending energy. Also the exact energy."""
    scales = 2.0 ** -np.arange(depth)
    levels = np.concatenate([-scales, [0], scales[::-1]])
    hopping = np.diag([0, *levels])
    hopping[0, 1:] = hopping[1:, 0] = 0.3 * np.maximum(abs(levels), scales[-1]) ** 0.5
    model = ts.Model(ts.Chain(len(hopping)), Electron())
    for i, j in np.argwhere(hopping).tolist():
        for spin in ("up", "dn"):
            model.add(hopping[i, j], (f"Cdag_{spin}", i), (f"C_{spin}", j))
    return model, 2 * np.linalg.eigvalsh(hopping)[: depth + 1].sum()


def kitaev(length=5, mu=5.0):
    model = ts.Model(ts.Chain(length), Fermion())
    for i, j in model.lattice.bonds:
        model.add(-1, ("Cdag", i), ("C", j), hc=True)
        model.add(1, ("C", i), ("C", j), hc=True)
    for i in range(length):
        model.add(-mu, ("N", i))
    return model


def majumdar_ghosh(length=8, symmetry="auto"):
    model = ts.Model(ts.Chain(length, periodic=True), Spin(0.5), symmetry)
    for i in range(length):
        for name in ("Sx", "Sy", "Sz"):
            model.add(1.0, (name, i), (name, (i + 1) % length))
            model.add(0.5, (name, i), (name, (i + 2) % length))
    return model
