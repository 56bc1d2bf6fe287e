from pathlib import Path

import numpy as np
import pytest

import tanspec as ts
from support.dense import dense_hamiltonian
from support.jobs import HEISENBERG, HUBBARD, tanspec, written
from tanspec._jobs.file import read_job

EXAMPLES = Path(__file__).parents[2] / "examples" / "jobs"
CHAIN = '[lattice]\nkind = "chain"\nlength = 4\n'


@pytest.mark.parametrize(
    "content",
    [
        HEISENBERG.encode("utf-8-sig"),
        HEISENBERG.replace("\n", "\r\n").encode("utf-16"),
        HEISENBERG.upper().encode(),
        ("# für später" + HEISENBERG.replace("bond_dim", "bond-dim")).encode("cp1252"),
        HEISENBERG.replace("[spectrum]", "[[spectrum]]").replace("= 5", "= 5.0").encode(),
    ],
)
def test_jobs_as_people_save_them(tmp_path, content):
    (tmp_path / "saved.toml").write_bytes(content)
    plain = read_job(written(tmp_path, HEISENBERG))
    assert read_job(tmp_path / "saved.toml").settings == plain.settings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bond_dim", "bond_dmi", "ground_state: .*did you mean 'bond_dim'"),
        ("[spectrum]", "[spectrun]", "did you mean 'spectrum'"),
        ("heisenberg", "heisenburg", "model.name: .*did you mean 'heisenberg'"),
        ("length = 6", "length = 1_000_000_000", "lattice: length .*100000"),
        ("steps = 5", "steps = 1_000_000_000", r"spectrum\[0\]: steps .*10000"),
        ("steps = 5", "steps = true", "steps: .*integer"),
        ("steps = 5", "steps = 5\nSteps = 6", "twice"),
        ("steps = 5", 'precision = "half"', "precision must be one of 'double', 'single'"),
        ("bond_dim = 8", "bond_dim = 0", "ground_state.bond_dim: .*from 1"),
        ("bond_dim = 8", "order = [0, 1]", "ground_state: .*order"),
        ("bond_dim = 8", 'start = "left"', "ground_state: .*left"),
        ("bond_dim = 8", "target_variance = -1", "ground_state: .*positive"),
        ("steps = 5", 'modes = "cosine"', "modes must be one of"),
        ("steps = 5", "t_max = 5", "give expand"),
        ('"pi/2"', '"__import__(1)"', "cannot read"),
        ('"pi/2"', "pi/2", "not valid TOML.*line 14"),
        ('"pi/2"', "[1, 2]", "one component for each"),
        ('"heisenberg"', '"heisenberg"\nU = 1', "takes J, spin; leave out U"),
        ('"Sz"', '"N"', "sites have Sx"),
        ('"Sz"', '"raman"', "leave out k"),
        ("length = 6", "", "needs the key 'length'"),
        ("steps = 5", "[greens_function]\nk = 0", "greens_function.*ermion"),
        ("steps = 5", '[resources]\nmemory = "plenty"', "resources.memory"),
    ],
)
def test_mistakes_are_named_before_anything_runs(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read_job(written(tmp_path, HEISENBERG.replace(old, new)))


def test_a_filling_of_a_polarised_cluster_is_refused_before_anything_runs(tmp_path):
    with pytest.raises(ValueError, match=r"cpt\[0\]: the two spins may differ"):
        read_job(written(tmp_path, HUBBARD + "sector.Sz = 1\n[cpt]\nfilling = 0.9"))


def test_typed_terms_equal_the_ready_model(tmp_path):
    hops = [
        f'{{operators = "Cdag_{s} C_{s}", sites = "bonds", coefficient = -1, hc = true}}'
        for s in ("up", "dn")
    ]
    repulsion = '{operators = "N_up N_dn", sites = "all", coefficient = "2*2"}'
    text = CHAIN + f'[model]\nsites = "electron"\nterms = [{", ".join([*hops, repulsion])}]'
    np.testing.assert_allclose(
        dense_hamiltonian(read_job(written(tmp_path, text)).model).toarray(),
        dense_hamiltonian(read_job(written(tmp_path, HUBBARD)).model).toarray(),
    )


def test_a_table_adds_to_a_ready_model(tmp_path):
    written(tmp_path, "site;h\n1;0,5\n4;-2\n", "fields.csv")
    text = CHAIN + '[model]\nname = "heisenberg"\n[[model.terms]]\noperators = "Sx"\n'
    text += 'table = "Fields.CSV"\n'
    with pytest.raises(ValueError, match="first_site = 1"):
        read_job(written(tmp_path, text))
    expected = ts.models.heisenberg(ts.Chain(4))
    expected.add(0.5, ("Sx", 0))
    expected.add(-2, ("Sx", 3))
    found = read_job(written(tmp_path, text + "first_site = 1")).model
    np.testing.assert_allclose(
        dense_hamiltonian(found).toarray(), dense_hamiltonian(expected).toarray()
    )


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_the_examples_pass_the_check(path, capsys):
    assert tanspec("check", path) == 0
    report = capsys.readouterr().out
    assert all(word in report for word in ("SU2", "MPO width", "memory", "time", "rough"))
