"""The systems, each with one operator, the settings to try and the widths to judge them at."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import pi

import tanspec as ts
from calibration.exact import Diagonalised, free_fermions
from tanspec._model.model import definition

models, Chain, Cylinder = ts.models, ts.Chain, ts.Cylinder
WIDTHS = (0.05, 0.15, 0.5)


@dataclass(frozen=True)
class System:
    name: str
    family: str
    model: ts.Model
    sector: dict
    terms: list  # of the operator
    exact: Callable
    runs: list  # (bond_dim, steps, expand)
    widths: tuple = WIDTHS
    floor: float = 1e-5  # smaller errors are drawn, but not judged
    temperature: float = 0.0

    def state(self, bond_dim: int):
        """That of the exact spectrum: one state or mu = 0. A poor order of sites is on purpose."""
        if self.temperature:
            has_particles = not isinstance(self.model.sites[0], ts.sites.Spin)
            mu = 0.0 if has_particles else None
            return ts.thermal_state(self.model, self.temperature, bond_dim, mu=mu)
        given = range(len(self.model.sites))
        return ts.ground_state(self.model, bond_dim, self.sector, order=given, average=False)

    def operator(self):
        operator = ts.Operator()
        for coefficient, factors in self.terms:
            operator.add(coefficient, *factors)
        return operator


def mode(lattice, k):
    """A plane wave, or for an integer that one site."""
    if isinstance(k, int):
        return np.eye(len(lattice))[k]
    return np.exp(1j * lattice.positions @ np.atleast_1d(k)) / len(lattice) ** 0.5


def site_sum(lattice, k, *names):
    """Each name is a factor on the same site, or with a number, so many sites further on."""
    factors = [(name, 0) if isinstance(name, str) else name for name in names]
    return [
        (value, [(name, (j + step) % len(lattice)) for name, step in factors])
        for j, value in enumerate(mode(lattice, k))
        if value
    ]


def free(name, lattice, hops, particles, operator, k, runs, widths=WIDTHS, family="free fermions"):
    model, hopping = ts.Model(lattice, ts.sites.Fermion()), np.zeros((len(lattice),) * 2, complex)
    for i, j, value in hops:
        model.add(value, ("Cdag", i), ("C", j), hc=True)
        hopping[i, j] += value
        hopping[j, i] += np.conj(value)
    exact = lambda: free_fermions(hopping, particles, operator, mode(lattice, k))  # noqa: E731
    terms = site_sum(lattice, k, operator)
    return System(name, family, model, {"N": particles}, terms, exact, runs, widths)


def diagonalised(name, family, model, sector, start, terms, runs, widths=WIDTHS):
    def exact():
        return Diagonalised(model.sites, definition(model).terms, start).spectrum(terms)

    return System(name, family, model, sector, terms, exact, runs, widths)


def uniform(lattice, value=-1.0):
    return [(i, j, value) for i, j in lattice.bonds]


def with_exchange(model, distance, coupling):
    for i in range(len(model.sites) - distance):
        model.add(coupling, ("Sz", i), ("Sz", i + distance))
        model.add(coupling / 2, ("Sp", i), ("Sm", i + distance), hc=True)
    return model


def free_systems():
    small, large = (
        [(16, 100, 0), (48, 100, 0), (32, 20, 0), (24, 60, 40)],
        [(24, 100, 0), (64, 60, 0)],
    )
    for n, operator, k in ((32, "N", pi), (48, "Cdag", 2.0), (40, "C", 20), (36, "N", 0.6)):
        yield free(f"chain {n} {operator}", Chain(n), uniform(Chain(n)), n // 2, operator, k, small)
    for n, particles, operator, k in ((128, 64, "N", 1.5), (96, 24, "Cdag", 1.0)):
        yield free(
            f"chain {n} {operator}", Chain(n), uniform(Chain(n)), particles, operator, k, large
        )
    gapped = [(i, i + 1, -1.0 + 0.4 * (i % 2)) for i in range(63)]
    yield free(
        "dimerised N", Chain(64), gapped, 32, "N", 2.0, [(8, 100, 0), (32, 100, 0), (16, 60, 48)]
    )
    yield free(
        "dimerised C", Chain(64), gapped, 32, "C", 31, [(8, 100, 0), (32, 100, 0), (16, 60, 24)]
    )
    rough = [(i, i, e) for i, e in enumerate(np.random.default_rng(1).uniform(-0.7, 0.7, 40))]
    yield free("disorder", Chain(40), uniform(Chain(40)) + rough, 17, "N", 19, small)
    flux = uniform(Chain(30)) + [(i, i + 2, 0.5j) for i in range(28)]
    yield free("flux", Chain(30), flux, 11, "N", 1.2, small[:3])
    ring = Chain(30, periodic=True)
    yield free("ring", ring, uniform(ring), 7, "N", 2 * pi / 3, [(32, 100, 0), (96, 60, 0)])
    skipping = [(i, i + 2, -1.0) for i in range(30)]
    yield free("two chains", Chain(32), skipping, 8, "N", 1.0, [(24, 100, 0), (80, 60, 0)])
    wide = [(32, 60, 0), (128, 40, 0), (48, 40, 48)]
    for length, width, particles, operator, k in (
        (16, 2, 12, "N", (1.0, pi)),
        (18, 2, 18, "Cdag", (2.5, 0.0)),
        (10, 3, 5, "C", (0.5, 0.0)),
        (8, 4, 3, "N", (pi / 2, pi / 2)),
        (8, 4, 16, "C", (0.0, 0.0)),
    ):
        lattice, name = Cylinder(length, width), f"{length} x {width} {operator}"
        yield free(name, lattice, uniform(lattice), particles, operator, k, wide)


def few_particles():
    family, runs = "few particles", [(8, 100, 0), (24, 100, 0), (8, 60, 16), (8, 80, 56)]
    ring, chain, ladder = Chain(40, periodic=True), Chain(48), Cylinder(16, 2)
    magnets = {
        "spin-1 ring": (models.heisenberg(ring, -1.0, 1), site_sum(ring, pi / 2, "Sm", "Sm")),
        "magnon pair": (models.xxz(chain, -1.0, -1.3), site_sum(chain, 20, "Sm", ("Sm", 1))),
        "magnon": (models.xxz(chain, -1.0, -1.0), site_sum(chain, 1.0, "Sm")),
        "ladder magnons": (
            models.xxz(ladder, -1.0, -1.0),
            site_sum(ladder, (1.0, 0.0), "Sm", ("Sm", 1)),
        ),
        "distant exchange": (
            with_exchange(ts.Model(Chain(36), ts.sites.Spin(1)), 3, -1.0),
            site_sum(Chain(36), 1.0, "Sm", "Sm"),
        ),
    }
    for name, (model, terms) in magnets.items():
        polarised = {"Sz": sum(site.spin for site in model.sites)}
        yield diagonalised(name, family, model, polarised, [0] * len(model.sites), terms, runs)
    ring, chain = Chain(30, periodic=True), Chain(32)
    pair = ("Cdag_up", "Cdag_dn")
    for name, model, start, terms in (
        ("bound pair", models.hubbard(ring, U=4.0), [], site_sum(ring, 0.0, *pair)),
        ("weak pair", models.hubbard(chain, U=-1.0, tp=0.4), [], site_sum(chain, 1.0, *pair)),
        ("second electron", models.hubbard(chain, U=3.0), [1], site_sum(chain, 1.5, "Cdag_dn")),
        ("two electrons", models.hubbard(chain, U=6.0), [3], site_sum(chain, 1.0, "N")),
    ):
        sector = {"N": {(): 0, (1,): 1, (3,): 2}[tuple(start)], "Sz": 0.5 * (start == [1])}
        start = start + [0] * (len(model.sites) - len(start))
        yield diagonalised(name, family, model, sector, start, terms, [(16, 100, 0), (16, 80, 48)])


def ring_of(n, turns, bond_dims):
    ring, k = Chain(n, periodic=True), 2 * pi * turns / n

    def exact():
        poles = ts.analysis.haldane_shastry_poles(n, k)
        return poles.frequencies, poles.weights

    model, terms = models.haldane_shastry(ring), site_sum(ring, k, "Sz")
    runs = [(bond_dim, 40, 0) for bond_dim in bond_dims]
    return System(f"ring {n} at {turns}", "Haldane-Shastry", model, {"S": 0}, terms, exact, runs)


def haldane_shastry():
    yield ring_of(32, 16, (16, 48, 96))
    yield ring_of(40, 10, (24, 64))
    yield ring_of(40, 20, (32, 96))
    yield ring_of(64, 32, (40,))


def stiff():
    family = "stiff"
    for n, U, operator, k in ((8, 50.0, "Sz", pi), (8, 1000.0, "Sz", 2.0), (8, 200.0, "C_up", 1.0)):
        widths = (0.4 / U, 2 / U) if operator == "Sz" else WIDTHS
        yield diagonalised(
            f"Hubbard U = {U:g}",
            family,
            models.hubbard(Chain(n), U=U),
            {"N": n, "S": 0},
            [1, 2] * (n // 2),
            site_sum(Chain(n), k, operator),
            [(12, 100, 0), (12, 400, 0), (48, 20, 0), (32, 400, 0)],
            widths,
        )
    runs = [(16, 100, 0), (16, 400, 0), (48, 300, 0)]
    wilson = [(i, i + 1, -(1.5 ** (-i / 2))) for i in range(31)]
    yield free("Wilson chain C", Chain(32), wilson, 16, "C", 0, runs, (0.003, 0.03, 0.2), family)
    yield free("Wilson chain N", Chain(32), wilson, 16, "N", 20, runs, (0.001, 0.005, 0.03), family)
    soft = [(i, i + 1, -1.0 if i < 12 else -0.01) for i in range(35)]
    yield free("soft tail", Chain(36), soft, 18, "N", 25, runs, (0.001, 0.004), family)
    mixed = [(i, i + 2, -0.02 if i % 2 else -1.0) for i in range(30)]
    yield free("soft leg", Chain(32), mixed, 16, "N", 15, runs, (0.002, 0.008), family)
    deep = uniform(Chain(48)) + [(i, i, 10.0 * (i % 2)) for i in range(48)]
    yield free("deep potential", Chain(48), deep, 12, "N", 1.0, runs, (0.005, 0.03), family)


def interacting():
    family, runs = "interacting", [(6, 100, 0), (16, 100, 0), (16, 15, 0), (10, 60, 20)]
    ising = ts.Model(Chain(14), ts.sites.Spin(0.5))
    for i in range(14):
        ising.add(-0.25, ("Sp", i), hc=True)
        ising.add(-0.03, ("Sz", i))
    for i in range(13):
        ising.add(-1.0, ("Sz", i), ("Sz", i + 1))
    bosons = ts.Model(Chain(10), ts.sites.Boson(3))
    for i in range(10):
        bosons.add(1.5, ("N", i), ("N", i))
    for i in range(9):
        bosons.add(-1.0, ("Bdag", i), ("B", i + 1), hc=True)
    frustrated = with_exchange(models.heisenberg(Chain(16)), 2, 0.6)
    for name, model, sector, start, operator, k in (
        ("Heisenberg 20", models.heisenberg(Chain(20)), {"S": 0}, [0, 1] * 10, "Sz", pi),
        ("Heisenberg ring", models.heisenberg(Chain(16, True)), {"S": 0}, [0, 1] * 8, "Sz", pi / 2),
        ("frustrated", frustrated, {"S": 0}, [0, 1] * 8, "Sz", 1.8),
        ("XXZ", models.xxz(Chain(18), Jz=0.5), {"Sz": 3}, [0, 0, 1] * 6, "Sm", 2.0),
        ("easy axis", models.xxz(Chain(16), Jz=2.5), {"Sz": 0}, [0, 1] * 8, "Sp", 7),
        ("spin 1", models.heisenberg(Chain(10), spin=1), {"S": 0}, [1] * 10, "Sz", 1.0),
        ("spin ladder", models.heisenberg(Cylinder(8, 2)), {"S": 0}, [0, 1] * 8, "Sz", (2.0, pi)),
        ("spin cylinder", models.heisenberg(Cylinder(4, 4)), {"S": 0}, [0, 1] * 8, "Sz", (pi, 0.0)),
        ("Ising", ising, {}, [0] * 14, "Sz", 0.5),
        ("bosons", bosons, {"N": 10}, [1] * 10, "Bdag", 0.5),
    ):
        terms = site_sum(model.lattice, k, operator)
        yield diagonalised(name, family, model, sector, start, terms, runs)
    runs = [(16, 100, 0), (64, 100, 0), (32, 60, 48)]
    for name, model, start, operator, k in (
        ("Hubbard chain", models.hubbard(Chain(10), U=4.0), [1, 2] * 5, "C_up", 1.0),
        ("doped chain", models.hubbard(Chain(10), U=8.0), [1, 2, 0] * 3 + [0], "N", 2.0),
        ("Hubbard spins", models.hubbard(Chain(10), U=8.0), [1, 2] * 5, "Sz", 2.5),
        (
            "Hubbard ladder",
            models.hubbard(Cylinder(5, 2), U=6.0),
            [1, 2] * 4 + [0, 0],
            "Cdag_up",
            (2.0, pi),
        ),
    ):
        sector, terms = (
            {"N": int(np.count_nonzero(start)), "S": 0},
            site_sum(model.lattice, k, operator),
        )
        yield diagonalised(name, family, model, sector, start, terms, runs)


def all_systems():
    return [*free_systems(), *few_particles(), *haldane_shastry(), *stiff(), *interacting()]
