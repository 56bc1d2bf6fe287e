"""Neutrons on infinite lattices, against closed forms."""

import numpy as np
import pytest

import tanspec as ts
from support.scattering import exact_map, gaussian, measured
from tanspec._model.operator import from_terms, with_phase

L, SPIN = ts.lattices, ts.sites.Spin(0.5)
ENERGY, SIGMA = np.linspace(0.1, 3.5, 69), 0.15
Q = np.array([(0.7, 0.3, -1.1), (-2.3, 1.9, 0.4), (9.1, -0.6, 2.0)])
J, D, H, SPACING = -0.4, 0.3, 1.2, 1.5


def assert_near(curves, expected, tolerance=0.005):
    assert np.abs(curves - expected).max() < tolerance * expected.max()


def polarised(J=J, D=D, lattice=None):
    model = ts.Model(lattice or L.tile(L.UnitCell([(SPACING, 0, 0)]), np.inf), SPIN)
    ts.models.add_exchange(model, J, D=(0, 0, D))
    for site in range(len(model.lattice)):
        model.add(-H, ("Sz", site))
    return model


def magnon(q, D=D):
    """I [q, energy] of one reversed spin, which hops with the amplitude (J + i D) / 2."""
    k = q[:, 0] * SPACING
    band = H + J * (np.cos(k) - 1) + D * np.sin(k)
    weights = 1 + q[:, 2] ** 2 / (q**2).sum(axis=1)
    return weights[:, None] * gaussian(ENERGY - band[:, None], SIGMA)


@pytest.fixture(scope="module")
def ferromagnet():
    return ts.ground_state(polarised())


def test_a_magnon_in_a_field_tells_q_from_minus_q(ferromagnet):
    result = ts.neutron.cross_section(ferromagnet, Q)
    assert_near(ts.neutron.broaden(result, ENERGY, SIGMA), magnon(Q))
    assert [each.elastic_weight for each in result] == [0, 0, 0]


def test_domains_and_the_chiral_part(ferromagnet):
    turn = np.diag([-1.0, -1, 1])
    result = ts.neutron.cross_section(ferromagnet, Q, domains=[np.eye(3), turn], populations=[3, 1])
    assert_near(ts.neutron.broaden(result, ENERGY, SIGMA), (3 * magnon(Q) + magnon(Q @ turn)) / 4)
    along = Q[:, 2:] / np.linalg.norm(Q, axis=1, keepdims=True)
    chiral = ts.neutron.tensor(ferromagnet, Q, g=2).chiral(ENERGY, SIGMA)
    np.testing.assert_allclose(chiral, -2 * along / (1 + along**2) * magnon(Q), atol=1e-6)


def test_a_bragg_peak_is_elastic_weight_but_no_part_of_the_static_factor(ferromagnet):
    q = np.array([(2 * np.pi / SPACING, 1, 2)])
    along = 4 / (q**2).sum()
    assert ts.neutron.cross_section(ferromagnet, q)[0].elastic_weight == pytest.approx(1 - along)
    assert ts.neutron.static(ferromagnet, q) == pytest.approx(1 + along)


@pytest.mark.slow
def test_the_powder_of_a_magnon_and_of_its_bragg_planes(ferromagnet):
    lengths = np.array([0.9, 3.0, 5.0])
    result = ts.neutron.powder(ferromagnet, lengths, resolution=SIGMA)
    cosines, weights = np.polynomial.legendre.leggauss(200)
    units = np.column_stack([cosines, *[np.sqrt((1 - cosines**2) / 2)] * 2])
    expected = np.array([weights @ magnon(length * units) / 2 for length in lengths])
    assert_near(ts.neutron.broaden(result, ENERGY, SIGMA), expected, 0.01)
    outer = (1 + (2 * np.pi / SPACING / 5) ** 2) / 2
    planes = np.pi / (lengths * SPACING) * [0.5, 0.5, 0.5 + 2 * outer]
    np.testing.assert_allclose([each.elastic_weight for each in result], planes, rtol=1e-6)


def test_an_antiferromagnet_has_bragg_planes_between_those_of_its_lattice():
    model = ts.Model(ts.Chain(np.inf), SPIN)
    model.add(1.0, ("Sz", 0), ("Sz", 1))
    state = ts.ground_state(model)
    result = ts.neutron.cross_section(state, [(np.pi, 0, 0), (2 * np.pi, 0, 0), (3, 0, 0)])
    assert [each.elastic_weight for each in result] == pytest.approx([1, 0, 0], abs=1e-9)
    inner, outer = (each.elastic_weight for each in ts.neutron.powder(state, [3.0, 4.0]))
    assert (inner, outer) == pytest.approx((0, np.pi / 4 * (1 + np.pi**2 / 16)), abs=1e-9)


def test_a_magnon_on_a_skewed_cylinder():
    lattice = L.triangular(np.inf, 3, shift=1)
    q = np.column_stack([lattice.nearest_allowed(Q[:, :2]), Q[:, 2]])
    steps = np.diff(lattice.position(np.array(lattice.bonds)), axis=1)[:, 0]
    band = H + J * (np.cos(q[:, :2] @ steps.T) - 1).sum(axis=1) / len(lattice)
    weights = 1 + q[:, 2] ** 2 / (q**2).sum(axis=1)
    result = ts.neutron.cross_section(ts.ground_state(polarised(D=0, lattice=lattice)), q)
    assert [s.weights.sum() for s in result] == pytest.approx(weights)
    assert [s.frequencies[s.weights.argmax()] for s in result] == pytest.approx(band)


