"""The sources of an infinite lattice, rolled up, are those of a ring. No state is needed."""

import math
from collections import defaultdict
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import tanspec as ts
from tanspec._dynamics import functions
from tanspec._dynamics.grouping import plan_part
from tanspec._dynamics.options import checked_settings
from tanspec._model.couplings import default_resolution
from tanspec._model.operator import phase_of, terms_of

CELLS = 7
L = ts.lattices
CHAIN = ts.Chain(math.inf)
LATTICES = {
    "chain": lambda n, closed: ts.Chain(n, closed),
    "sawtooth": partial(L.sawtooth, spacing=0.8),
    "honeycomb": lambda n, closed: L.honeycomb(n, 3, closed),
    "skewed": lambda n, closed: L.triangular(n, 5, closed, shift=2),
}


def summed(terms):
    sums = defaultdict(complex)
    for value, factors in terms:
        sums[factors] += value
    return {factors: value for factors, value in sums.items() if abs(value) > 1e-12}


def rolled_up(operator, size):
    return summed(
        (
            value * np.exp(1j * n * phase_of(operator)) / CELLS**0.5,
            tuple((name, (site + n * size) % (CELLS * size)) for name, site in factors),
        )
        for n in range(CELLS)
        for value, factors in terms_of(operator)
    )


@pytest.fixture(params=LATTICES)
def pair(request):
    """An infinite model, its ring, and a generic momentum that the ring allows."""
    make = LATTICES[request.param]
    models = [ts.models.hubbard(make(*size), U=2) for size in [(math.inf, False), (CELLS, True)]]
    for model in models:  # a complex hopping tells k from -k
        for i, j in model.lattice.bonds:
            model.add(0.3j, ("Cdag_up", i), ("C_up", j), hc=True)
    periods = models[1].lattice.periods
    return *models, np.linalg.pinv(periods) @ (2 * np.pi * np.array([2, 1][: len(periods)]))


def assert_rolls_up(endless, ring, size):
    assert rolled_up(endless, size) == pytest.approx(summed(terms_of(ring)), abs=1e-11)


@pytest.mark.parametrize("name", ["dimer", "current", "raman", "singlet_pair"])
def test_ready_operators(pair, name):
    *models, k = pair
    keys = {"raman": {}, "singlet_pair": {"k": k, "form": "extended_s", "create": False}}
    made = [getattr(ts.operators, name)(m, **keys.get(name, {"k": k})) for m in models]
    assert_rolls_up(*made, len(models[0].sites))


def test_both_parts_of_a_greens_function_and_their_companions(pair):
    *models, k = pair
    requests = [functions.greens_request(model, k, 0.0, None, "up") for model in models]
    for endless, ring in zip(*(request.parts for request in requests), strict=True):
        assert_rolls_up(endless.operators[0], ring.operators[0], len(models[0].sites))
        has_two_atoms = len(models[0].lattice.cell) == 2
        assert (endless.companions[0] is not None) == has_two_atoms
        if has_two_atoms:  # its size is arbitrary
            own = rolled_up(endless.companions[0], len(models[0].sites))
            a, b = np.array([(own[f], value) for value, f in terms_of(ring.companions[0])]).T
            np.testing.assert_allclose(a / np.linalg.norm(a), b / np.linalg.norm(b), atol=1e-9)


def test_a_local_operator_is_summed_over_all_lattice_vectors(pair):
    endless, ring, k = pair
    atoms, size = len(endless.lattice.cell), len(endless.sites)
    local, expected, far = ts.Operator(), ts.Operator(), size + atoms - 1 + (size > 2) * atoms
    local.add(0.5j, ("Cdag_up", 0), ("Sz", far))
    where, step = ring.lattice.positions, np.diff(endless.lattice.position([0, far]), axis=0)
    for i in range(0, len(where), atoms):
        j = np.linalg.norm(ring.lattice.shortest(where - where[i] - step), axis=1).argmin()
        wave = np.exp(1j * k @ (where[i] - where[0])) / len(where) ** 0.5
        expected.add(0.5j * wave, ("Cdag_up", i), ("Sz", j))
    assert_rolls_up(functions.source_operator(endless, local, k, None)[0], expected, size)


