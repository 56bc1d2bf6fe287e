"""The keys of a job that say how its state is found."""

import pytest

import tanspec as ts
from support.diagonalisation import Exact
from support.jobs import tanspec, written

FIELD = """
[lattice]
kind = "chain"
length = 6
[model]
name = "xxz"
h = 1.5
[ground_state]
bond_dim = 16
"""
SPECIES = """
[lattice]
kind = "chain"
length = 4
[model]
sites = "boson 2"
terms = [{ operators = "Bdag B", sites = "next_nearest", coefficient = -1, hc = true }]
conserve = [{ name = "Na", terms = { operators = "N", sites = [0, 2] } }]
[ground_state]
sector = { n = 2, Na = 2 }
order = [0, 2, 1, 3]
[spectrum]
operator = "N"
k = "pi/2"
sites = [0, 2]
"""


def result_of(folder, text, *flags):
    assert tanspec("run", written(folder, text), *flags) == 0
    return ts.load(folder / "job.h5")


def test_a_job_finds_the_lowest_sector_unless_it_names_one(tmp_path):
    named = result_of(tmp_path, FIELD + "sector = { Sz = 0 }")
    lowest = Exact(named.model, {}).energy
    assert named.ground_state.energy == pytest.approx(Exact(named.model, {"Sz": 0}).energy)
    assert named.ground_state.energy > lowest + 0.1
    for keys in ("", 'sector = "Lowest"', 'sector = { Sz = "lowest" }'):
        result = result_of(tmp_path, FIELD + keys, "--extend")
        assert result.ground_state.energy == pytest.approx(lowest)
        assert result.warnings == []
    unchecked = result_of(tmp_path, FIELD + "checks = false", "--overwrite")
    assert unchecked.ground_state.sector == {"Sz": 0}


def test_another_order_or_start_is_obeyed_when_a_job_is_extended(tmp_path):
    result_of(tmp_path, FIELD + 'start = ["up", "down"]')
    text = FIELD + 'start = ["up", "up", "down"]'
    assert result_of(tmp_path, text, "--extend").ground_state.sector == {"Sz": 1}
    text += "\norder = [1, 0, 2, 3, 5, 4]"
    assert result_of(tmp_path, text, "--extend").ground_state.order == [1, 0, 2, 3, 5, 4]


def test_a_job_starts_from_a_product_state_or_averages(tmp_path):
    text = FIELD + 'start = ["up", "up", "down"]\ntarget_variance = 1e-10'
    assert result_of(tmp_path, text).ground_state.sector == {"Sz": 1}
    text = FIELD.replace("h = 1.5", "J = 0") + "average = true"
    assert len(result_of(tmp_path, text, "--overwrite").ground_state.members) == 2


def test_a_job_conserves_a_charge_and_chooses_sites(tmp_path):
    result = result_of(tmp_path, SPECIES)
    assert result.ground_state.sector == {"N": 2, "Na": 2}
    assert result.ground_state.expectation("N") == pytest.approx([1, 0, 1, 0])
    assert result.spectra[0].frequencies == pytest.approx([2])
    assert result.spectra[0].weights == pytest.approx([1])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('sector = "least"', "or 'lowest'"),
        ("sector = { Q = 1 }", "not a conserved quantum number"),
        ('start = ["up", "up", "up", "up"]', "do not repeat"),
    ],
)
def test_bad_keys_are_refused(tmp_path, capsys, line, message):
    assert tanspec("run", written(tmp_path, FIELD + line)) == 1
    assert message in capsys.readouterr().err
