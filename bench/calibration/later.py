"""Further systems, all of which served to fit the constants of the estimate."""

import numpy as np
from numpy import pi

import tanspec as ts
from calibration.exact import Diagonalised
from calibration.systems import System, diagonalised, free, ring_of, site_sum, uniform
from tanspec._model.model import definition

models, Chain, Cylinder = ts.models, ts.Chain, ts.Cylinder


def strong_coupling(length: int, U: float):
    """Its spins are those of a Heisenberg chain to 1e-3, so only larger errors are judged."""
    terms = site_sum(Chain(length), pi, "Sz")

    def exact():
        spins = models.heisenberg(Chain(length))
        ground = Diagonalised(spins.sites, definition(spins).terms, [0, 1] * (length // 2))
        frequencies, weights = ground.spectrum(terms)
        return 4 / U * (1 - 4 / U**2) * frequencies, weights

    model, runs = models.hubbard(Chain(length), U=U), [(8, 100, 0), (12, 400, 0), (24, 60, 0)]
    name, widths = f"Hubbard {length} at U = {U:g}", (0.1 / U, 0.4 / U)
    return System(name, "stiff", model, {"N": length, "S": 0}, terms, exact, runs, widths, 3e-3)


def later_systems():
    runs = [(20, 80, 0), (40, 80, 0), (20, 50, 28)]
    random = np.random.default_rng(5)
    yield free("chain 64 N", Chain(64), uniform(Chain(64)), 32, "N", pi, runs)
    bonds = [(i, i + 1, -value) for i, value in enumerate(random.uniform(0.4, 1.4, 47))]
    yield free("random bonds", Chain(48), bonds, 20, "N", 1.3, runs)
    potential = [(i, i, 0.6 * np.cos(3.883 * i)) for i in range(55)]
    yield free("quasiperiodic", Chain(55), uniform(Chain(55)) + potential, 30, "C", 1.0, runs)
    zigzag = uniform(Chain(34)) + [(i, i + 2, 0.7) for i in range(32)]
    yield free("zigzag", Chain(34), zigzag, 15, "N", 2.2, runs)
    for length, width, particles, operator, k in (
        (20, 2, 9, "N", (2.0, 0.0)),
        (11, 3, 15, "Cdag", 16),
    ):
        lattice, name = Cylinder(length, width), f"{length} x {width} {operator}"
        yield free(name, lattice, uniform(lattice), particles, operator, k, runs)
    yield ring_of(48, 24, (20, 40))
    yield ring_of(36, 12, (20, 48))
    chain = Chain(36)
    model, terms = models.xxz(chain, -1.0, -0.6), site_sum(chain, 1.2, "Sz")
    start, runs = [1, 1] + [0] * 34, [(4, 80, 0), (12, 80, 0), (8, 60, 24)]
    yield diagonalised("two magnons", "few particles", model, {"Sz": 16}, start, terms, runs)
    yield strong_coupling(20, 200.0)
