"""Every case of reference/exact.json, in every symmetry that can hold its sector."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS

pytestmark = NO_STRAY_WARNINGS
REFERENCE = json.loads((Path(__file__).parents[1] / "reference/exact.json").read_text())
TIMES = np.array(REFERENCE["times"])
SYMMETRIES = {
    "heisenberg": ["SU2", "U1", "none"],
    "haldane_shastry": ["SU2", "U1", "none"],
    "xxz": ["U1"],
    "hubbard": ["U1xSU2", "U1xU1", "U1", "SU2", "none"],
}


def is_large(case):
    return case["lattice"]["kind"] == "cylinder"


def cases(key):
    return [
        pytest.param(
            case,
            symmetry,
            id=f"{index}-{case['model']}-{symmetry}",
            marks=[pytest.mark.slow] * (is_large(case) or symmetry == "none"),
        )
        for index, case in enumerate(REFERENCE["cases"])
        for symmetry in SYMMETRIES[case["model"]]
        if key in case and not (is_large(case) and symmetry in ("SU2", "none"))
    ]


def build(case, symmetry):
    shape = dict(case["lattice"])
    lattice = {"chain": ts.Chain, "cylinder": ts.Cylinder}[shape.pop("kind")](**shape)
    return getattr(ts.models, case["model"])(lattice, **case["parameters"], symmetry=symmetry)


def assert_agrees(result, expected, shift=0.0):
    """`shift` is what a chemical potential has added to every frequency."""
    correlator = np.array(expected["re"]) + 1j * np.array(expected["im"])
    assert_allclose(result.in_time(TIMES) * np.exp(1j * shift * TIMES), correlator, 0, 1e-7)
    lowest = np.flatnonzero(result.weights > 1e-7)[0]
    assert result.frequencies[lowest] - shift == pytest.approx(
        expected["lowest_frequency"], abs=1e-5
    )
    assert result.weights[lowest] == pytest.approx(expected["lowest_weight"], abs=1e-5)


@pytest.mark.parametrize(("case", "symmetry"), cases("Sz"))
def test_spin_models(case, symmetry):
    state = ts.ground_state(build(case, symmetry), 81, case["sector"])
    assert state.symmetry == symmetry
    assert state.energy == pytest.approx(case["energy"], abs=1e-9)
    for expected in case["Sz"]:
        result = ts.spectrum(state, "Sz", expected["k"], steps=50)
        assert_agrees(result, expected)
        assert result.elastic_weight == pytest.approx(expected["elastic_weight"], abs=1e-9)


@pytest.mark.parametrize(("case", "symmetry"), cases("green"))
def test_hubbard_models(case, symmetry):
    model, mu, sector = build(case, symmetry), 0.0, case["sector"]
    if not symmetry.startswith("U1"):  # a chemical potential takes the place of the sector
        mu, sector = case["mid_gap_mu"], None
        for site in range(len(model.sites)):
            model.add(-mu, ("N", site))
    state = ts.ground_state(model, 256, sector)
    assert state.symmetry == symmetry
    assert state.energy + mu * case["sector"]["N"] == pytest.approx(case["energy"], abs=1e-9)
    for expected in case["green"]:
        k = np.array(expected["k"])
        assert_agrees(ts.spectrum(state, "Cdag_up", k, steps=50), expected["addition"], -mu)
        assert_agrees(ts.spectrum(state, "C_up", -k, steps=50), expected["removal"], mu)
