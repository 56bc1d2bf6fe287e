"""The script of the photoemission map, on a chain that can be diagonalised."""

from pathlib import Path

import numpy as np

from support.curves import gaussians
from support.diagonalisation import Exact, site_sum


def test_the_map_is_the_exact_one(tmp_path, monkeypatch):
    script = (Path(__file__).parents[2] / "examples/arpes.py").read_text("utf-8")
    monkeypatch.setattr("sys.argv", ["arpes.py", str(tmp_path / "picture.png")])
    exec(script.replace("32, 28", "5, 4"), names := {})
    assert (tmp_path / "picture.png").exists()
    model = names["model"]
    exact = Exact(model, {"N": 4, "Sz": 0})
    energies = Exact(model, {"N": 3, "Sz": -0.5}).energy - exact.energy - names["omega"]
    for wave, curve in zip(names["waves"], names["intensity"], strict=True):
        poles = exact.poles(site_sum(model.sites, "C_up", wave))
        np.testing.assert_allclose(curve, gaussians(poles, energies, 0.2), atol=1e-6)