def test_the_bloch_matrix_has_the_bands_of_a_dimerised_chain_with_flux():
    model = ts.Model(L.tile(L.UnitCell([[2.0]], [0.0, 0.9]), math.inf), ts.sites.Fermion())
    model.add(-1.0, ("Cdag", 0), ("C", 1), hc=True)
    model.add(-0.6 * np.exp(0.4j), ("Cdag", -1), ("C", 0), hc=True)
    band = abs(1 + 0.6 * np.exp(1j * (2 * 0.7 + 0.4)))
    found = np.linalg.eigvalsh(ts.models.hopping_matrix(model, 0.7)[0])
    np.testing.assert_allclose(found, [-band, band])


@pytest.mark.parametrize("steps", [None, 5])
@pytest.mark.parametrize(("is_real", "phases"), [(False, [0.3, 1.0, -0.3]), (True, [0.3, 1.0])])
def test_only_waves_of_one_phase_share_a_run(steps, is_real, phases):
    model = ts.models.heisenberg(CHAIN)
    (part,) = functions.spectral_map_request(model, "Sz", [0.3, 1.0, 0.3, -0.3], "plane").parts
    state = SimpleNamespace(model=model, is_real=False, is_own_conjugate=is_real, is_complete=True)
    tasks = plan_part(state, part, checked_settings(steps, {}), ts.Resources()).tasks
    assert [[*map(phase_of, task.operators)] for task in tasks] == [[each] for each in phases]


def test_a_path_is_dense_along_the_axis_and_quantised_across():
    path = ts.momentum_path(ts.Cylinder(math.inf, 4), ["Gamma", "X", "M"])
    expected = [(n / 24, 0) for n in range(25)] + [(1, 0.5), (1, 1)]
    np.testing.assert_allclose(path.momenta / np.pi, expected, atol=1e-12)


def test_the_default_resolution_is_that_of_the_bulk():
    model = ts.models.heisenberg(CHAIN, J=0.1)
    ts.models.add_exchange(model, 3.0, bonds=[(-7, -2)])
    ring = ts.models.heisenberg(ts.Chain(20, periodic=True), J=0.1)
    ts.models.add_exchange(ring, 3.0, bonds=5)
    assert default_resolution(model, 1.0) == default_resolution(ring, 1.0)


def local():
    operator = ts.Operator()
    operator.add(1.0, ("Sz", 0), ("Sz", 1))
    return operator


HUBBARD, FINITE = ts.models.hubbard(CHAIN), ts.models.hubbard(ts.Chain(2))
WAVES = [ts.operators.dimer(HUBBARD, k) for k in (1.0, 2.0)]


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda m: functions.spectrum_request(m, local()), "give k to spectrum"),
        (lambda m: functions.spectrum_request(m, "Sz"), "give k, to say"),
        (lambda m: functions.spectrum_request(m, WAVES[0], 1.0), "plane wave already"),
        (lambda _: functions.spectrum_request(FINITE, WAVES[0]), "make it for this finite"),
        (lambda m: functions.spectrum_request(m, "Sz", None, [1]), "a number for every site"),
        (lambda m: functions.greens_request(m, None, 0, [1], "up"), "a number for every site"),
        (lambda m: functions.spectral_map_request(m, "Sz", [1], "sine"), "between two ends"),
        (lambda m: functions.spectral_matrix_request(m, "Sz", None), "a row for each site"),
        (lambda m: functions.spectral_matrix_request(m, WAVES, None), "of one momentum"),
        (lambda m: functions.greens_matrix_request(m, 0, None, "up"), "a row for each site"),
        (lambda m: m.conserve("A", [("N", 0)]), "sum over all sites"),
        (lambda m: ts.interop.from_arrays([np.ones((1, 4, 1))], m), "a tensor for each site"),
        (ts.models.hopping_matrix, "needs a momentum"),
    ],
)
def test_refusals(ask, reason):
    with pytest.raises(ValueError, match=reason):
        ask(HUBBARD)
