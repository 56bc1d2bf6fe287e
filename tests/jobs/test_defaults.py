"""A job that names no numerical setting gives what Python gives, and fails where Python does."""

import csv
import io

import numpy as np
import pytest

import tanspec as ts
from support.diagonalisation import Exact, plane_wave
from support.jobs import all_spectra, assert_same_spectra, tanspec, written
from tanspec._runtime.reporting import logger

SHUFFLED = [(0, 7), (7, 2), (2, 9), (9, 4), (4, 1), (1, 6), (6, 3), (3, 8), (8, 5)]
SZ = 'spectrum = { operator = "Sz", k = 2 }\n'
SYSTEMS = {
    "field": (
        'lattice = { kind = "chain", length = 6 }\nmodel = { name = "xxz", h = 1.5 }\n',
        lambda: ts.models.xxz(ts.Chain(6), h=1.5),
        "Sp",
    ),
    "bosons": (
        'lattice = { kind = "chain", length = 2 }\nmodel = { name = "bose_hubbard", U = 1 }\n'
        "ground_state.sector.N = 9\n",
        lambda: ts.models.bose_hubbard(ts.Chain(2), U=1),
        "Bdag",
    ),
    "shuffled": (
        f'lattice = {{ kind = "custom", positions = {list(range(10))}, '
        f'bonds = {[list(bond) for bond in SHUFFLED]} }}\nmodel.name = "heisenberg"\n',
        lambda: ts.models.heisenberg(ts.Lattice(range(10), SHUFFLED)),
        "Sz",
    ),
}


def result_of(folder, text, *flags, status=0):
    assert tanspec("run", written(folder, text), *flags) == status
    return ts.load(folder / "job.h5")


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_job_has_the_defaults_of_python_and_can_be_extended(tmp_path, capsys, name):
    text, model, operator = SYSTEMS[name]
    text += f'[[spectrum]]\noperator = "{operator}"\nk = 2\n'
    assert tanspec("check", written(tmp_path, text)) == 0
    result = result_of(tmp_path, text)
    state = ts.ground_state(model(), sector={"N": 9} if name == "bosons" else None)
    found = result.ground_state
    assert (found.sector, found.order) == (state.sector, state.order)
    assert found.model.sites == state.model.sites
    assert_same_spectra(result.spectra, [expected := ts.spectrum(state, operator, 2)], 1e-6)
    assert result.spectra[0].resolution == pytest.approx(expected.resolution)

    capsys.readouterr()
    longer = result_of(tmp_path, text + "[[spectrum]]\n" + text.split("]]\n")[-1], "--extend", "-v")
    assert "DMRG" not in capsys.readouterr().err
    assert_same_spectra(longer.spectra, 2 * result.spectra)
    other = tmp_path / "other.h5"
    assert tanspec("run", written(tmp_path, text), "-o", other, "--start", tmp_path / "job.h5") == 0
    assert_same_spectra(ts.load(other).spectra, result.spectra)


def test_a_polarised_state_is_exact_and_can_be_shown(tmp_path, capsys):
    result = result_of(tmp_path, SYSTEMS["field"][0] + SZ)
    assert tanspec("check", tmp_path / "job.toml") == 0
    assert "Sz of the lowest state" in capsys.readouterr().out
    terms = plane_wave(result.model.sites, "Sz", 2)
    Exact(result.model, {}).assert_spectrum(result.spectra[0], terms)
    assert tanspec("show", tmp_path / "job.h5") == 0
    assert "Sz = 2" in capsys.readouterr().out
    assert tanspec("export", tmp_path / "job.h5") == 0
    rows = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert [float(row["weight"]) for row in rows] == result.spectra[0].weights.tolist()
    assert tanspec("plot", tmp_path / "job.h5", "-o", tmp_path / "plot.svg") == 0
    assert f"σ = {result.spectra[0].resolution:g}" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(("sector", "mu"), [("", 2), ('ground_state.sector = "lowest"', 0)])
