"""The benchmark runs, judges its figures rightly, and gives its peers the same model."""

import importlib
import re
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest

from support import infinite

BENCH = Path(__file__).parents[2] / "bench"
HEISENBERG_12 = -5.142090632841  # the open chain, by exact diagonalisation


def tiny_run(folder, *rows):
    options = ["--tiny", "--threads", "1", "--cache", folder, "--workload", "heisenberg-128"]
    command = [sys.executable, BENCH / "run.py", *options, "--only", *rows]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("row", "figures", "line", "status"),
    [
        ("rate", {"flops": 81}, r"81.0% of DGEMM +target >= 80.0% +met", 0),
        ("rate", {"flops": 79}, r"79.0% of DGEMM +target >= 80.0% +MISSED", 1),
        ("overhead", {"applying": 0.86}, r"14.0% of it +target <= 15.0% +met", 0),
        ("overhead", {"applying": 0.84}, r"16.0% of it +target <= 15.0% +MISSED", 1),
        ("rate", None, r"FAILED +no memory", 2),
    ],
)
def test_given_figures_get_the_right_verdict(row, figures, line, status, monkeypatch, capsys):
    """No clock takes part, so the verdict is certain."""
    monkeypatch.syspath_prepend(BENCH)
    run = importlib.import_module("run")

    def measured(*arguments, **keywords):
        if figures is None:
            raise run.MeasurementError("no memory")
        return {"seconds": 1, "dgemm_rate": 100, "peak": 1, "rounds": 1, "kernels": ""} | figures

    monkeypatch.setattr(run.Bench, "on_state", measured)
    monkeypatch.setattr(run.Bench, "peers", {})
    monkeypatch.setattr("sys.argv", ["run.py", "--only", row, "--workload", "heisenberg-128"])
    assert run.main() == status
    assert re.search(line, capsys.readouterr().out)


@pytest.mark.slow
def test_the_peers_find_the_same_energy(tmp_path):
    report = tiny_run(tmp_path, "ground-block2", "ground-tenpy")
    energies = dict(re.findall(r"(tanspec|block2|TeNPy) +E = (-[\d.]+)", report))
    assert len(energies) == 3 - report.count("skipped")
    for energy in energies.values():
        assert float(energy) == pytest.approx(HEISENBERG_12, abs=1e-7)


@pytest.mark.slow
def test_the_rows_that_reach_into_the_solver_still_find_it(tmp_path):
    report = tiny_run(tmp_path, "rate", "overhead", "critical-path", "single")
    assert len(list(tmp_path.glob("*.pickle"))) == 1  # they share one state
    assert float(re.search(r"([\d.e-]+) s in applications", report)[1]) > 0
    assert float(re.search(r"S\(t\) by (\S+) of S\(0\)", report)[1]) < 1e-5
    run, planned = re.search(r"(\S+) GFlop in", report), re.search(r"; (\S+) GFlop\n", report)
    assert float(run[1]) == pytest.approx(float(planned[1]), rel=0.01)


@pytest.mark.slow
def test_block_runs_agree_with_single_ones():
    command = [sys.executable, BENCH / "block_lanczos.py", "--tiny"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def suite(monkeypatch):
    monkeypatch.syspath_prepend(BENCH)
    return lambda name: importlib.import_module(f"suite.{name}")


def took(seconds, error=0.005):
    return {"seconds": seconds, "error": error}


def stopped(seconds):
    return {"seconds": seconds, "capped": True}


@pytest.mark.parametrize(
    ("ours", "rivals", "line"),
    [
        (took(1), [took(2, 0.011), took(30), took(12)], r" 12.0x .* met"),
        (took(1), [took(9), stopped(30)], r" 9.0x .* MISSED"),
        (took(1), [took(2, 0.011), stopped(30)], r"over 30.0x .* met"),
        (took(5), [stopped(30)], r"over 6.0x .* undecided"),
        (took(1), [took(20, 0.011)], r"no setting .* undecided"),
        (took(1, 0.011), [took(20)], r"1.10% off .* MISSED"),
        (stopped(30), [took(15)], r"under 0.5x .* MISSED"),
        (stopped(30), [stopped(30)], r"undecided"),
    ],
)
def test_only_right_curves_count_and_a_time_out_is_a_bound(ours, rivals, line, suite, capsys):
    suite("rows_infinite").compare(suite("report").Report(), ours, rivals, "the rival")
    assert re.search(line, capsys.readouterr().out)


def test_errors_are_taken_over_the_peak_of_the_map_and_of_each_momentum(suite):
    curves = np.array([[10, 0.1], [7, 7], [0, 1.05]])
    errors = suite("chains").errors_of(curves, {"rows": [0, 2], "curves": [[10, 0], [0, 1]]})
    assert errors == pytest.approx({"error": 0.01, "error_of_each": 0.05})


@pytest.mark.parametrize("k", [0.3, 2.0, np.pi])
def test_the_reference_of_the_xx_chain_is_that_of_free_fermions(k, suite):
    chains, poles = suite("chains"), infinite.particle_hole({(0, 1): 0.5}, k, 0.0)
    exact = infinite.broadened(poles, chains.frequencies("xx"), chains.SIGMA["xx"])
    assert chains.free_fermions(k) == pytest.approx(exact, abs=1e-3 * exact.max())


@pytest.mark.slow
def test_a_run_is_stopped_at_its_limit(tmp_path, suite):
    bench = suite("runner").Bench(Namespace(threads=1, tiny=False, reuse_peers=False), tmp_path)
    bench.peers, chain = {}, suite("workloads").Workload("hubbard", 0, 0)
    run = bench.measure("tanspec_maps", "reference", chain, k=2, tolerance=1e-3, limit=0.01)
    assert run == stopped(0.01)


@pytest.mark.slow
def test_tenpy_evolves_the_correlator_of_free_electrons(suite, monkeypatch):
    pytest.importorskip("tenpy")
    monkeypatch.setattr(suite("chains"), "HUBBARD_U", 0.0)
    chain = suite("workloads").Workload("hubbard", 4, 16)
    energies, modes = np.linalg.eigh(-np.eye(4, k=1) - np.eye(4, k=-1))
    samples = suite("measure_tenpy_maps")._correlators(chain, 0.25)
    for t, values in zip((0, 0.25, 0.5), samples, strict=False):
        exact = modes[:, :2] @ (modes[2, :2] * np.exp(1j * energies[:2] * t))
        assert values == pytest.approx(exact, abs=1e-3)


@pytest.mark.slow
def test_the_rows_of_default_runs_judge_right_curves(tmp_path):
    report = tiny_run(tmp_path, "maps", "hard-jobs")
    errors = re.findall(r"tanspec: ([\d.]+)%", report)
    assert len(errors) == 2
    assert max(map(float, errors)) < 1
    # Four sites at a large U are a Heisenberg chain with J = 4 / U, less J / 4 for each bond.
    energy = float(re.search(r"stiff\S+ +E = (\S+),", report)[1])
    assert energy == pytest.approx(-0.004 * (3 / 2 + 3**0.5 / 2), rel=1e-4)
