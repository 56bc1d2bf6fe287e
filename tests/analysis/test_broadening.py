import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from scipy.stats import cauchy, norm

from tanspec._runtime.reporting import PhysicsWarning
from tanspec.analysis import GreensFunction, Poles

strict = pytest.mark.filterwarnings("error")
quiet = pytest.mark.filterwarnings("error", "ignore::tanspec._runtime.reporting.PhysicsWarning")
seeded = settings(max_examples=40, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32 - 1)
OMEGA = np.linspace(-12, 12, 2401)


def random_poles(seed, count=30):
    rng = np.random.default_rng(seed)
    return Poles(rng.uniform(-2, 2, count), rng.uniform(0.1, 1, count))


def two_bands_and_a_bound_state():
    band = np.linspace(4, 7, 25)
    return Poles([*-band, 0.123, *band], [*np.full(25, 0.012), 0.4, *np.full(25, 0.012)])


@strict
@seeded
@given(seed=seeds, depth=st.integers(0, 4))
def test_exactly_the_moments_up_to_twice_depth_plus_one_are_conserved(seed, depth):
    poles, sigma = random_poles(seed), 0.8
    omega = np.linspace(-10, 10, 8001)
    powers = np.arange(2 * depth + 3)[:, None]
    moments = trapezoid(poles.broaden(omega, sigma, depth) * omega**powers, omega)
    excess = moments - poles.moments(2 * depth + 2)
    assert np.abs(excess[:-1]).max() < 1e-7 * moments[-1]
    assert excess[-1] == pytest.approx(sigma**2 * poles.continued_fraction()[1][: depth + 1].prod())


@quiet
@seeded
@given(
    pairs=st.lists(st.tuples(st.floats(-9, 9, width=32), st.floats(-15, 0)), min_size=1),
    sigma=st.floats(1e-3, 3),
    depth=st.integers(0, 6),
    kernel=st.sampled_from(["gaussian", "lorentzian"]),
)
def test_any_poles_give_finite_causal_functions(pairs, sigma, depth, kernel):
    frequencies, exponents = np.transpose(pairs)
    poles = Poles(frequencies, 10**exponents / np.sum(10**exponents))
    green = GreensFunction(poles, Poles([], []), mu=0, eps=0)
    omega = np.concatenate([OMEGA[::10], frequencies, poles.continued_fraction()[0]])
    density = green.spectral_function(omega, sigma, depth, kernel=kernel)
    self_energy = green.self_energy(omega, sigma, depth, kernel=kernel)
    assert np.isfinite([density, self_energy]).all()
    assert (density >= 0).all()
    assert (self_energy.imag <= 0).all()


@pytest.mark.parametrize(("kernel", "shape"), [("gaussian", norm), ("lorentzian", cauchy)])
@strict
def test_depth_zero_is_the_plain_kernel(kernel, shape):
    poles = random_poles(0)
    expected = shape.pdf(OMEGA[:, None], poles.frequencies, 0.2) @ poles.weights
    np.testing.assert_allclose(poles.broaden(OMEGA, 0.2, 0, kernel=kernel), expected, atol=1e-12)


@pytest.mark.parametrize(
    "poles", [Poles([1], [0.25]), Poles([1, 1, 3, 4, 6], [0.125, 0.125, 0, 1e-18, 1e-17])]
)
@strict
def test_a_single_pole_becomes_a_gaussian(poles):
    np.testing.assert_allclose(poles.broaden(OMEGA, 0.1), norm.pdf(OMEGA, 1, 0.1) / 4, atol=1e-14)


def test_a_depth_beyond_the_poles_falls_back_to_depth_zero():
    poles = Poles([-1, 0, 2], [1, 2, 3])
    with pytest.warns(PhysicsWarning, match="nothing to broaden"):
        curve = poles.broaden(OMEGA, 0.3, 3)
    np.testing.assert_array_equal(curve, poles.broaden(OMEGA, 0.3, 0))


