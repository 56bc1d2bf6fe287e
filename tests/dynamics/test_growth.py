"""What `resolution=` and `errors=` promise on truncated states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import Exact, gaussian_error, plane_wave
from tanspec._states import ground

LEAN = ts.Resources(store_basis=False)


def test_a_greens_function_rests_on_one_grown_state(tmp_path, monkeypatch):
    model, sizes, search = ts.models.hubbard(ts.Chain(6), U=4.0, tn=0.3), [], ground.search

    def recording(model, bond_dim, sector, *arguments, **options):
        sizes.append((bond_dim, sector and sector["N"]))
        return search(model, bond_dim, sector, *arguments, **options)

    state = ts.ground_state(model, 4)
    monkeypatch.setattr(ground, "search", recording)
    green = ts.greens_function(state, 1.0, resolution=0.3)
    size = green.addition.accuracy.state_bond_dim
    assert green.removal.accuracy.state_bond_dim == size > 4
    assert len(set(sizes)) == len(sizes)
    assert [pair for pair in sizes if pair[1]] == [(size, 7), (size, 5)]
    assert green.poles.weights.sum() == pytest.approx(1, abs=1e-10)
    above, below = (Exact(model, {"N": n, "S": 0.5}).energy for n in (7, 5))
    assert green.mu == pytest.approx((above - below) / 2, abs=1e-4)

    ts.save(tmp_path / "state.h5", state)
    monkeypatch.delattr(ground, "search")
    for holder in (state, ts.load(tmp_path / "state.h5").ground_state):
        grown = holder.grown(size)
        assert grown.energy == pytest.approx(Exact(model, {"N": 6, "S": 0}).energy, abs=1e-3)
        assert ts.greens_function(grown, 1.0, 0).mu == green.mu


def test_the_estimate_of_a_matrix_holds_at_every_momentum():
    model = ts.models.heisenberg(ts.Chain(12))
    state, exact = ts.ground_state(model, 4), Exact(model, {"S": 0})
    matrix = ts.spectral_matrix(state, "Sz", resolution=0.2, tolerance=0.05)
    for k in (0.05, 0.3, 1.0, 2.0, np.pi):
        found = matrix.at(k)
        error = gaussian_error(found, exact.poles(plane_wave(model.sites, "Sz", k)), 0.2)
        assert error <= 2 * found.accuracy.error + 1e-9 <= 0.1


def test_a_second_pass_gives_the_errors_of_a_stored_basis():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(24)), 8)
    for compute in (
        lambda **options: ts.spectrum(state, "Sz", 2.0, 40, errors=True, **options),
        lambda **options: ts.spectral_matrix(state, "Sz", 6, sites=[3, 9], errors=True, **options),
    ):
        stored, lean = compute(), compute(resources=LEAN)
        assert stored.errors.min() > 1e-4
        assert_allclose(lean.errors, stored.errors, rtol=1e-4)


def test_the_copies_of_a_pole_are_gathered_into_one_with_its_error():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(12)), 4)
    stored, lean = (
        ts.spectrum(state, "Sz", np.pi, 400, errors=True, resources=r) for r in (None, LEAN)
    )
    main = stored.weights.argmax()
    copies = np.abs(lean.frequencies - stored.frequencies[main]) < 1e-9
    assert_allclose(lean.weights[copies], [stored.weights[main]])
    assert_allclose(lean.errors[copies], stored.errors[main], rtol=1e-4)


def test_adapting_says_when_it_runs_out_of_steps():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(40)), 8)
    with pytest.warns(ts.PhysicsWarning, match="limit of 120 steps.*not t_max = 2e"):
        ts.spectrum(state, "Sz", 2.0, 5, expand=2, t_max=2000)
