"""The scripts that reproduce the paper, at their quick sizes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts

SCRIPTS = Path(__file__).parents[2] / "examples" / "paper"


def run(folder, *names, size="quick"):
    for name in names:
        done = subprocess.run(
            [
                sys.executable,
                SCRIPTS / f"{name}.py",
                "--out",
                folder,
                *["--full"] * (size == "full"),
            ],
            env=os.environ | {"MPLBACKEND": "agg"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        assert (folder / size / f"{name}.png").stat().st_size > 10_000
    values = json.loads((folder / size / "values.json").read_text())
    return {name: np.array(value) for name, value in values.items()}


def test_haldane_shastry_poles_lie_within_their_bars(tmp_path):
    values = run(tmp_path, "haldane_shastry")
    assert (np.abs(values["errors of the frequencies"]) < values["delta"]).all()
    assert values["delta"].max() < 0.05
    assert np.abs(values["relative errors of the weights"]).max() < 1e-2
    assert (np.diff(values["delta of the lowest pole, by bond dimension"]) < 0).all()


def test_heisenberg_agrees_with_dmrg_and_time_evolution(tmp_path):
    values = run(tmp_path, "heisenberg")
    assert values["TaSK frequencies"][0] == pytest.approx(values["DMRG frequencies"][0], rel=5e-3)
    assert values["TaSK weights"][0] == pytest.approx(values["DMRG weights"][0], rel=1e-2)
    assert values["DMRG weights"][1] < 1e-3  # its reflection parity is the wrong one
    assert max(values["error in time, plain"], values["error in time, adapted"]) < 3e-3


def test_the_hubbard_scripts_share_their_results(tmp_path):
    values = run(tmp_path, "hubbard_maps", "mott_pole", "convergence")
    for model in ("t-U", "t-tn-U"):
        gaps = values[f"{model}: gap between the peaks"], values[f"{model}: gap from DMRG"]
        assert_allclose(*gaps, rtol=0.1)
    # Only density-assisted hopping breaks the particle-hole symmetry that forbids tau'.
    assert abs(values["t-U, plane, 32: taus"][1]) < 0.01
    assert values["t-tn-U, plane, 32: taus"][1] > 0.1


def test_the_kept_poles_draw_the_figure_and_lie_within_their_errors(tmp_path):
    values = run(tmp_path, "convergence", size="full")
    assert not list((tmp_path / "full").glob("*.h5"))  # nothing was computed
    for point in "ΓXΠ":
        estimates = values[f"{point}: estimated errors"]
        assert (values[f"{point}: off the finest"] < estimates[:-1]).all()
    assert values["Γ: estimated errors"][-1] < 0.02
    assert values["X: estimated errors"][-1] < 0.03


def moments(model, operator, ky, bond_dim, shift=0.0):
    """The matrices between the rings, [power, x, x'], of a kept run."""
    name = f"{model}-rings-{operator}-{ky:.2f}-{bond_dim}-50.h5"
    (matrix,) = ts.load(SCRIPTS / "poles" / name).matrices
    powers = (matrix.frequencies - shift) ** np.arange(3)[:, None]
    return np.einsum("np,pi,pj->nij", powers, matrix.amplitudes.conj(), matrix.amplitudes)


@pytest.mark.parametrize("ky", [0, np.pi])
def test_the_kept_map_obeys_the_sum_rules_of_the_hubbard_model(ky):
    t, u, x = 1.68, 12.6, np.arange(10)
    hopping = -t * (np.eye(10, k=1) + np.eye(10, k=-1) + 2 * np.cos(ky) * np.eye(10))
    # From mid-gap, removal mirrors addition on the other line, with a sign on every second ring.
    signs = (-1.0) ** (np.arange(3)[:, None, None] + x[:, None] + x)
    added, mirrored = (moments("t-U", "Cdag_up", k, 2000, u / 2) for k in (ky, np.pi - ky))
    exact = np.eye(10), hopping, hopping @ hopping + u**2 / 4 * np.eye(10)
    for power, found in enumerate(added + signs * mirrored):
        assert_allclose(found / (u / 2) ** power, exact[power] / (u / 2) ** power, atol=1e-4)


@pytest.mark.parametrize("ky", [0, np.pi])
def test_the_kept_map_with_tn_has_the_weight_of_the_anticommutator(ky):
    added, removed = (moments("t-tn-U", name, ky, 400)[0] for name in ("Cdag_up", "C_up"))
    assert_allclose(added + removed, np.eye(10), atol=1e-5)