@pytest.mark.parametrize("poles", [Poles([], []), Poles([1, 2], [0, 0])])
@pytest.mark.parametrize("depth", [0, 2])
@strict
def test_an_empty_spectrum_gives_zeros(poles, depth):
    np.testing.assert_array_equal(poles.broaden(OMEGA, depth=depth), np.zeros_like(OMEGA))
    assert poles.in_time(1.0) == poles.greens_function(1j) == 0
    assert len(poles.sharp_poles(OMEGA, depth=depth)) == 0


@strict
def test_omega_may_have_any_shape_and_order():
    poles = random_poles(2)
    curve = poles.broaden(OMEGA, 0.5)
    order = np.random.default_rng(0).permutation(len(OMEGA)).reshape(49, 49)
    np.testing.assert_allclose(poles.broaden(OMEGA[order], 0.5), curve[order], atol=1e-13)
    assert poles.broaden(OMEGA[1200], 0.5) == pytest.approx(curve[1200])
    assert np.isscalar(poles.broaden(0, 0.5))
    assert poles.broaden([]).shape == (0,)


@quiet
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_energy_scale_drops_out(scale):
    poles = two_bands_and_a_bound_state()
    scaled = Poles(scale * poles.frequencies, poles.weights)
    curve = scale * scaled.broaden(scale * OMEGA, scale * 0.3)
    np.testing.assert_allclose(curve, poles.broaden(OMEGA, 0.3), atol=1e-9)
    sharp = scaled.sharp_poles(scale * OMEGA, scale * 0.3, 3)
    np.testing.assert_allclose(sharp.weights, poles.sharp_poles(OMEGA, 0.3, 3).weights)


@pytest.mark.parametrize("depth", [1, 3, 5, 9])
def test_a_bound_state_is_reported_with_the_weight_that_the_curve_lacks(depth):
    poles = two_bands_and_a_bound_state()
    with pytest.warns(PhysicsWarning, match="sharp_poles"):
        curve = poles.broaden(OMEGA, 0.4, depth)
    sharp = poles.sharp_poles(OMEGA, 0.4, depth)
    assert sharp.frequencies == pytest.approx([0.123], abs=2e-3)
    assert trapezoid(curve, OMEGA) + sharp.weights.sum() == pytest.approx(1, abs=1e-5)


def test_a_weakly_damped_pole_inside_the_continuum_is_reported():
    poles = Poles.from_continued_fraction(np.zeros(40), [1, 1e-5, *np.ones(38)])
    for depth in range(1, 6):
        sharp = poles.sharp_poles(OMEGA + 0.003, 0.3, depth)
        assert sharp.frequencies == pytest.approx([0], abs=1e-9)
        assert sharp.weights == pytest.approx([1], abs=1e-3)


@quiet
@seeded
@given(seed=seeds, depth=st.integers(1, 25), sigma=st.floats(0.03, 0.5))
def test_no_weight_leaves_a_curve_unreported(seed, depth, sigma):
    rng = np.random.default_rng(seed)
    poles = Poles(rng.uniform(-8, 8, 30), 10 ** rng.uniform(-8, 0, 30))
    held = trapezoid(poles.broaden(OMEGA, sigma, depth), OMEGA)
    reported = poles.sharp_poles(OMEGA, sigma, depth).weights.sum()
    assert held + reported > 0.99 * poles.weights.sum()
    assert reported < 1.01 * poles.weights.sum()


def test_sharpness_follows_the_local_step_and_the_range_of_the_grid():
    poles = Poles([0.5, 5.5, 20], [1, 2, 3])
    omega = np.append(np.linspace(0, 1, 101), np.arange(2, 10))
    assert poles.sharp_poles(omega, 0.05, 0) == Poles([5.5], [2])
    with pytest.warns(PhysicsWarning, match=r"33\.3%"):
        poles.broaden(omega, 0.05, 0)


@pytest.mark.parametrize(
    "option",
    [
        {"sigma": -0.1},
        {"sigma": 0},
        {"sigma": np.nan},
        {"sigma": "wide"},
        {"depth": -1},
        {"depth": 1.5},
        {"kernel": "box"},
        {"omega": [1j]},
    ],
)
def test_bad_options_are_refused_by_name(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        random_poles(0).broaden(**{"omega": OMEGA, **option})
