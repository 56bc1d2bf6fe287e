"""The benchmark runs, judges its figures rightly, and gives its peers the same model."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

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
