"""Sums of spectra against exact diagonalisation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, TIMES, Exact

pytestmark = NO_STRAY_WARNINGS


@pytest.fixture(scope="module")
def state():
    """The boson has no spin, so its coefficients must be ignored."""
    model = ts.Model(ts.Chain(5), [ts.sites.Spin(0.5)] * 4 + [ts.sites.Boson(1)])
    for i in range(3):
        model.add(0.5, ("Sp", i), ("Sm", i + 1), hc=True)
        model.add(0.3 + 0.2 * i, ("Sz", i), ("Sz", i + 1))
    model.add(1.0, ("N", 4))
    return ts.ground_state(model, sector={"Sz": 0, "N": 0})


@pytest.mark.parametrize("count", [1, 30], ids=["single runs", "a matrix"])
def test_random_sums(state, count):
    exact, rng = Exact(state.model, state.sector), np.random.default_rng(count)
    plain, mixed = rng.normal(size=(count, 7, 5)), rng.normal(size=(count, 1, 5, 2, 2)) @ [1, 1j]
    sums = [[("Sp", a), (("Sx", "Sz"), b)] for a, b in zip(plain, mixed, strict=True)]
    for found, rows, (pairs,) in zip(ts.spectral_sums(state, sums), plain, mixed, strict=True):
        operators = [[(row[j], (("Sp", j),)) for j in range(4)] for row in rows]
        operators.append([(pairs[j, n], ((f"S{'xz'[n]}", j),)) for j in range(4) for n in (0, 1)])
        assert_allclose(found.in_time(TIMES), sum(map(exact.in_time, operators)), atol=1e-6)


@pytest.mark.parametrize(
    ("sums", "message"),
    [
        ([], "one or more sums"),
        (3, "one or more sums"),
        ([[]], "one or more parts"),
        ([[("Sz", np.empty((0, 5)))]], "one or more parts"),
        ([("Sz", np.eye(5))], "a part of a sum"),
        ([[("Sq", np.eye(5))]], "unknown operator"),
        ([[("Sz", np.ones(5))]], "each row"),
        ([[("Sz", np.full((1, 5), np.nan))]], "finite"),
        ([[("Sz", np.eye(5), [[0.0]])]], "one momentum for each row"),
    ],
)
def test_bad_sums_are_refused(state, sums, message):
    with pytest.raises(ValueError, match=message):
        ts.spectral_sums(state, sums)
