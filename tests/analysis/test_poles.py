import dataclasses
import pickle

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from tanspec.analysis import Poles


def test_poles_are_sorted_copies():
    frequencies = np.array([2.0, -1.0, 2.0])
    poles = Poles(frequencies, [1, 2, 0])
    frequencies[:] = 0
    assert poles.frequencies.tolist() == [-1, 2, 2]
    assert poles.weights.tolist() == [2, 1, 0]
    assert poles.moments(2).tolist() == [3, 0, 6]


def test_poles_are_immutable_values_also_after_pickling():
    poles = Poles([1, 2], [3, 4])
    poles.continued_fraction()
    copy = pickle.loads(pickle.dumps(poles))
    assert copy == poles != Poles([1, 2], [3, 5])
    assert hash(copy) == hash(poles)
    with pytest.raises(AttributeError):
        copy.weights = np.zeros(2)
    for array in (copy.weights, copy.frequencies, *copy.continued_fraction()):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_a_derived_dataclass_is_validated():
    @dataclasses.dataclass(frozen=True, eq=False)
    class Labelled(Poles):
        steps: int

    assert Labelled([2, 1], [1, 3], 5).weights.tolist() == [3, 1]
    assert Labelled([1], [1], 5) != Labelled([1], [1], 6)
    with pytest.raises(ValueError, match="negative"):
        Labelled([1], [-1], 5)


@pytest.mark.parametrize(
    ("frequencies", "weights", "cause"),
    [
        ([1, 2], [1], "one weight per frequency"),
        ([np.nan], [1], "finite"),
        ([1], [-0.1], "negative"),
        ([1j], [1], "real"),
        ([[1]], [[1]], "one-dimensional"),
        ([[1], [1, 2]], [1], "regular"),
        (None, None, "numbers"),
    ],
)
def test_bad_poles_are_refused(frequencies, weights, cause):
    with pytest.raises(ValueError, match=cause):
        Poles(frequencies, weights)


def test_time_and_frequency_match_matrix_functions():
    matrix = np.random.default_rng(0).normal(size=(7, 7))
    matrix += matrix.T
    energies, vectors = np.linalg.eigh(matrix)
    poles = Poles(energies, vectors[0] ** 2)
    assert poles.in_time(0.7) == pytest.approx(expm(-0.7j * matrix)[0, 0])
    assert np.isscalar(poles.in_time(0.7))
    assert poles.in_time(np.zeros((2, 3))) == pytest.approx(np.ones((2, 3)))
    for z in (0.3, 0.3 + 2j):
        assert poles.greens_function(z) == pytest.approx(
            np.linalg.inv(z * np.eye(7) - matrix)[0, 0]
        )


def test_continued_fraction_of_a_uniform_chain():
    angles = np.pi * np.arange(1, 301) / 301
    energies, numerators = Poles(2 * np.cos(angles), np.sin(angles) ** 2).continued_fraction()
    assert energies == pytest.approx(np.zeros(300), abs=1e-11)
    assert numerators == pytest.approx([150.5] + [1] * 299, rel=1e-11)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_round_trip_of_hundreds_of_poles_over_fifteen_decades(scale):
    rng = np.random.default_rng(1)
    poles = Poles(scale * rng.uniform(-3, 20, 500), 10 ** rng.uniform(-15, 0, 500))
    back = Poles.from_continued_fraction(*poles.continued_fraction())
    np.testing.assert_allclose(back.frequencies, poles.frequencies, rtol=0, atol=1e-12 * scale)
    np.testing.assert_allclose(back.weights, poles.weights, rtol=1e-5)


def test_repeated_and_weightless_poles_add_no_level():
    poles = Poles([-1, 1, 1 + 2e-16, 5], [0.5, 0.25, 0.25, 0])
    np.testing.assert_allclose(poles.continued_fraction(), [[0, 0], [1, 1]], atol=1e-14)


@pytest.mark.parametrize("depth", [0, 1, 2])
@pytest.mark.parametrize("kernel", ["gaussian", "lorentzian"])
def test_broadened_greens_function_is_the_transform_of_the_curve(depth, kernel):
    poles = Poles([0, 0.6, 1.1, 2], [1, 2, 1, 0.5])
    z = 0.8 + 0.4j

    def integrand(omega):
        return poles.broaden(omega, 0.8, depth, kernel=kernel) / (z - omega)

    expected = quad(integrand, -np.inf, np.inf, complex_func=True, epsrel=1e-6)[0]
    assert poles.greens_function(z, 0.8, depth, kernel=kernel) == pytest.approx(expected, rel=1e-5)


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="Im >= 0"):
        Poles([1], [1]).greens_function(-1j)
    with pytest.raises(ValueError, match="one numerator"):
        Poles.from_continued_fraction([0, 0], [1])
