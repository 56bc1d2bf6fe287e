"""Seeded random models of every kind, and the verdict on `ground_state` for each."""

import math
import warnings
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

import tanspec as ts
from support.dense import local_matrices
from support.diagonalisation import matrix_of
from tanspec.sites import Boson, Electron, Fermion, Spin

PALETTES = [
    [Spin(0.5)],
    [Spin(0.5)],
    [Spin(0.5), Spin(1), Spin(1.5)],
    [Fermion()],
    [Electron()],
    [Boson(2), Boson(3)],
    [Electron(), Spin(0.5)],
    [Fermion(), Spin(0.5)],
    [Fermion(), Boson(2), Spin(0.5), Electron()],
]
# Each interaction is a sum of products of two operators.
INTERACTIONS = {
    "exchange": [(1, "Sx", "Sx"), (1, "Sy", "Sy"), (1, "Sz", "Sz")],
    "ising": [(1, "Sz", "Sz")],
    "ising_x": [(1, "Sx", "Sx")],
    "flip": [(1, "Sp", "Sm")],
    "hopping": [(1, "Cdag", "C")],
    "electron_hopping": [(1, "Cdag_up", "C_up"), (1, "Cdag_dn", "C_dn")],
    "boson_hopping": [(1, "Bdag", "B")],
    "pairing": [(1, "C", "C")],
    "singlet_pairing": [(1, "C_up", "C_dn"), (-1, "C_dn", "C_up")],
    "density": [(1, "N", "N")],
    "spin_density": [(1, "Sz", "N")],
    "emission": [(1, "Sm", "Bdag")],
}
USUAL = ("exchange", "hopping", "electron_hopping", "boson_hopping")
FIELDS = [("Sz",), ("Sx",), ("Sy",), ("N",), ("N", "N"), ("Sz", "Sz"), ("B",)]


def drawn_model(seed, states=1024):
    """Fields, frustration, constraints, pairing and mixed sites; couplings over four decades."""
    rng = np.random.default_rng(seed)
    palette, sites = PALETTES[rng.integers(len(PALETTES))], []
    while math.prod(site.dimension for site in sites) * 2 <= states:
        sites.append(palette[rng.integers(len(palette))])
    while (
        math.prod(site.dimension for site in sites) > states or rng.random() < 0.3 < len(sites) - 3
    ):
        sites.pop()
    count = len(sites)
    model = ts.Model(ts.Chain(count), sites)
    is_complex, is_disordered = rng.random() < 0.2, rng.random() < 0.5

    def couplings():
        """One size and sign for a kind of term, or else one for each place."""

        def draw():
            phase = np.exp(1j * rng.normal()) if is_complex else 1
            return rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 2) * phase

        common = draw()
        return draw if is_disordered else lambda: common

    def add(value, *products):
        if all(name in local_matrices(sites[j]) for _, factors in products for name, j in factors):
            for sign, factors in products:
                model.add(sign * value / 2, *factors, hc=True)

    for name, parts in INTERACTIONS.items():
        if rng.random() < (0.85 if name in USUAL else 0.25):
            coupling, reach = couplings(), rng.choice([1, 1, 2, 3, count])
            for i, j in combinations(range(count), 2):
                if j - i <= reach or (j - i == count - 1 and seed % 3 == 0):
                    add(coupling(), *[(sign, ((a, i), (b, j))) for sign, a, b in parts])
    for names in FIELDS:
        if rng.random() < (0.7 if "N" in names else 0.25):
            coupling = couplings()
            for i in range(count):
                add(coupling(), (1, [(name, i) for name in names]))
    if rng.random() < 0.3:  # Gauss's law, or a blockade, as a large penalty
        spin = str(rng.choice(["Sx", "Sz"]))
        names = [spin if isinstance(site, Spin) else "N" for site in sites]
        for i in range(0, count - 2, 2):
            add(rng.choice([-100, 100]), (1, [(names[j], j) for j in range(i, i + 3)]))
    return model


def exact_lowest(model):
    """The lowest energy of all, and the width of the spectrum."""
    matrix = matrix_of(model.sites, model._terms)
    count, blocks = connected_components(abs(matrix) > 0)
    parts = (matrix[blocks == block][:, blocks == block].toarray() for block in range(count))
    levels = np.concatenate([np.linalg.eigvalsh(part) for part in parts])
    return levels.min(), np.ptp(levels)


def verdict(seed, states=1024):
    """One of "right", "warned" and "wrong". A warning of degeneracy excuses no wrong energy."""
    model = drawn_model(seed, states)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ts.PhysicsWarning)
        state = ts.ground_state(model, sector="lowest", seed=seed)
    energy, width = exact_lowest(model)
    if abs(state.energy - energy) <= 1e-9 * width + 1e-12:
        return "right"
    return "warned" if any("degenerate" not in each for each in state.warnings) else "wrong"
