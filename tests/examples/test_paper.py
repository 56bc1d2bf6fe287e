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
pytestmark = pytest.mark.slow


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


def block_run(folder, name):
    """The one that matches a pattern, apart from the single steps that the Mott pole needs."""
    (file,) = (path for path in folder.glob(f"{name}.h5") if not path.stem.endswith("-1"))
    (matrix,) = ts.load(file).matrices
    return matrix


def moments(folder, name, shift=0.0):
    """The matrices between the rings, [power, x, x'], of a block run."""
    matrix = block_run(folder, name)
    powers = (matrix.frequencies - shift) ** np.arange(3)[:, None]
    return np.einsum("np,pi,pj->nij", powers, matrix.amplitudes.conj(), matrix.amplitudes)


def assert_hubbard_sum_rules(folder, sizes, tolerances):
    """The tolerances are those of the moments 0, 1 and 2, in units of U / 2."""
    t, u = 1.68, 12.6
    for ky in (0, np.pi):
        added, mirrored = (
            moments(folder, f"t-U-rings-Cdag_up-{k:.2f}-{sizes}", u / 2) for k in (ky, np.pi - ky)
        )
        x = np.arange(added.shape[1])
        one = np.eye(len(x))
        hopping = -t * ((abs(x[:, None] - x) == 1) + 2 * np.cos(ky) * one)
        # From mid-gap, removal mirrors addition on the other line, with a sign on every other ring.
        signs = (-1.0) ** (np.arange(3)[:, None, None] + x[:, None] + x)
        exact = np.array([one, hopping, hopping @ hopping + u**2 / 4 * one])
        errors = np.abs(added + signs * mirrored - exact).max(axis=(1, 2))
        np.testing.assert_array_less(errors / (u / 2) ** np.arange(3), tolerances)


def assert_weight_of_the_anticommutator(folder, bond_dim):
    for ky in (0, np.pi):
        total = sum(
            moments(folder, f"t-tn-U-rings-{name}-{ky:.2f}-{bond_dim}-*")[0]
            for name in ("Cdag_up", "C_up")
        )
        assert_allclose(total, np.eye(len(total)), atol=1e-5)


def assert_within_their_estimates(values):
    for point in "ΓXΠ":
        estimates = values[f"{point}: estimated errors"]
        assert (values[f"{point}: off the finest"] < estimates[:-1]).all()
        assert estimates[-1] < estimates[0]


def test_the_hubbard_scripts_obey_sum_rules_and_agree_with_dmrg(tmp_path):
    values = run(tmp_path, "hubbard_maps", "mott_pole", "convergence")
    assert_hubbard_sum_rules(tmp_path / "quick", "32-8", [1e-3, 4e-2, 2e-2])  # by truncation
    assert_weight_of_the_anticommutator(tmp_path / "quick", 32)
    assert_within_their_estimates(values)
    for model in ("t-U", "t-tn-U"):
        gaps = values[f"{model}: gap between the peaks"], values[f"{model}: gap from DMRG"]
        assert_allclose(*gaps, rtol=0.1)
    # Only density-assisted hopping breaks the particle-hole symmetry that forbids tau'.
    assert abs(values["t-U, plane, 32: taus"][1]) < 0.01
    assert values["t-tn-U, plane, 32: taus"][1] > 0.1


def test_the_kept_results_pass_the_same_checks(tmp_path):
    """They take hours to compute, so this guards only the files and the code that reads them."""
    assert_hubbard_sum_rules(SCRIPTS / "poles", "2000-50", 1e-4)
    assert_weight_of_the_anticommutator(SCRIPTS / "poles", 2000)
    values = run(tmp_path, "convergence", size="full")
    assert not list((tmp_path / "full").glob("*.h5"))  # nothing was computed
    assert_within_their_estimates(values)
    assert values["Γ: estimated errors"][-1] < 0.02
    assert values["X: estimated errors"][-1] < 0.03
    rough, fine = (values[f"map: estimated error at {bond_dim}"] for bond_dim in (1000, 2000))
    assert (values["map: change from 1000 to 2000"] < rough + fine).all()  # if both estimates hold
    assert fine.max() < 0.1
    assert values["map: off the runs on one momentum"].max() < 0.025


@pytest.mark.parametrize(("kx", "ky"), [(0, 0), (np.pi, 0), (np.pi, np.pi)])
def test_the_kept_block_runs_agree_with_runs_on_one_momentum(kx, ky):
    kept = SCRIPTS / "poles"
    (green,) = ts.load(kept / f"t-tn-U-k{kx:.2f},{ky:.2f}-2000-50.h5").greens_functions
    for name, part in (("Cdag_up", green.addition), ("C_up", green.removal)):
        block = block_run(kept, f"t-tn-U-rings-{name}-{ky:.2f}-2000-*")
        wave = block.at(coefficients=np.exp(1j * kx * np.arange(10)) / np.sqrt(10))
        assert_allclose(wave.moments(4), part.moments(4), rtol=1e-4)


@pytest.mark.long
def test_the_mott_pole_of_an_infinite_ladder_has_a_second_neighbour_only_with_tn(tmp_path):
    values = run(tmp_path, "infinite_cylinder")
    plain, assisted = (values[f"infinite {name}, 24: taus"] for name in ("t-U", "t-tn-U"))
    assert max(plain[0], assisted[0]) < -1
    assert abs(plain[1]) < 0.01 < 0.1 < assisted[1]