def test_mu_lies_in_the_gap_unless_the_terms_hold_it(tmp_path, sector, mu):
    text = 'lattice = { kind = "chain", length = 2 }\nmodel = { name = "hubbard", U = 4 }\n'
    (green,) = result_of(tmp_path, f"{text}greens_function.k = 0\n{sector}").greens_functions
    assert green.mu == pytest.approx(mu)


def test_a_thermal_job_adapts_its_bases_as_python_does(tmp_path):
    text = 'lattice = { kind = "chain", length = 6 }\nmodel.name = "heisenberg"\n'
    text += "thermal_state = { temperature = 4, bond_dim = 4 }\n"
    result = result_of(tmp_path, text + SZ.replace("k =", "steps = 3, t_max = 1, k ="))
    expected = ts.spectrum(result.thermal_states[0], "Sz", 2, 3, t_max=1)
    assert_same_spectra(result.spectra, [expected])
    assert expected.bond_dim > 4


def test_a_thermal_job_needs_only_a_temperature(tmp_path):
    text = 'lattice = { kind = "chain", length = 2 }\nmodel = { name = "hubbard", U = 4 }\n'
    text += "thermal_state.temperature = 1\n"
    (state,) = result_of(tmp_path, text).thermal_states
    assert (state.filling, state.mu) == pytest.approx((1, 2))
    result = result_of(tmp_path, text + SZ, "--extend")
    assert_same_spectra(result.spectra, [ts.spectrum(state, "Sz", 2)])


def test_a_stopped_refinement_resumes(tmp_path, capsys):
    text = 'lattice = { kind = "chain", length = 4 }\nmodel = { name = "hubbard", U = 4 }\n'
    text += SZ + "greens_function = { k = 1, mu = 2 }\n"
    expected = result_of(tmp_path, text)
    tasks = capsys.readouterr().err.count("finished task")

    def stop(record):
        if record.getMessage().startswith("finished task 1"):
            raise KeyboardInterrupt
        return True

    logger.addFilter(stop)
    try:
        assert tanspec("run", tmp_path / "job.toml", "-o", tmp_path / "again.h5") == 130
    finally:
        logger.removeFilter(stop)
    capsys.readouterr()
    assert tanspec("run", tmp_path / "job.toml", "-o", tmp_path / "again.h5", "-v") == 0
    log = capsys.readouterr().err
    assert "DMRG" not in log
    assert log.count("finished task") == tasks - 1
    assert_same_spectra(all_spectra(ts.load(tmp_path / "again.h5")), all_spectra(expected))


CHAIN = 'lattice = { kind = "chain", length = 12 }\nmodel.name = "heisenberg"\n'
OUT_OF_REACH = {
    "spectrum": CHAIN + SZ.replace("k =", "steps = 2, resolution = 0.1, k ="),
    "neutron": CHAIN + "neutron = { q = [2, 0, 0], steps = 2, resolution = 0.1 }",
    "state": CHAIN + SZ + "ground_state = { bond_dim = 2, target_variance = 1e-12 }",
}


@pytest.mark.parametrize("goal", OUT_OF_REACH)
def test_a_goal_out_of_reach_is_saved_shown_and_fails_again(tmp_path, capsys, goal):
    result = result_of(tmp_path, OUT_OF_REACH[goal], status=1)
    assert result.failure in capsys.readouterr().err
    assert result.failure
    assert len(result.spectra) == (goal != "state")
    assert np.isfinite(result.ground_state.energy)
    assert tanspec("show", tmp_path / "job.h5") == 0
    assert f"not converged: {result.failure}" in capsys.readouterr().out
    for flags in ([], ["--extend"]):
        assert result_of(tmp_path, OUT_OF_REACH[goal], *flags, status=1).failure
    assert not result_of(tmp_path, CHAIN + SZ, "--extend").failure
