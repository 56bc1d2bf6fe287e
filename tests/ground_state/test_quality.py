"""Too small a bond dimension: the warning, a target, the extrapolation, and other orders."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.bethe import open_heisenberg
from support.diagonalisation import NO_STRAY_WARNINGS, Exact, operator_of
from support.hard_models import distant_dimers, star
from support.random_models import KINDS, random_model, random_products

pytestmark = NO_STRAY_WARNINGS
HEISENBERG_32 = open_heisenberg(32)


def test_distant_dimers_need_another_order():
    with pytest.warns(ts.PhysicsWarning, match="far too small"):
        assert ts.ground_state(distant_dimers(), 32, order=range(20)).energy > -7
    state = ts.ground_state(distant_dimers(), 8, order="auto")
    assert state.energy == pytest.approx(-10, abs=1e-10)
    assert_allclose(state.correlation("Cdag", "C"), np.tile(np.eye(10), (2, 2)) / 2, atol=1e-8)


@pytest.mark.slow
def test_a_star_is_right_in_a_mended_order_and_warns_in_its_own():
    model, exact = star()
    assert exact == pytest.approx(-4.67473659, abs=1e-8)
    with pytest.warns(ts.PhysicsWarning, match="crept"):
        ts.ground_state(model, 96, order=range(len(model.sites)))
    assert ts.ground_state(model, 96).energy == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("name", ["electrons-doublet", "fermions-parity", "all-kinds"])
def test_the_order_is_invisible(name, tmp_path):
    model, sector = random_model(name, is_complex=True), KINDS[name].sector
    order = np.random.default_rng(2).permutation(len(model.sites)).tolist()
    ts.save(tmp_path / "state.h5", ts.ground_state(model, 64, sector, order=order))
    state, exact = ts.load(tmp_path / "state.h5").ground_state, Exact(model, sector)
    assert state.order == order != sorted(order)
    assert state.energy == pytest.approx(exact.energy, abs=1e-10)
    terms = random_products(model.sites)
    exact.assert_spectrum(ts.spectrum(state, operator_of(terms), steps=80), terms, 1e-6)
    density = exact.expectation([(1, (("N", 2),))]).real
    assert state.expectation("N")[2] == pytest.approx(density, abs=1e-7)
    assert state.grown(80).order == order
    with pytest.raises(ValueError, match="another order"):
        ts.interop.to_arrays(state)


def test_a_target_takes_the_place_of_a_size():
    model = ts.models.heisenberg(ts.Chain(32))
    loose, tight = (ts.ground_state(model, target_variance=target) for target in (1e-4, 1e-9))
    assert tight.variance <= 1e-9 < loose.variance <= 1e-4
    assert max(loose.bond_dims) < max(tight.bond_dims) < 256
    with pytest.raises(ts.NotConverged, match="e-14 is out of reach") as caught:
        ts.ground_state(model, 20, target_variance=1e-14)
    assert max(caught.value.result.bond_dims) == 20


@pytest.mark.parametrize(("symmetry", "bond_dim"), [("SU2", 8), ("U1", 20)])
def test_the_extrapolation_is_closer_and_its_error_holds(symmetry, bond_dim):
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(32), symmetry=symmetry), bond_dim)
    energy, error = state.extrapolated_energy()
    assert abs(energy - HEISENBERG_32) < error < 2 * (state.energy - HEISENBERG_32)
    assert abs(energy - HEISENBERG_32) < 0.6 * (state.energy - HEISENBERG_32)


def test_an_exact_state_needs_no_extrapolation():
    energy, error = ts.ground_state(ts.models.heisenberg(ts.Chain(2))).extrapolated_energy()
    assert abs(energy + 0.75) < error < 1e-12


@pytest.mark.parametrize(
    "options",
    [{"order": [0, 1, 1, 2]}, {"order": "best"}, {"target_variance": 0}, {"checks": "no"}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ts.ground_state(ts.models.heisenberg(ts.Chain(4)), **options)
