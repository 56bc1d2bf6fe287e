"""The terms of the ready models, diagonalised by the dense oracle."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import eigsh

from support.dense import dense_hamiltonian, dense_operator
from tanspec import models
from tanspec.lattices._lattice import Chain, Cylinder

CASES = json.loads((Path(__file__).parents[1] / "reference/exact.json").read_text())["cases"]


def lowest_energy(model, sector=None):
    matrix = dense_hamiltonian(model)
    for name, value in (sector or {}).items():
        total = dense_operator(model.sites, [(1, [(name, i)]) for i in range(len(model.sites))])
        inside = np.isclose(total.diagonal(), value)
        matrix = matrix[inside][:, inside]
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    return eigsh(matrix, k=1, which="SA", v0=start)[0][0]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["model"])
def test_energies_equal_those_of_quspin(case):
    shape = dict(case["lattice"])
    lattice = {"chain": Chain, "cylinder": Cylinder}[shape.pop("kind")](**shape)
    model = getattr(models, case["model"])(lattice, **case["parameters"])
    assert lowest_energy(model, case["sector"]) == pytest.approx(case["energy"], abs=1e-10)


@pytest.mark.parametrize(
    ("model", "sector", "energy"),
    [
        (models.heisenberg(Cylinder(2, 2)), None, -2),
        (models.aklt(Chain(5, periodic=True)), None, -5 * 2 / 3),
        (models.hubbard(Chain(2), U=1), {"N": 2}, (1 - 17**0.5) / 2),
        (models.hubbard(Chain(5, periodic=True), t=1, tp=0.2), {"N": 1}, -2.4),
    ],
)
def test_closed_forms(model, sector, energy):
    assert lowest_energy(model, sector) == pytest.approx(energy, abs=1e-12)


def test_a_positive_field_favours_spin_up():
    polarised_energy = dense_hamiltonian(models.xxz(Chain(4), Jz=0.5, h=3))[0, 0]
    assert polarised_energy == pytest.approx(3 * 0.5 / 4 - 3 * 2)


@pytest.mark.parametrize(
    ("name", "lattice", "options", "message"),
    [
        ("heisenberg", 8, {}, "lattice must be"),
        ("heisenberg", Chain(4), {"J": np.inf}, "J must be finite"),
        ("xxz", Chain(4), {"h": "1"}, "h must be a number"),
        ("hubbard", Chain(4), {"t": 1j}, "t must be real"),
        ("aklt", Chain(4), {"symmetry": None}, "symmetry must be"),
        ("haldane_shastry", Chain(4), {}, "periodic=True"),
        ("haldane_shastry", Chain(5000, periodic=True), {}, "from 1 to 512"),
    ],
)
def test_bad_parameters_are_refused(name, lattice, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(models, name)(lattice, **options)
