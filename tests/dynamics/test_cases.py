"""Small spectra of the kinds that trip matrix product codes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, Exact, operator_of, plane_wave

pytestmark = NO_STRAY_WARNINGS


@pytest.mark.parametrize("symmetry", ["SU2", "U1", "none"])
def test_a_dimer_has_one_pole(symmetry):
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(2), symmetry=symmetry))
    result = ts.spectrum(state, "Sz", coefficients=[1, 0], errors=True)
    assert_allclose([result.frequencies, result.weights], [[1], [0.25]])
    assert_allclose([result.errors, result.residuals], 0, atol=1e-9)
    assert result.steps == 0


@pytest.mark.parametrize("symmetry", ["SU2", "U1", "none"])
@pytest.mark.parametrize("options", [{"errors": True}, {"expand": 4}])
def test_the_total_spin_of_a_singlet_has_an_empty_spectrum(symmetry, options):
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(8), symmetry=symmetry))
    result = ts.spectrum(state, "Sz", k=0, **options)
    assert len(result.frequencies) == 0
    assert result.elastic_weight < 1e-18
    assert not result.broaden(np.linspace(0, 2, 5), sigma=0.1).any()
    assert not result.in_time([0.0, 1.0]).any()


def test_a_polarised_ferromagnet():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(16), J=-1), 32, {"Sz": 8})
    longitudinal = ts.spectrum(state, "Sz", k=0.3)
    assert len(longitudinal.frequencies) == 0
    assert longitudinal.elastic_weight == pytest.approx(
        abs(np.exp(0.3j * np.arange(16)).sum()) ** 2 / 64
    )
    assert len(ts.spectrum(state, "Sp", k=0.3).frequencies) == 0
    magnons = ts.spectrum(state, "Sm", coefficients=np.eye(16)[0])
    q = np.pi * np.arange(16) / 16
    assert_allclose(magnons.frequencies, 1 - np.cos(q), atol=1e-10)
    assert_allclose(magnons.weights, np.where(q, 2, 1) * np.cos(q / 2) ** 2 / 16, atol=1e-10)


def test_the_ferromagnetic_multiplet_is_averaged():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(16), J=-1), 8, {"S": 8})
    result = ts.spectrum(state, "Sz", coefficients=np.eye(16)[0])
    assert_allclose(result.frequencies, 1 - np.cos(np.pi * np.arange(1, 16) / 16), atol=1e-9)
    assert result.elastic_weight == pytest.approx(8 * 9 / 3 / 16**2)
    assert result.weights.sum() + result.elastic_weight == pytest.approx(0.25)


def test_a_lower_sector_gives_a_negative_pole_and_a_warning():
    model = ts.models.heisenberg(ts.Chain(11), spin=1)
    singlet, triplet = (ts.ground_state(model, 24, {"S": spin}) for spin in (0, 1))
    with pytest.warns(ts.PhysicsWarning, match="another sector lies lower"):
        result = ts.spectrum(singlet, "Sz", coefficients=np.eye(11)[0], steps=30)
    assert result.frequencies[0] == pytest.approx(triplet.energy - singlet.energy, abs=1e-4)
    assert result.frequencies[0] < -0.05


@pytest.mark.parametrize("symmetry", ["U1xSU2", "U1xU1"])
def test_free_electrons_have_one_pole_per_mode(symmetry):
    state = ts.ground_state(ts.models.hubbard(ts.Chain(8), symmetry=symmetry))
    for m in range(1, 9):
        mode = np.sqrt(2 / 9) * np.sin(np.pi * m * np.arange(1, 9) / 9)
        present, absent, sign = ("Cdag", "C", 1) if m > 4 else ("C", "Cdag", -1)
        for spin in ("up", "dn"):
            result = ts.spectrum(state, f"{present}_{spin}", coefficients=mode)
            assert_allclose(result.frequencies, [-2 * sign * np.cos(np.pi * m / 9)], atol=1e-9)
            assert_allclose(result.weights, [1], atol=1e-9)
        assert len(ts.spectrum(state, f"{absent}_up", coefficients=mode).frequencies) == 0


def test_addition_is_exact_although_the_schmidt_rank_is_small():
    model = ts.models.hubbard(ts.Chain(8), U=4)
    result = ts.spectrum(ts.ground_state(model, 256, {"N": 2}), "Cdag_up", k=1.0, steps=25)
    Exact(model, {"N": 2, "S": 0}).assert_spectrum(result, plane_wave(model.sites, "Cdag_up", 1.0))


def test_a_single_site_and_a_field_alone():
    for length in (1, 4):
        model = ts.Model(ts.Chain(length), ts.sites.Spin(1))
        for j in range(length):
            model.add(j + 1.0, ("Sy", j))
        state = ts.ground_state(model)
        assert_allclose(state.expectation("Sy"), -1)
        result = ts.spectrum(state, "Sz", k=0.4, errors=True)
        assert_allclose(result.frequencies, np.arange(length) + 1)
        assert_allclose(result.weights, 0.5 / length)
        assert_allclose(result.errors, 0, atol=1e-9)


@pytest.mark.parametrize(("unit", "constant"), [(1e-6, 0), (1e6, 0), (1, 1e6), (1e-6, -3.0)])
def test_frequencies_scale_with_the_model_and_weights_stay(unit, constant):
    def solve(unit, constant):
        model = ts.models.hubbard(ts.Chain(4), t=unit, U=4 * unit)
        model.add(constant)
        state = ts.ground_state(model)
        return state, ts.spectrum(state, "C_up", k=1.0)

    (plain_state, plain), (state, scaled) = solve(1, 0), solve(unit, constant)
    assert state.energy == pytest.approx(unit * plain_state.energy + constant, rel=1e-12)
    assert_allclose(scaled.in_time(np.arange(9) / unit), plain.in_time(np.arange(9)), atol=1e-9)


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_weights_scale_with_the_operator(size):
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(6)))
    plain, scaled = (ts.spectrum(state, "Sz", coefficients=s * np.eye(6)[1]) for s in (1, size))
    assert_allclose(scaled.frequencies, plain.frequencies)
    assert_allclose(scaled.weights, size**2 * plain.weights)


def test_operators_without_inelastic_weight():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(6)))
    for terms, elastic in (([], 0), ([(2.0, ())], 4), (state.model._terms, state.energy**2)):
        result = ts.spectrum(state, operator_of(terms))
        assert len(result.frequencies) == 0
        assert result.elastic_weight == pytest.approx(elastic)
        assert result.lost_weight < 1e-12


def test_a_momentum_that_a_ring_forbids_gets_a_warning():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(6, periodic=True)))
    with pytest.warns(ts.PhysicsWarning, match="not allowed"):
        ts.spectrum(state, "Sz", k=1.0)


@pytest.mark.parametrize(
    ("operator", "options", "message"),
    [
        ("Sq", {"k": (0, 0)}, "unknown operator 'Sq'"),
        (3, {"k": (0, 0)}, "operator must be"),
        ("Sz", {"k": 1.0}, "one component for each"),
        ("Sz", {"k": (np.nan, 0)}, "finite"),
        ("Sz", {}, "either k or coefficients"),
        ("Sz", {"k": (0, 0), "coefficients": [1] * 4}, "either k or coefficients"),
        ("Sz", {"coefficients": [1, 2]}, "each of the 4 sites"),
        ("Sz", {"coefficients": [1, 2, 3, np.inf]}, "finite"),
        ("Sz", {"coefficients": [1e200, 0, 0, 0]}, "exceeds"),
        ("Sz", {"k": (0, 0), "steps": -1}, "steps"),
        ("Sz", {"k": (0, 0), "steps": 10**9}, "steps"),
        ("Sz", {"k": (0, 0), "errors": "all"}, "errors"),
        ("Sz", {"k": (0, 0), "t_max": 3}, "expand"),
        (operator_of([(1, (("Sz", 4),))]), {}, "out of range"),
        (operator_of([(1, (("Sz", 0),))]), {"k": (0, 0)}, "own coefficients"),
    ],
)
def test_bad_requests_are_refused(operator, options, message):
    state = ts.ground_state(ts.models.heisenberg(ts.Cylinder(2, 2)))
    with pytest.raises(ValueError, match=message):
        ts.spectrum(state, operator, **options)