@pytest.fixture(scope="module")
def dimers():
    """Tilted ones, between which nothing moves."""
    cell = L.UnitCell([(4, 0, 0), (0, 5, 0)], [(0, 0, 0), (1.2, 2, 0)], {"J": [(0, 1, (0, 0))]})
    model = ts.models.heisenberg(L.tile(cell, [np.inf, 1]), 1.3)
    return ts.ground_state(model), model.lattice.positions


def test_dimers_have_their_structure_factor(dimers):
    state, positions = dimers
    expected = exact_map(positions, [(0, 1, 1.3)], Q, ENERGY, SIGMA)
    assert_near(ts.neutron.broaden(ts.neutron.cross_section(state, Q), ENERGY, SIGMA), expected)
    static = 2 * (1 - np.cos(Q @ (positions[1] - positions[0])))
    np.testing.assert_allclose(ts.neutron.static(state, Q), static, rtol=1e-6)


@pytest.mark.slow
def test_the_powder_of_dimers(dimers):
    (state, positions), lengths = dimers, np.array([0.6, 1.9])
    found = [each.weights.sum() for each in ts.neutron.powder(state, lengths)]
    expected = 2 * (1 - np.sinc(lengths * np.linalg.norm(positions[1] - positions[0]) / np.pi))
    np.testing.assert_allclose(found, expected, atol=0.01)


@pytest.mark.slow
def test_the_transverse_ising_chain():
    """Sx has one pole, Sy follows from [H, Sx], and Sz makes two fermions."""
    model, g = ts.Model(ts.Chain(np.inf), SPIN), 2.5
    model.add(-1.0, ("Sx", 0), ("Sx", 1))
    model.add(-g / 2, ("Sz", 0))
    p, q = (np.arange(400) + 0.5) * np.pi / 200, Q[1]
    energy = np.linspace(0.1, 4, 80)

    def band(k):
        return np.abs(g - np.exp(1j * k)) / 2

    weight, pole = g * (1 - g**-2) ** 0.25 / (2 * band(q[0])), band(q[0])
    angles = np.angle(g - np.exp(1j * p)) - np.angle(g - np.exp(1j * (q[0] - p)))
    pairs = gaussian(energy[:, None] - band(p) - band(q[0] - p), SIGMA)
    parts = [weight * f * gaussian(energy - pole, SIGMA) for f in (1, (2 * pole / g) ** 2)]
    parts.append(2 * np.mean(np.sin(angles / 2) ** 2 * pairs, axis=1))
    result = ts.neutron.cross_section(ts.ground_state(model), [q], resolution=SIGMA, tolerance=1e-3)
    assert_near(ts.neutron.broaden(result, energy, SIGMA), (1 - q**2 / (q @ q)) @ parts, 0.002)


@pytest.mark.long
def test_a_fit_of_a_dense_map_with_a_resolution_in_momentum():
    q = np.outer(np.linspace(0.4, 2.0, 30), (1, 0, 0)) + np.array([0, 0, 1.0])
    nodes, shares = np.polynomial.hermite_e.hermegauss(15)
    curves = np.average([magnon(q + np.array([0.1 * x, 0, 0])) for x in nodes], 0, shares)
    data, start = measured(q, ENERGY, curves, 0.05), {"J": -0.3, "D": 0.2}
    fit = ts.neutron.fit(polarised, data, start, SIGMA, sigma_q=0.1)
    errors = np.array(list(fit.errors.values()))
    assert (np.abs(fit.best - (J, D)) < 3 * errors).all()
    assert errors.max() < 0.01
    assert fit.reduced_chi2 == pytest.approx(1, abs=0.12)


def test_opposite_momenta_and_further_zones_share_runs_and_keep_their_spectra():
    """Two unlike sites in a tilted field have no mirror, and Sy interferes with Sx and Sz."""
    model = ts.Model(L.tile(L.UnitCell([[2.0]], [0, 0.7]), np.inf), SPIN)
    for site, (J, hx, hz) in enumerate([(0.3, 1.0, 0.5), (-0.1, -0.4, 1.5)]):
        model.add(J, ("Sx", site), ("Sz", site + 1))
        model.add(hx, ("Sx", site))
        model.add(hz, ("Sz", site))
    state, names = ts.ground_state(model, 4), ("Sx", "Sy", "Sz")
    momenta = np.array([0.4, -0.4, 0.4 + np.pi, -0.4 - 3 * np.pi])
    rows = np.random.default_rng(0).normal(size=(4, 1, 2, 3, 2)) @ [1, 1j]
    sums = [[(names, row, [[k]])] for row, k in zip(rows, momenta, strict=True)]
    together = ts.spectral_sums(state, sums, 40)
    for found, (row,), k in zip(together, rows, momenta, strict=True):
        terms = [(row[j, n], ((name, j),)) for j in range(2) for n, name in enumerate(names)]
        alone = ts.spectrum(state, with_phase(from_terms(terms), 2 * k), steps=40)
        assert_near(found.broaden(ENERGY, SIGMA), alone.broaden(ENERGY, SIGMA), 1e-4)


def test_a_ladder_of_weakly_coupled_dimers_to_first_order():
    model, leg = ts.Model(ts.Cylinder(np.inf, 2), SPIN), 0.02
    ts.models.add_exchange(model, 1.0, [(0, 1)])
    ts.models.add_exchange(model, leg, [(0, 2), (1, 3)])
    k = np.array([0.3, -2.0, 9.0])
    result = ts.neutron.cross_section(ts.ground_state(model), [(x, np.pi, 1) for x in k])
    poles = [(s.frequencies[s.weights.argmax()], s.weights.max() / 4) for s in result]
    expected = 1 + leg * np.outer(np.cos(k), [1, -1])
    np.testing.assert_allclose(poles, expected, atol=2 * leg**2)
