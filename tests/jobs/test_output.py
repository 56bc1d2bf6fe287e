import csv
import io

import matplotlib.image
import numpy as np
import pytest

import tanspec as ts
from support.jobs import HUBBARD, tanspec, written
from tanspec._cli.curves import as_text

JOB = f"""
title = "costs $5 or $\\\\6"
{HUBBARD}
[spectrum]
label = "=1+1"
operator = "Sz"
k = ["pi", "3*pi/4"]
errors = true
[greens_function]
path = ["Gamma", "Pi"]
spacing = 0.4
[greens_matrix]
label = "matrix"
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    job = written(tmp_path_factory.mktemp("output"), JOB)
    assert tanspec("run", job) == 0
    return job.with_suffix(".h5")


def exported(capsys, *arguments):
    capsys.readouterr()
    assert tanspec("export", *arguments) == 0
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


def column(rows, name, index=0):
    return [float(row[name]) for row in rows if row["index"] == str(index)]


def test_show(path, capsys):
    assert tanspec("show", path) == 0
    text = capsys.readouterr().out
    assert f"{ts.load(path).ground_state.energy:.12g}" in text
    assert "k = 3pi/4" in text


def test_exported_poles_are_exact_and_labels_stay_text(path, capsys):
    rows, spectrum = exported(capsys, path), ts.load(path).spectra[1]
    assert column(rows, "frequency", 1) == spectrum.frequencies.tolist()
    assert column(rows, "weight", 1) == spectrum.weights.tolist()
    assert column(rows, "error", 1) == spectrum.errors.tolist()
    assert {row["label"] for row in rows} == {"'=1+1", "G", "matrix"}


@pytest.mark.parametrize("label", ["+1", "-1", "@SUM(A1)", "\t=1", " =1", "1-2", "TRUE", "Mar1"])
def test_what_a_spreadsheet_would_interpret_is_marked(label):
    assert as_text(label).startswith("'")
    assert as_text("a;=1") == "a;'=1"


@pytest.mark.filterwarnings("ignore::tanspec.PhysicsWarning")
def test_broadening_is_chosen_afterwards(path, capsys):
    result, omega = ts.load(path), np.linspace(-4, 4, 9)
    grid = ("--omega", -4, 4, "--points", 9)
    rows = exported(capsys, path, "--sigma", 0.3, "--depth", 0, *grid)
    np.testing.assert_allclose(column(rows, "value"), result.spectra[0].broaden(omega, 0.3, 0))
    rows = exported(
        capsys, path, "--sigma", 1, "--self-energy", "--label", "matrix", "--k", "pi", *grid
    )
    expected = result.matrices[0].at(np.pi).self_energy(omega, 1)
    np.testing.assert_allclose(column(rows, "imaginary"), expected.imag)


def test_plots_are_drawn_and_never_replace_a_result(path, tmp_path):
    assert tanspec("plot", path, "--label", "G", "-o", tmp_path / "all.png") == 0
    assert matplotlib.image.imread(tmp_path / "all.png").std() > 0
    assert tanspec("export", path, "-o", path) == 1
    assert tanspec("plot", path, "--sigma", -1) == 1
    assert ts.load(path).spectra
