"""Spectra that a symmetry gives must be those that are computed without it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support import infinite
from support.curves import wave
from support.diagonalisation import TIMES, Exact, gaussian_error, site_sum
from tanspec._cli.main import main
from tanspec._model.images import has_inversion, particle_hole
from tanspec._states.excitations import TangentSectors

models = ts.models


def with_term(model, *term, **options):
    model.add(*term, **options)
    return model


def spinless(length, V):
    model = ts.Model(ts.Chain(length), ts.sites.Fermion())
    for i in range(length - 1):
        model.add(-1, ("Cdag", i), ("C", i + 1), hc=True)
        model.add(V, ("N", i), ("N", i + 1))
        model.add(-V / 2, ("N", i))
        model.add(-V / 2, ("N", i + 1))
    return model


@pytest.fixture
def work(monkeypatch):
    """The entries of all vectors that H has been applied to."""
    counted, apply = [0], TangentSectors.apply

    def counting(self, rows, out):
        counted[0] += rows.size
        return apply(self, rows, out)

    monkeypatch.setattr(TangentSectors, "apply", counting)
    return counted


@pytest.mark.parametrize(
    ("model", "is_even", "shift"),
    [
        (models.hubbard(ts.Cylinder(3, 4), U=5.0), True, 5.0),
        (models.hubbard(ts.Cylinder(2, 3), U=5.0), True, None),
        (models.hubbard(ts.Chain(4), U=5.0, tp=0.2), True, None),
        (models.hubbard(ts.Chain(4), U=5.0, tn=0.2), True, None),
        (with_term(models.hubbard(ts.Chain(4), U=5.0), 1e-6, ("N", 3)), False, None),
        (with_term(models.hubbard(ts.Chain(3), U=2.0), 0.1, ("Sz", 1)), True, None),
        (spinless(5, 1.5), True, 0.0),
        (models.heisenberg(ts.Chain(4)), True, None),
    ],
)
def test_the_symmetries_of_a_model(model, is_even, shift):
    assert has_inversion(model) == is_even
    found = particle_hole(model)
    assert (found and found.shift) == (None if shift is None else pytest.approx(shift, abs=1e-12))


@pytest.mark.parametrize(
    ("model", "sector"),
    [
        (models.hubbard(ts.Chain(6), U=4.0), None),
        (models.hubbard(ts.Chain(6), U=4.0), {"N": 4}),
        (models.hubbard(ts.Chain(5), U=4.0), {"N": 5, "Sz": 0.5}),
        (models.hubbard(ts.Chain(4), U=4.0, tp=0.3), None),
        (with_term(models.hubbard(ts.Chain(4), U=4.0), 0.5, ("N", 0)), {"N": 4}),
        (spinless(8, 1.5), None),
    ],
)
def test_a_greens_map_is_the_same_with_or_without_the_symmetries(model, sector):
    state, momenta = ts.ground_state(model, 64, sector), [0.0, 0.7, np.pi - 0.7, -0.7, np.pi]
    plain, mirrored = (ts.greens_map(state, momenta, 30, 1.0, images=i) for i in (False, True))
    for first, second in zip(plain, mirrored, strict=True):
        for part in ("addition", "removal"):
            expected, found = getattr(first, part), getattr(second, part)
            assert found.k == expected.k
            assert_allclose(found.in_time(TIMES), expected.in_time(TIMES), atol=1e-7)
            assert_allclose(found.after(1).frequencies, expected.after(1).frequencies, atol=1e-7)
        assert_allclose(second.error_band([-3, 3], 0.3), first.error_band([-3, 3], 0.3), atol=1e-4)


def test_each_symmetry_halves_the_work_where_truncation_bites(work):
    state = ts.ground_state(models.hubbard(ts.Chain(12), U=4.0), 48)
    found, costs = [], []
    for images in (False, True):
        work[0] = 0
        found.append(ts.greens_function(state, np.pi / 2, 40, 2.0, images=images))
        costs.append(work[0])
    assert costs[1] < 0.3 * costs[0]
    exact = found[0].poles.frequencies, found[0].poles.weights
    assert 0 < gaussian_error(found[1].poles, exact, 0.3) < found[1].estimated_error(0.3)


def test_the_images_of_a_truncated_state_keep_the_sum_rule():
    state = ts.ground_state(models.hubbard(ts.Chain(12), U=4.0), 24)
    plain, mirrored = (ts.greens_function(state, 1.0, 8, 2.0, images=i) for i in (False, True))
    assert not np.allclose(mirrored.removal.frequencies, plain.removal.frequencies, 0, 1e-7)
    for steps in (2, 8):
        weights = (
            part.after(steps).weights.sum() for part in (mirrored.addition, mirrored.removal)
        )
        assert sum(weights) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("cuts", [[0], [0, np.pi]])
def test_an_image_on_another_cut_stays_out_of_the_block(cuts, monkeypatch):
    state, widths = ts.ground_state(models.hubbard(ts.Cylinder(3, 2), U=4.0), 64), []
    momenta, apply = (
        [(kx, ky) for ky in cuts for kx in np.linspace(0, np.pi, 6)],
        TangentSectors.apply,
    )
    plain = ts.greens_map(state, momenta, 3, 2.0)
    monkeypatch.setattr(TangentSectors, "apply", lambda *a: widths.append(len(a[1])) or apply(*a))
    mirrored = ts.greens_map(state, momenta, 3, 2.0, images=True)
    assert max(widths) == 3
    assert sum(widths) <= 3 * (6 + 2 * 4)  # the checks, and two runs
    assert_allclose(mirrored.xi, plain.xi, atol=1e-7)


def test_a_state_that_breaks_the_symmetry_gets_no_image():
    """Each end of this chain binds the one particle, and the start decides which."""
    model = ts.Model(ts.Chain(16), ts.sites.Fermion())
    for i in range(15):
        model.add(-0.1, ("Cdag", i), ("C", i + 1), hc=True)
    for end in (0, 15):
        model.add(-1.0, ("N", end))
    state = ts.ground_state(model, 1, {"N": 1}, checks=False)
    assert np.ptp(state.expectation("N")[[0, -1]]) > 0.9
    plain, mirrored = (ts.spectrum(state, "C", 1.0, 5, images=i) for i in (False, True))
    assert mirrored == plain


def test_the_sections_of_a_job_mirror_each_other(tmp_path, work):
    job = """
        lattice = { kind = "chain", length = 4 }
        model = { name = "hubbard", U = 6 }
        greens_function = [
            { k = ["0", "pi/3"], steps = 20, mu = 3, images = IMAGES },
            { k = ["pi", "2*pi/3"], steps = 20, mu = 3, images = IMAGES },
        ]
    """
    curves, costs = [], []
    for images in ("false", "true"):
        (tmp_path / "job.toml").write_text(job.replace("IMAGES", images))
        work[0] = 0
        main(["run", str(tmp_path / "job.toml"), "-o", str(tmp_path / f"{images}.h5")])
        costs.append(work[0])
        maps = ts.load(tmp_path / f"{images}.h5").maps
        curves.append([m.spectral_function(np.linspace(-8, 8, 33), 0.5, 0) for m in maps])
    assert_allclose(*curves, atol=1e-7)
    assert costs[1] < 0.5 * costs[0]


def test_an_image_keeps_no_basis():
    state = ts.ground_state(models.heisenberg(ts.Chain(4)))
    with pytest.raises(ValueError, match="leave out keep_basis"):
        ts.spectrum(state, "Sz", 1.0, images=True, keep_basis=True)


def two_by_two(exact, model, k, z):
    """Sigma of a plane wave on an open chain, from its exact G with the mode into which it hops."""
    hopping, mode = ts.models.hopping_matrix(model)[0], wave(len(model.sites), k)
    other = hopping @ mode - np.vdot(mode, hopping @ mode) * mode
    modes = np.linalg.qr(np.column_stack([mode, other]))[0]

    def element(mode):
        added = exact.poles(site_sum(model.sites, "Cdag_up", mode))
        removed = exact.poles(site_sum(model.sites, "C_up", mode.conj()))
        return added[1] @ (1 / (z - added[0])) + removed[1] @ (1 / (z + removed[0]))

    first, second = modes.T
    units = np.array([1, 1j, -1, -1j])
    mixed = np.array([element(first + unit * second) for unit in units]) / 4
    green = [[element(first), mixed @ units.conj()], [mixed @ units, element(second)]]
    return (z - np.vdot(first, hopping @ first) - np.linalg.inv(green)[0, 0]).item()


@pytest.mark.parametrize(
    ("model", "filling", "count"),
    [
        (models.hubbard(ts.Chain(6), U=4.0), 6, 4),
        (models.hubbard(ts.Chain(6), U=4.0), 4, 4),
        (with_term(models.hubbard(ts.Chain(6), U=4.0), 0.3, ("Sz", 0), ("Sz", 1)), 6, 2),
    ],
    ids=["both", "inversion", "holes"],
)
def test_a_refinement_takes_them_by_default_also_for_a_self_energy(model, filling, count, caplog):
    state, momenta = ts.ground_state(model, 48, {"N": filling, "Sz": 0}), [0.7, np.pi - 0.7]
    with caplog.at_level("INFO", "tanspec"):
        found = ts.greens_map(state, momenta, mu=0.0, tolerance=1e-4)
    assert f"{count} of 4 spectra come from a symmetry" in caplog.text
    exact, z = Exact(model, {"N": filling, "Sz": 0}), 1.5 + 1j
    for k, green in zip(momenta, found, strict=True):
        assert green.self_energy(z) == pytest.approx(two_by_two(exact, model, k, z), abs=2e-3)
        assert green.poles.weights.sum() == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize(
    ("lattice", "terms", "turn"),
    [
        (infinite.CHAIN, {}, -1),
        (ts.Cylinder(np.inf, 4), {}, -1),
        (infinite.CHAIN.enlarged(2), {}, 1),
        (ts.Cylinder(np.inf, 3), {}, None),
        (infinite.CHAIN, {"tp": 0.2}, None),
    ],
)
def test_the_particles_and_holes_of_an_infinite_lattice(lattice, terms, turn):
    found = particle_hole(models.hubbard(lattice, U=3.0, **terms))
    assert (found and (found.turn, found.shift)) == (turn and (turn, pytest.approx(3.0)))


def test_an_infinite_chain_removes_at_k_what_it_adds_at_pi_minus_k():
    state = ts.ground_state(models.hubbard(infinite.CHAIN, U=6.0))
    momenta, omega = [0.7, np.pi - 0.7, -0.7], np.linspace(-8, 8, 161)
    plain, mirrored = (ts.greens_map(state, momenta, images=each) for each in (False, None))
    assert_allclose(mirrored[0].removal.frequencies + 6, mirrored[1].addition.frequencies)
    expected = plain.spectral_function(omega)
    assert_allclose(mirrored.spectral_function(omega), expected, atol=0.01 * expected.max())
    assert [green.removal.origin.phase for green in mirrored] == [-k for k in momenta]


def test_the_symmetry_gives_the_middle_of_the_gap():
    model = models.hubbard(ts.Chain(4), U=4.0)
    for site in range(4):
        model.add(0.3, ("N", site))
    below, above = (Exact(model, {"N": count, "Sz": 0.5}).energy for count in (3, 5))
    green = ts.greens_function(ts.ground_state(model, sector={"N": 4}), 1.0)
    assert green.mu == pytest.approx((above - below) / 2, abs=1e-12)


def test_an_order_that_shows_at_one_momentum_alone_is_found():
    model = models.xxz(ts.Chain(24), Jz=8.0)
    state = ts.ground_state(model, start=["up", "down"] * 12)
    momenta = np.pi * np.arange(1, 8) / 12
    plain, mirrored = (ts.spectral_map(state, "Sp", momenta, images=i) for i in (False, None))
    omega = np.linspace(0, 12, 121)
    assert_allclose(mirrored.broaden(omega), plain.broaden(omega), atol=2e-3)
