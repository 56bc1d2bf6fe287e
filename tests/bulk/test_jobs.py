"""Impurities, DMFT and CPT through job files and the command."""

import csv
from pathlib import Path

import numpy as np
import pytest

import tanspec as ts
from support.baths import semicircle
from support.jobs import HUBBARD, tanspec, written
from tanspec._jobs.file import read_job

ROOT = Path(__file__).parents[2]
TINY = 'shifts = 1\nbond_dim = 6\nmesh = "logarithmic"\nLambda = 4\n'
OMEGA = np.linspace(-3, 3, 121)


def finished(folder, text):
    assert tanspec("check", job := written(folder, text)) == 0
    assert tanspec("run", job) == 0
    result = folder / "job.h5"
    assert tanspec("show", result) == 0
    assert tanspec("export", result, "-o", folder / "job.csv") == 0
    with (folder / "job.csv").open() as file:
        header, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    return ts.load(result).solutions[0], dict(zip(header, np.array(rows).T, strict=True))


def test_an_impurity_from_a_table(tmp_path):
    bath = semicircle(OMEGA, 0.5)
    np.savetxt(tmp_path / "delta.dat", np.column_stack([OMEGA, bath.real, bath.imag]))
    text = '[impurity]\nU = 1\neps = -0.5\nhybridization = { table = "delta.dat" }\n' + TINY
    result, table = finished(tmp_path, text)
    assert result.spectral_function[60] == pytest.approx(2 / np.pi, rel=1e-3)
    np.testing.assert_array_equal(table["imaginary self_energy"], result.self_energy.imag)
    assert tanspec("plot", tmp_path / "job.h5") == 0
    np.savetxt(tmp_path / "delta.dat", np.column_stack([OMEGA, 2 * bath.real, 2 * bath.imag]))
    assert tanspec("run", tmp_path / "job.toml") == 1  # other numbers make another job


def test_a_lattice(tmp_path):
    text = "[dmft]\nU = 0\nmu = 0.5\nomega = { start = -2, stop = 2, count = 81, finest = 0.01 }\n"
    result, table = finished(tmp_path, text + TINY)
    exact = semicircle(table["omega"] + 0.5, 2.0).imag
    assert np.quantile(np.abs(table["imaginary green"] - exact), 0.9) < 5e-3
    assert result.converged


def test_a_cluster(tmp_path):
    result, table = finished(tmp_path, HUBBARD + "[cpt]\nsteps = 10\n")
    assert result.mu == pytest.approx(2)
    assert result.filling() == pytest.approx(1, abs=1e-3)
    assert table["k"].max() == pytest.approx(np.pi)
    assert tanspec("plot", tmp_path / "job.h5", "--sigma", "0.3", "--points", "51") == 0
    assert tanspec("plot", tmp_path / "job.h5", "--poles") == 1


def test_a_job_picks_the_columns_of_its_tables(tmp_path):
    bath = semicircle(OMEGA, 0.5)
    np.savetxt(tmp_path / "t.dat", np.column_stack([bath.imag, OMEGA, -bath.imag, bath.real]))
    text = '[impurity]\nU = 1\neps = 0\nhybridization = { table = "t.dat", columns = [2, 4, 1] }'
    order = read_job(written(tmp_path, text)).section.checked()
    np.testing.assert_allclose(order.view.hybridization[:, 0], bath, atol=1e-12)
    text = "[dmft]\nU = 1\nomega = { start = -1, stop = 1, count = 9 }\n"
    job = read_job(written(tmp_path, text + 'dos = { table = "t.dat", columns = [2, 3] }'))
    np.testing.assert_allclose(job.section.dos.curves(), [OMEGA, -bath.imag])


@pytest.mark.parametrize("name", ["kondo", "dmft", "cpt"])
def test_the_example_jobs_are_valid(name):
    assert not read_job(ROOT / f"examples/bulk/{name}.toml").warnings
