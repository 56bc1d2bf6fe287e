"""The scripts of examples/infinite/, at small sizes, agree with the Bethe ansatz that they draw."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import find_peaks

pytestmark = pytest.mark.long


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(name, sizes, smaller):
        script = (Path(__file__).parents[2] / f"examples/infinite/{name}.py").read_text("utf-8")
        assert sizes in script
        monkeypatch.setattr("sys.argv", ["", str(tmp_path / "picture.png")])
        exec(script.replace(sizes, smaller), names := {})
        assert (tmp_path / "picture.png").exists()
        return names

    return run


def test_the_spinons_lie_between_their_edges(run):
    names = run("spinons", "32, 48, 0.1", "3, 24, 0.15")
    omega, margin = names["omega"], 3 * names["SIGMA"]
    for k, curve in zip(names["k"], names["intensity"], strict=True):
        lower, upper = np.pi / 2 * np.sin(k), np.pi * np.sin(k / 2)
        inside = (lower - margin < omega) & (omega < upper + margin)
        assert curve[inside].sum() > 0.95 * curve.sum()  # four spinons reach higher
        assert curve[omega < lower - margin].sum() < 1.4e-3 * curve.sum()  # the Gaussian tail
        assert lower < omega[curve.argmax()] < lower + names["SIGMA"]
    moments = [each.weights @ each.frequencies for each in names["spectra"]]
    f_sum = 2 / 3 * (np.log(2) - 0.25) * (1 - np.cos(names["k"]))
    np.testing.assert_allclose(moments, f_sum, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:at sigma")  # of the faint curves
def test_the_hole_has_a_peak_on_each_line(run):
    names = run("separation", "30, 96, 32, 0.15", "4, 64, 16, 0.15")
    assert 0 < names["state"].energy_per_site - names["energy"] < 2e-4
    peaks, _ = find_peaks(names["intensity"][names["cut"]], prominence=0.05)
    np.testing.assert_allclose(names["omega"][peaks[::-1]], names["lines"], atol=names["SIGMA"])
