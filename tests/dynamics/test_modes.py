"""Paths and sine modes."""

import numpy as np
import pytest
from numpy import pi
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS
from tanspec._model.couplings import hopping_matrix
from tanspec.lattices._momenta import sine_mode

pytestmark = NO_STRAY_WARNINGS


def test_a_closed_path_on_a_cylinder():
    path = ts.momentum_path(ts.Cylinder(2, 4), ["Gamma", "X", "Pi", "Gamma"])
    expected = [(0, 0), (1 / 3, 0), (2 / 3, 0), (1, 0), (1, 0.5), (1, 1), (0.5, 0.5), (0, 0)]
    assert_allclose(path.momenta, pi * np.array(expected))
    assert_allclose(np.diff(path.positions), np.linalg.norm(np.diff(path.momenta, axis=0), axis=1))
    assert_allclose(list(path.ticks), pi * np.array([0, 1, 2, 2 + np.sqrt(2)]))
    assert list(path.ticks.values()) == ["Γ", "X", "Π", "Γ"]


def test_spacing_applies_to_open_directions_only():
    for periodic, count in ((False, 11), (True, 4)):
        path = ts.momentum_path(ts.Chain(6, periodic), ["Pi", 0], spacing=pi / 10)
        assert_allclose(list(path), np.linspace(pi, 0, count), atol=1e-15)


def test_a_forbidden_corner_is_left_out():
    with pytest.warns(ts.PhysicsWarning, match="leaves out Π"):
        path = ts.momentum_path(ts.Cylinder(2, 3), ["X", "Pi", (pi / 2, 0)])
    assert_allclose(path.momenta[:, 1], [0, 2 * pi / 3, 2 * pi / 3, 0])
    assert list(path.ticks.values()) == ["X", "Π", "(0.5π, 0)"]


@pytest.mark.parametrize(
    ("points", "options", "cause"),
    [
        (["Gamma", "Y"], {}, "'Gamma', 'X', 'Pi'"),
        ([], {}, "one or more"),
        ("Gamma", {}, "one or more"),
        (["Gamma", 0.0], {}, "twice in a row"),
        ([0.1, 0.2], {}, "no allowed momentum"),
        ([0, (1, 1)], {}, "one component"),
        ([0, 1e12], {}, "would hold"),
        ([0, pi], {"spacing": 0}, "positive"),
    ],
)
def test_bad_paths(points, options, cause):
    with pytest.raises(ValueError, match=cause):
        ts.momentum_path(ts.Chain(4, periodic=True), points, **options)


@pytest.mark.parametrize(("kx", "m"), [(0, 1), (1.1, 2), (-1.1, 2), (pi, 5), (2 * pi + 1.6, 3)])
def test_sine_modes_diagonalise_the_hopping(kx, m):
    lattice = ts.Cylinder(5, 3)
    mode, k = sine_mode(lattice, (kx, 2 * pi / 3))
    assert_allclose(k, (pi * m / 6, 2 * pi / 3))
    assert np.linalg.norm(mode) == pytest.approx(1)
    hopping = hopping_matrix(ts.models.hubbard(lattice))[0]
    assert_allclose(hopping @ mode, -2 * np.cos(k).sum() * mode, atol=1e-14)


def test_sine_modes_need_even_spacing():
    with pytest.raises(ValueError, match="evenly spaced"):
        sine_mode(ts.Lattice([0, 1, 3], []), 1.0)
