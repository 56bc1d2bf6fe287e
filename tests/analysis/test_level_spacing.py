import numpy as np
import pytest

from tanspec.analysis import Poles, bin_satellites, haldane_shastry_poles, rescale_by_spacing


def test_satellites_and_ghosts_join_their_main_pole():
    poles = Poles([1, 1.4, 2, 2.04, 3, 4, 90], [5, 1e-12, 3, 1, 2, 1, 1e-12])
    binned = bin_satellites(poles)
    assert binned.frequencies == pytest.approx([1, 2.01, 3, 4])
    assert binned.weights == pytest.approx([5, 4, 2, 1])
    assert binned.moments(1) == pytest.approx(poles.moments(1), rel=1e-14)
    assert len(bin_satellites(poles, closeness=0.01)) == 5


@pytest.mark.parametrize("length", [100, 400])
def test_rings_of_any_length_fall_on_the_curve_of_the_infinite_one(length):
    omega, density = rescale_by_spacing(haldane_shastry_poles(length, np.pi))
    # Haldane and Zirnbauer (1993): at k = pi the curve is 1/(4 omega), up to pi²/4.
    np.testing.assert_allclose(density[3:-3], 1 / (4 * omega[3:-3]), rtol=0.02)


def test_spectra_without_a_spacing():
    assert len(bin_satellites(Poles([], []))) == len(rescale_by_spacing(Poles([], []))[1]) == 0
    assert bin_satellites(Poles([1, 1], [1, 2])) == Poles([1], [3])
    with pytest.raises(ValueError, match="single pole"):
        rescale_by_spacing(Poles([1, 1], [1, 2]))
