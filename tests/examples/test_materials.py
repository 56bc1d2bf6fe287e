"""The scripts of examples/materials/ agree with the theory that they draw."""

import runpy
from pathlib import Path

import numpy as np
import pytest


@pytest.mark.long
@pytest.mark.parametrize("name", ["kcuf3", "conb2o6", "kitaev"])
def test_the_scripts(name, tmp_path, monkeypatch):
    script = Path(__file__).parents[2] / f"examples/materials/{name}.py"
    monkeypatch.setattr("sys.argv", [str(script), str(tmp_path / "picture.png")])
    names = runpy.run_path(str(script))
    assert (tmp_path / "picture.png").exists()
    brightest = names["omega"][names["intensity"].argmax(axis=-1)]
    if name == "conb2o6":
        np.testing.assert_allclose(names["peaks"] / brightest, [1, 1.618, 1.989, 2.405], rtol=0.01)
    elif name == "kitaev":
        assert np.abs(names["bands"] - brightest[:, None]).min(axis=1).max() < 0.15
    else:
        quarter = np.abs(names["phase"] - np.pi / 2).argmin()
        assert brightest[quarter] == pytest.approx(np.pi / 2 * 33.5, rel=0.06)


@pytest.mark.long
def test_the_fit_of_a_chain_needs_less_exchange_than_spin_waves(tmp_path, monkeypatch):
    """The file holds classical magnons of J = 27 meV. Quantum ones are about 1.26 times as fast.

    That factor was measured in "Quantum spin dynamics of an S = 3/2 Heisenberg
    antiferromagnetic chain: inelastic pulsed neutron scattering from CsVCl3".
    """
    L, energy = (x.ravel() for x in np.meshgrid(np.arange(0.6, 1.4, 0.03), np.arange(10.5, 60)))
    k = np.pi * np.random.default_rng(0).normal(L, 0.04, (4000, len(L)))
    peaks = np.abs(np.tan(k / 2)) * np.exp(-0.5 * ((energy - 81 * np.abs(np.sin(k))) / 2.5) ** 2)
    rows = np.column_stack([L, energy, peaks.mean(axis=0) + 30 / energy, np.full(len(L), 0.05)])
    np.savetxt(tmp_path / "map.txt", rows)
    script = Path(__file__).parents[2] / "examples/materials/csvcl3.py"
    monkeypatch.setattr("sys.argv", ["", str(tmp_path / "map.txt"), str(tmp_path / "picture.png")])
    names = runpy.run_path(str(script))
    assert (tmp_path / "picture.png").exists()
    assert names["spin_waves"].x == pytest.approx(27, rel=0.01)
    assert names["fit"].values["J"] == pytest.approx(27 / 1.26, rel=0.06)
