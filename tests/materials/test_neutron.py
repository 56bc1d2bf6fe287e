"""Neutron spectra against exact diagonalisation, and against spin waves in closed form."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, TIMES, Exact
from tanspec import lattices, models, neutron
from tanspec._dynamics.tasks import Task

pytestmark = NO_STRAY_WARNINGS
RNG = np.random.default_rng(5)
Q = np.vstack([RNG.normal(size=(9, 3)), np.zeros(3)])
G_BY_SITE = 2 * np.eye(3) + 0.3 * RNG.normal(size=(6, 3, 3))
OMEGA = np.linspace(-1, 6, 71)


class Oracle:
    """The formula of the cross section, on all eigenstates."""

    def __init__(self, state):
        self.exact, self.lattice = Exact(state.model, state.sector), state.model.lattice
        self.levels, vectors = np.linalg.eigh(self.exact.hamiltonian.toarray())
        members, sites = self.exact.members, range(len(self.lattice))
        sources = np.array(
            [[self.exact.applied([(1, ((f"S{a}", j),))]) for a in "xyz"] for j in sites]
        )
        self.elastic = members.conj().T @ sources
        self.amplitudes = vectors.conj().T @ (sources - members @ self.elastic)

    def tensor(self, q, g, f=1.0, elastic=False):
        """[level, a, b]"""
        n, dimension = self.lattice.positions.shape
        wave = f * np.exp(1j * self.lattice.positions @ q[:dimension]) / np.sqrt(n)
        tensors = np.broadcast_to(g * np.eye(3) if np.ndim(g) == 0 else g, (n, 3, 3))
        moment = np.einsum(
            "j,jab,jbpm->apm", wave, tensors, self.elastic if elastic else self.amplitudes
        )
        return np.einsum("apm,bpm->pab", moment.conj(), moment)

    def weights(self, q, g, f=1.0, elastic=False):
        projector = np.eye(3) - np.outer(q, q) / (q @ q) if q.any() else np.eye(3) * 2 / 3
        return np.einsum("ab,pab->p", projector, self.tensor(q, g, f, elastic)).real

    def in_time(self, weights):
        return np.exp(-1j * np.outer(TIMES, self.levels - self.exact.energy)) @ weights

    def broadened(self, weights, sigma):
        poles = self.levels - self.exact.energy
        shapes = np.exp(-0.5 * ((OMEGA[:, None] - poles) / sigma(poles)) ** 2) / sigma(poles)
        return np.tensordot(shapes, weights, 1) / np.sqrt(2 * np.pi)


@pytest.fixture(scope="module", params=["singlet", "doublet", "U1", "real", "complex"])
def solved(request):
    lattice = lattices.zigzag(3, spacing=2.5)
    if request.param == "doublet":
        lattice = ts.Lattice(lattice.positions[:5], [(i, i + 1) for i in range(4)])
    model = ts.Model(lattice, ts.sites.Spin(0.5))
    models.add_exchange(model, 1.0)
    if request.param == "U1":
        models.add_exchange(model, (0, 0, 0.3), "leg", D=(0, 0, 0.4))
        models.add_field(model, (0, 0, -12))
    elif request.param in ("real", "complex"):
        models.add_exchange(
            model, (0.1, 0, 0.5), "leg", D=(0.3 * (request.param == "complex"), 0.2, 0)
        )
        models.add_field(model, (3, 0, 2))
    state = ts.ground_state(model, 16, {"Sz": 1} if request.param == "U1" else None)
    return state, Oracle(state)


@pytest.mark.parametrize("count", [1, 10], ids=["single runs", "a matrix"])
def test_the_cross_section_and_its_integral(solved, count):
    state, oracle = solved
    size = len(state.model.lattice)
    ions = [lambda q: np.exp(-q), (0.5, 10, 0.4, 3, 0.1, 1, 0)] * 3
    for g, ion in ((2.0, None), (G_BY_SITE[0], ions[0]), (G_BY_SITE[:size], ions[:size])):
        result = neutron.cross_section(state, Q[:count], g, ion, steps=64)
        totals = neutron.static(state, Q[:count], g, ion)
        for q, spectrum, total in zip(Q, result, totals, strict=False):
            s2 = q @ q / (4 * np.pi) ** 2
            both = [
                np.exp(-np.linalg.norm(q)),
                0.5 * np.exp(-10 * s2) + 0.4 * np.exp(-3 * s2) + 0.1 * np.exp(-s2),
            ]
            f = 1.0 if ion is None else both[0] if callable(ion) else np.array(both * 3)[:size]
            weights, elastic = oracle.weights(q, g, f), oracle.weights(q, g, f, True).sum()
            assert_allclose(spectrum.in_time(TIMES), oracle.in_time(weights), atol=1e-7)
            assert (spectrum.elastic_weight, spectrum.k) == (
                pytest.approx(elastic, abs=1e-8),
                tuple(q),
            )
            assert total == pytest.approx(weights.sum() + elastic, abs=1e-8)


def test_the_tensor_its_chiral_part_and_a_width_that_varies(solved):
    state, oracle = solved

    def sigma(energy):
        return 0.2 + 0.05 * np.abs(energy)

    tensor = neutron.tensor(state, Q[:2], steps=64)
    for q, values, chiral in zip(
        Q, tensor.broaden(OMEGA, sigma), tensor.chiral(OMEGA, sigma), strict=False
    ):
        expected = oracle.broadened(oracle.tensor(q, 1.0), sigma)
        assert_allclose(values, expected, atol=1e-7)
        levi_civita = np.cross(q / np.linalg.norm(q), np.eye(3))
        assert_allclose(chiral, 1j * np.einsum("ab,wab->w", levi_civita, expected), atol=1e-7)


def test_powder_and_domain_averages(solved):
    state, oracle = solved
    g = G_BY_SITE[0]
    cosines, shares = np.polynomial.legendre.leggauss(12)
    weights = sum(
        share / 48 * oracle.weights(0.9 * np.array([s * np.cos(a), s * np.sin(a), c]), g)
        for c, s, share in zip(cosines, np.sqrt(1 - cosines**2), shares, strict=True)
        for a in np.arange(24) * np.pi / 12
    )
    powder = neutron.powder(state, [0, 0.9], g, steps=64)
    assert_allclose(powder[1].in_time(TIMES), oracle.in_time(weights), atol=1e-7)
    assert_allclose(powder[0].in_time(TIMES), oracle.in_time(oracle.weights(Q[-1], g)), atol=1e-7)
    turn = Rotation.from_rotvec([0.3, -1.0, 0.5]).as_matrix()
    twins = neutron.cross_section(
        state, Q[0], g, steps=64, domains=[np.eye(3), turn], populations=[3, 1]
    )
    weights = 0.75 * oracle.weights(Q[0], g) + 0.25 * oracle.weights(turn.T @ Q[0], g)
    assert_allclose(twins[0].in_time(TIMES), oracle.in_time(weights), atol=1e-7)


@pytest.fixture(scope="module")
def polarised():
    """A ring in a strong field, where a magnon costs h + J (cos q - 1) + D sin q."""
    model = ts.Model(lattices.tile(lattices.UnitCell([[3.0]]), 8, True), ts.sites.Spin(0.5))
    models.add_exchange(model, 0.4, D=(0, 0, 0.15))
    models.add_field(model, (0, 0, -10))
    return ts.ground_state(model, 4, {"Sz": 4})


def test_spin_waves_tell_the_sign_of_q(polarised):
    # (S_i x S_j)_z = i (Sp_i Sm_j - Sm_i Sp_j) / 2 takes exp(i q r) to sin(q) times itself.
    phases = 2 * np.pi * np.arange(-3, 4) / 8
    q = np.column_stack([phases / 3, 0 * phases, 0.5 + 0 * phases])
    energies = 20 * 0.057883818 + 0.4 * (np.cos(phases) - 1) + 0.15 * np.sin(phases)
    result = neutron.cross_section(polarised, q)
    assert_allclose([s.frequencies for s in result], energies[:, None], atol=1e-7)
    along = q[:, 2] / np.linalg.norm(q, axis=1)
    assert_allclose([s.weights.sum() for s in result], 1 + along**2, atol=1e-9)
    chiral = neutron.tensor(polarised, q).chiral(np.linspace(-1, 3, 401), 0.05)
    assert_allclose(chiral.sum(axis=1) * 0.01, -0.5 * along, atol=1e-9)
    inside = (energies > 0.6) & (energies < 1.0)
    assert_allclose(
        neutron.energy_slice(result, 0.6, 1.0, 1e-3), inside * (1 + along**2) / 0.4, atol=1e-9
    )


@pytest.mark.parametrize("call", [neutron.cross_section, neutron.tensor, neutron.static])
def test_a_forbidden_momentum_is_refused(polarised, call):
    with pytest.raises(ValueError, match=r"1 of 2 momenta are not allowed.* 0\.3 is 0\.261799"):
        call(polarised, [(0.3, 0, 0), (np.pi / 12, 0, 0)])


def test_typed_digits_and_powders_take_the_nearest_allowed_phase(polarised):
    typed, exact = neutron.cross_section(polarised, [(0.262, 0, 0), (np.pi / 12, 0, 0)], steps=8)
    assert_allclose(typed.frequencies, exact.frequencies)
    average = neutron.powder(polarised, 0.1)[0]  # too short to reach another allowed momentum
    assert_allclose([*average.frequencies, *average.weights], [1.15767636, 4 / 3], atol=1e-7)


def test_a_dense_map_of_a_cylinder_takes_one_small_block_for_each_cut(monkeypatch):
    lattice = lattices.triangular(2, 4)
    model = models.heisenberg(lattice)
    models.add_exchange(model, 0.3, "x")
    state, sources, run = ts.ground_state(model, 16), [], Task.run
    monkeypatch.setattr(
        Task, "run", lambda task, *a: sources.append(len(task.operators)) or run(task, *a)
    )
    q = neutron.grid(lattice, (1, 0), (0, 1), np.linspace(0, 2, 15), np.arange(-4, 4) / 4)
    result, oracle = neutron.cross_section(state, q, steps=40), Oracle(state)
    assert sorted(sources) == [2, 2, 4]
    for point, spectrum in zip(q.reshape(-1, 3)[::7], result[::7], strict=True):
        assert_allclose(
            spectrum.in_time(TIMES), oracle.in_time(oracle.weights(point, 2.0)), atol=1e-7
        )
    assert neutron.static(state, q).shape == (15, 8)


@pytest.mark.parametrize("count", [1, 12], ids=["single runs", "a matrix"])
def test_error_estimates_carry_through(count, tmp_path):
    pytest.importorskip("xarray")
    model = models.xxz(ts.Chain(8), Jz=0.5)
    state, q = ts.ground_state(model, 16), np.outer(np.linspace(2, 3, count), [1, 0, 0.5])
    oracle = Oracle(state)
    exact = oracle.broadened(oracle.weights(q[0], 2.0), lambda _: 0.1)
    rough, fine = (neutron.cross_section(state, q, steps=n) for n in (2 if count == 1 else 1, 40))
    with pytest.warns(ts.PhysicsWarning, match="raise steps"):
        table = neutron.to_xarray(rough, OMEGA, 0.1)
    error = np.abs(table.intensity[0] - exact).max() / exact.max()
    assert 0.01 < error < 2 * table.estimated_error[0]
    assert fine.estimated_error(0.1) < 1e-6
    assert_allclose(neutron.to_xarray(fine, OMEGA, 0.1).intensity[0], exact, atol=1e-7)
    assert_allclose([table.qx, table.qy, table.qz], q.T)
    ts.save(tmp_path / "map.h5", rough)
    assert ts.load(tmp_path / "map.h5").maps[0].estimated_error(0.1) == rough.estimated_error(0.1)


def test_the_tensor_as_labelled_arrays_in_a_file(polarised, tmp_path):
    xarray = pytest.importorskip("xarray")
    tensor = neutron.tensor(polarised, [(0, 0, 1)])
    neutron.to_xarray(tensor, OMEGA, 0.2).to_netcdf(tmp_path / "tensor.nc")
    table = xarray.load_dataset(tmp_path / "tensor.nc")
    assert_allclose(table.S_real + 1j * table.S_imag, tensor.broaden(OMEGA, 0.2))
    assert_allclose(table.chiral, -2 * table.S_imag.sel(a="x", b="y"))
    assert table.chiral.sum() * 0.1 == pytest.approx(-0.5)
    assert table.estimated_error.max() == tensor.estimated_error(0.2) < 1e-6


def test_degenerate_states_are_averaged():
    """Two Ising-like spins have both moments up, or both down."""
    model = models.xxz(ts.Chain(2), J=0.3, Jz=-1.0)
    single, both = (
        ts.ground_state(model, 2, {"Sz": 1}),
        ts.ground_state(model, 2, "lowest", average=True),
    )
    chiral = [neutron.tensor(s, [(0, 0, 1)]).chiral(OMEGA, 0.2).sum() * 0.1 for s in (single, both)]
    assert_allclose(chiral, [-0.5, 0], atol=1e-8)
    assert_allclose(neutron.static(both, Q), neutron.static(single, Q))


def test_paths_in_reciprocal_lattice_units():
    chain = lattices.tile(lattices.UnitCell(np.diag([4.0, 5.0, 2.0])), [1, 1, 6])
    path = neutron.path(chain, ["Gamma", (0, 0, 0.5), (1, 0, 0.5)])
    assert (len(path), list(path.ticks.values())) == (101, ["Γ", "(0, 0, 0.5)", "(1, 0, 0.5)"])
    assert_allclose(path.momenta[[50, 100]], [[0, 0, np.pi / 2], [np.pi / 2, 0, np.pi / 2]])
    assert len(neutron.path(lattices.kagome(2, 4), [(0, 0), (0, 1)])) == 5


def test_the_static_weight_of_a_long_chain():
    """The AKLT state has <Sz_0 Sz_r> = (4/3) (-1/3)^r, so S^zz(pi) = 2. Its two ends cancel."""
    model = ts.Model(ts.Chain(60), ts.sites.Spin(1))
    models.add_exchange(model, 1.0)
    for i, a, b in product(range(59), "xyz", "xyz"):
        model.add(1 / 3, (f"S{a}", i), (f"S{b}", i), (f"S{a}", i + 1), (f"S{b}", i + 1))
    state = ts.ground_state(model, 4, {"S": 0}, checks=False)
    assert neutron.static(state, (np.pi, 0, 0), g=1) == pytest.approx(2 * 2, rel=1e-6)


@pytest.mark.parametrize(
    "lattice", [ts.Chain(2), lattices.kagome(1, 1), lattices.tile(lattices.UnitCell([[0.39]]), 2)]
)
def test_a_tabulated_form_factor_needs_angstroms(lattice):
    state = ts.ground_state(models.heisenberg(lattice), 4, checks=False)
    with pytest.raises(ValueError, match="positions in Å"):
        neutron.static(state, (0, 0, 1), ion="Cu2+")


def test_a_coarse_grid_gets_a_warning():
    state = ts.ground_state(models.heisenberg(ts.Chain(2)), 2)
    with pytest.warns(ts.PhysicsWarning, match="too coarse"):
        neutron.broaden(neutron.cross_section(state, Q[0]), OMEGA, [(0, 0.5), (1, 0.01)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: neutron.cross_section(s, [0.0, 1.0]), "three components"),
        (lambda s: neutron.cross_section(s, np.zeros((0, 3))), "number of momenta"),
        (lambda s: neutron.cross_section(s, [0, 0, 1], g=[1, 2]), "g must be"),
        (lambda s: neutron.cross_section(s, [0, 0, 1], ion="Cu"), "its charge"),
        (lambda s: neutron.cross_section(s, [0, 0, 1], ion=[1] * 7), "is 4"),
        (lambda s: neutron.cross_section(s, [0, 0, 1], ion=[np.cos] * 2), "8 sites"),
        (lambda s: neutron.cross_section(s, [0, 0, 1], keep_basis=True), "keep_basis"),
        (lambda s: neutron.cross_section(s, [0, 0, 1], domains=[2 * np.eye(3)]), "orthogonal"),
        (lambda s: neutron.static(s, [0, 0, 1], populations=[1, 2]), "each domain"),
        (lambda s: neutron.powder(s, [-1]), "negative"),
        (lambda s: neutron.powder(s, [1e6]), "too many directions"),
        (lambda s: neutron.path(s.model.lattice, [(0, 0, 0)]), "1 vector"),
        (lambda s: neutron.broaden(neutron.powder(s, 1), OMEGA, lambda e: 0 * e), "positive"),
        (lambda s: neutron.Tensor([neutron.powder(s, 1)] * 9), "nine maps"),
    ],
)
def test_bad_input_is_refused(polarised, call, message):
    with pytest.raises(ValueError, match=message):
        call(polarised)
