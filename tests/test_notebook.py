"""What a notebook shows of states and results."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS

pytestmark = NO_STRAY_WARNINGS


@pytest.fixture(scope="module")
def dimer():
    return ts.ground_state(ts.models.heisenberg(ts.Chain(2)), 4)


@pytest.fixture(scope="module")
def electrons():
    return ts.ground_state(ts.models.hubbard(ts.Chain(2), U=3.0), 4)


def page(item):
    return ElementTree.fromstring(item._repr_html_())


def table(item):
    return {row[0].text: row[1].text for row in page(item).iter("tr")}


def test_a_dimer_shows_its_singlet_and_its_one_pole(dimer):
    assert float(table(dimer)["energy"]) == pytest.approx(-0.75)
    spectrum = ts.spectrum(dimer, "Sz", np.pi)
    rows = table(spectrum)
    assert (rows["poles"], rows["heaviest pole"]) == ("1, of weight 0.5", "ω = 1")
    assert table(ts.spectrum(dimer, "Sz", np.pi, 5))["accuracy"].startswith("resolves sigma")
    assert len(page(spectrum).find("svg/g")) == 1


def test_a_spectrum_tells_what_is_known_of_its_error(dimer):
    unknown = ts.spectrum(dimer, "Sz", np.pi, estimate=False)
    assert table(unknown)["accuracy"] == "error unknown"
    asked = ts.spectrum(dimer, "Sz", np.pi, resolution=0.25)
    assert table(asked)["estimated error"].endswith("at sigma = 0.25")


def test_an_empty_spectrum_has_no_sketch(dimer):
    empty = ts.spectrum(dimer, "Sz", 0)
    assert table(empty)["poles"].startswith("0,")
    assert page(empty).find("svg") is None


def test_a_thermal_dimer_shows_its_energy(dimer):
    energy = 0.25 - 1 / (1 + 3 / np.e)
    shown = table(ts.thermal_state(dimer.model, 1.0))["energy"]
    assert float(shown.split("±")[0]) == pytest.approx(energy, abs=1e-5)


def test_each_greens_function_shows_mu(electrons):
    results = [
        ts.greens_function(electrons, 0.0),
        ts.greens_map(electrons, ["Gamma", "Pi"]),
        ts.greens_matrix(electrons),
    ]
    assert [table(result)["mu"] for result in results] == ["1.5"] * 3
    assert table(ts.spectral_matrix(electrons, "N"))["rows"] == "2"


def test_a_dense_map_stays_small(dimer):
    dense = ts.spectral_map(dimer, "Sz", np.linspace(1, 3, 200), steps=1)
    assert table(dense)["momenta"] == "200"
    assert 30 < len(list(page(dense).iter("circle"))) <= 64


def test_an_impurity_shows_its_occupation():
    bath = ts.impurity.Bath([0.0], [0.5])
    solution = ts.impurity.solve(np.linspace(-3, 3, 61), bath, U=2.0, eps=-1.0)
    assert table(solution)["occupation"].startswith("1 ±")


def test_text_from_users_stays_text(dimer, tmp_path):
    text = '<b>J < 1 & "x"</b>'
    ts.save(tmp_path / "dimer.h5", dimer, [ts.spectrum(dimer, "Sz", 1.0)] * 12)
    result = ts.load(tmp_path / "dimer.h5")
    result.labels["spectra"][0] = text
    rows = table(replace(result, settings={"title": text}, warnings=[text]))
    assert rows["title"] == rows["warning"] == text
    assert rows["spectra[0]"].startswith(text)
    assert rows[None] == "and 2 more"
