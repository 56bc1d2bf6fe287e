"""Thermal averages against full diagonalisation, free fermions and the literature."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.bethe import heisenberg_susceptibility
from support.diagonalisation import NO_STRAY_WARNINGS, operator_of
from support.drawn_models import drawn_model
from support.random_models import random_model, random_products
from support.thermal import FreeFermions, Gibbs, hopping_model, open_chain

pytestmark = NO_STRAY_WARNINGS
QUANTITIES = ("energy", "entropy", "specific_heat")
WHOLE = 1024  # multiplets, more than any of these small models has


def assert_exact(state, exact, names=QUANTITIES, unit=1.0):
    for name in names:
        tolerance = 1e-6 * (unit if name == "energy" else 1)
        assert getattr(state, name) == pytest.approx(getattr(exact, name), abs=tolerance), name
        assert state.error(name) < 10 * tolerance, name


def grand_canonical(model, temperature):
    return ts.thermal_state(model, temperature, WHOLE, mu=0)


def assert_covered(state, exact, names=QUANTITIES):
    for name in names:
        assert abs(getattr(state, name) - getattr(exact, name)) <= state.error(name), name


@pytest.mark.parametrize(
    ("kind", "is_complex"),
    [
        ("spins-U1", False),
        ("spins-triplet", True),
        ("mixed-spins-quartet", True),
        ("fermions-parity", True),
        ("electrons-singlet", False),
        ("bosons-U1", False),
        ("all-kinds", True),
    ],
)
def test_long_range_models_of_each_symmetry_are_exact(kind, is_complex):
    model = random_model(kind, is_complex)
    state, exact = grand_canonical(model, 1.5), Gibbs(model, 1.5)
    assert state.symmetry == model.symmetry
    assert_exact(state, exact, (*QUANTITIES, "filling"))
    assert state.free_energy == pytest.approx(exact.energy - 1.5 * exact.entropy, abs=1e-6)
    terms = random_products(model.sites)
    assert state.expectation(operator_of(terms)) == pytest.approx(
        exact.expectation(terms), abs=1e-6
    )


@pytest.mark.parametrize("seed", range(12))
def test_drawn_models_are_exact_from_hot_to_frozen(seed):
    model = drawn_model(seed, states=32)
    width = np.ptp(Gibbs(model, 1.0).levels) or 1.0
    temperatures = [width, width / 30, width / 1000]
    for state in grand_canonical(model, temperatures):
        assert_exact(state, Gibbs(model, state.temperature), unit=width)


@pytest.mark.parametrize("ensemble", [{"mu": 0.7}, {"filling": 0.8}, {"filling": 1.0}])
@pytest.mark.parametrize("symmetry", ["auto", "U1xU1"])
def test_hubbard_model_with_a_chemical_potential_or_a_filling(ensemble, symmetry):
    model = ts.models.hubbard(ts.Chain(3), U=4.0, symmetry=symmetry)
    for state in ts.thermal_state(model, [2.0, 0.2], **ensemble):
        exact = Gibbs(model, state.temperature, **ensemble)
        assert_exact(state, exact, (*QUANTITIES, "filling", "susceptibility"))
        assert state.mu == pytest.approx(exact.alpha / exact.beta, abs=1e-6)
    found = state.correlation("Cdag_up", "C_up")[0, 2]
    assert found == pytest.approx(exact.expectation([(1, (("Cdag_up", 0), ("C_up", 2)))]), abs=1e-6)


def test_bosons_take_a_filling():
    model = ts.models.bose_hubbard(ts.Chain(3), U=2.0, n_max=3)
    assert_exact(ts.thermal_state(model, 0.7, filling=0.6), Gibbs(model, 0.7, filling=0.6))


def test_the_susceptibility_without_conserved_spin_is_that_of_kubo():
    model = ts.models.xxz(ts.Chain(4), J=0.3, Jz=-1.0, h=0.1)
    for site in range(4):
        model.add(-0.6, ("Sx", site))
    state, exact = ts.thermal_state(model, 0.3), Gibbs(model, 0.3)
    assert state.susceptibility == pytest.approx(exact.susceptibility, rel=1e-6)
    variance = state.correlation("Sz", "Sz").sum() - state.expectation("Sz").sum() ** 2
    assert variance / 0.3 > 1.05 * exact.susceptibility


def test_at_a_fixed_filling_the_susceptibility_lets_mu_follow():
    def magnetised(h):
        model = ts.models.hubbard(ts.Chain(2), U=2.0)
        for site in range(2):
            model.add(-h, ("Sz", site))
        return model

    total = [(1, (("Sz", site),)) for site in range(2)]
    up, down = (Gibbs(magnetised(h), 0.5, filling=0.6).expectation(total) for h in (1.0001, 0.9999))
    state = ts.thermal_state(magnetised(1.0), 0.5, filling=0.6)
    assert state.susceptibility == pytest.approx((up - down) / 2e-4, rel=1e-5)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_and_constants_do_not_matter(factor):
    plain, scaled = (ts.models.heisenberg(ts.Chain(10), J) for J in (1.0, factor))
    scaled.add(1e3 * factor)
    first, second = ts.thermal_state(plain, 0.8, 16), ts.thermal_state(scaled, 0.8 * factor, 16)
    assert second.energy / factor - 1e3 == pytest.approx(first.energy, abs=1e-6)
    assert second.entropy == pytest.approx(first.entropy, abs=1e-6)
    assert second.susceptibility * factor == pytest.approx(first.susceptibility, abs=1e-6)


def test_infinite_temperature():
    state = ts.thermal_state(ts.models.heisenberg(ts.Chain(20), spin=1), math.inf)
    assert (state.energy, state.specific_heat) == pytest.approx((0, 0), abs=1e-12)
    assert state.entropy == pytest.approx(20 * np.log(3))
    assert (state.free_energy, state.susceptibility) == (-math.inf, 0.0)
    assert_allclose(state.correlation("Sz", "Sz"), 2 / 3 * np.eye(20), atol=1e-12)

    model = ts.models.hubbard(ts.Chain(6), U=4.0)
    assert ts.thermal_state(model, math.inf, filling=1).mu == pytest.approx(2.0)
    dilute = ts.thermal_state(model, math.inf, filling=0.5)
    assert (dilute.energy, dilute.mu) == (pytest.approx(6 * 4.0 / 16), -math.inf)


def test_a_field_alone_and_a_single_site():
    for length in (1, 9):
        model = ts.Model(ts.Chain(length), ts.sites.Spin(0.5))
        for site in range(length):
            model.add(-2.0, ("Sy", site))
        state = ts.thermal_state(model, 0.5, bond_dim=1)
        assert state.energy == pytest.approx(-length * np.tanh(2.0), abs=1e-7)


def test_a_list_keeps_its_order():
    model = ts.models.heisenberg(ts.Chain(4))
    states = ts.thermal_state(model, np.array([0.5, math.inf, 2.0, 0.5, 1e-7]))
    assert [state.temperature for state in states] == [0.5, math.inf, 2.0, 0.5, 1e-7]
    for state in states:
        assert_exact(state, Gibbs(model, state.temperature))


@pytest.mark.parametrize(("reach", "bond_dim"), [(1, 8), (1, 24), (13, 24)])
def test_the_errors_hold_where_truncation_bites(reach, bond_dim):
    distances = np.abs(np.subtract.outer(np.arange(14), np.arange(14)))
    hopping = np.where(
        (distances > 0) & (distances <= reach), -1 / np.maximum(distances, 1) ** 2, 0
    )
    temperatures = [1.0, 0.25] if bond_dim > 8 else [1.0]
    for state in ts.thermal_state(hopping_model(hopping), temperatures, bond_dim, mu=0.3):
        exact = FreeFermions(hopping, state.temperature, mu=0.3)
        assert_covered(state, exact)
        assert state.error("energy") < 0.02
        assert max(state.bond_dims) <= bond_dim
    error = np.abs(state.correlation("Cdag", "C") - exact.correlation).max()
    assert 1e-7 < error < state.error("correlation", "Cdag", "C") < 100 * error


def test_a_filling_is_met_under_truncation():
    state = ts.thermal_state(hopping_model(open_chain(12)), 0.3, 24, filling=0.3)
    exact = FreeFermions(open_chain(12), 0.3, state.mu)
    assert state.expectation("N").mean() == pytest.approx(0.3, abs=1e-7)
    assert exact.full.mean() == pytest.approx(0.3, abs=1e-4)
    assert_covered(state, exact, ("energy", "entropy"))


@pytest.mark.parametrize(("temperature", "bond_dim"), [(0.02, 6), (1e-5, 4), (0.5, 1)])
def test_too_low_a_temperature_gets_a_warning(temperature, bond_dim):
    with pytest.warns(ts.PhysicsWarning, match="too low for the bond dimension") as caught:
        state = ts.thermal_state(ts.models.heisenberg(ts.Chain(10)), temperature, bond_dim)
    assert state.warnings == [str(each.message) for each in caught]


def test_a_gathered_warning_points_at_the_caller():
    with pytest.warns(ts.PhysicsWarning, match="too low") as caught:
        ts.thermal_state(ts.models.heisenberg(ts.Chain(8)), 0.5, bond_dim=1)
    assert {warning.filename for warning in caught} == {__file__}


def test_the_filling_is_a_half_unless_mu_is_named():
    model = ts.models.hubbard(ts.Chain(2), U=4.0)
    assert_exact(ts.thermal_state(model, 0.5), Gibbs(model, 0.5, filling=1), ("energy", "filling"))
    assert_exact(ts.thermal_state(model, 0.5, mu=0), Gibbs(model, 0.5), ("energy", "filling"))


@pytest.mark.slow
def test_the_susceptibility_of_the_heisenberg_chain_around_its_maximum():
    temperatures = [0.55, 0.64, 0.75]
    short, long = (
        np.array([s.susceptibility for s in ts.thermal_state(model, temperatures, 20)])
        for model in (ts.models.heisenberg(ts.Chain(n)) for n in (16, 24))
    )
    # The ends add a constant, so the difference of two lengths is the bulk.
    exact = [heisenberg_susceptibility(temperature) for temperature in temperatures]
    assert (long - short) / 8 == pytest.approx(exact, abs=1e-6)


SPINS, ELECTRONS = ts.models.heisenberg(ts.Chain(2)), ts.models.hubbard(ts.Chain(2))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((SPINS, 0), {}, "use ground_state"),
        ((SPINS, [1.0, 0.0]), {}, "use ground_state"),
        ((SPINS, 1e-300), {}, "use ground_state"),
        *(((SPINS, bad), {}, "above zero") for bad in (-1, -math.inf, math.nan, "1", 1j, True)),
        *(((SPINS, bad), {}, "above zero") for bad in (None, [], [[1.0]])),
        ((SPINS, 1.0, 0), {}, "bond_dim"),
        ((ts.models.heisenberg(ts.Chain(2), spin=40), 1.0), {}, "up to 64 states"),
        (("heisenberg", 1.0), {}, "must be a Model"),
        ((SPINS, 1.0), {"mu": 1.0}, "neither fermions nor bosons"),
        ((ELECTRONS, 1.0), {"mu": 1.0, "filling": 1.0}, "give mu or filling"),
        ((ELECTRONS, 1.0), {"mu": math.nan}, "mu must be finite"),
        ((ELECTRONS, 1.0), {"filling": 2.0}, "strictly between 0 and 2"),
        ((random_model("fermions-parity"), 1.0), {"mu": 1.0}, "does not conserve"),
        (
            (ts.models.heisenberg(ts.Chain(40)), 1.0, 4000),
            {"resources": ts.Resources(memory="1 MB")},
            "lower bond_dim",
        ),
    ],
)
def test_bad_input_is_refused(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        ts.thermal_state(*arguments, **options)


def test_bad_questions_are_refused():
    state = ts.thermal_state(hopping_model(open_chain(2)), 1.0)
    for call, message in (
        (lambda: state.susceptibility, "needs spins"),
        (lambda: state.error("heat"), "quantity must be one of"),
        (lambda: state.error("correlation", "N"), "takes 2 operator"),
        (lambda: state.expectation(operator_of([(1, (("N", 2),))])), "out of range"),
        (lambda: ts.ground_state(state.model, start=state), "not a thermal state"),
        (lambda: ts.interop.to_arrays(state), "not a thermal state"),
        (lambda: ts.spectrum([state], "N", k=0), "one state of thermal_state"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
