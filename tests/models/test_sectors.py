from itertools import product

import numpy as np
import pytest

from support.dense import dense_operator
from tanspec import models
from tanspec._model.model import Model
from tanspec._model.reduced import reduce_model
from tanspec.lattices._lattice import Chain
from tanspec.sites import Boson, Electron, Fermion, Spin


@pytest.mark.parametrize(
    ("sites", "symmetry", "named", "target", "resolved"),
    [
        ([Spin(0.5)] * 7, "auto", None, (0, 0, 0, 1), {"S": 0.5}),
        ([Spin(0.5)] * 7, "U1", None, (0, 1, 0, 0), {"Sz": 0.5}),
        ([Spin(0.5)] * 7, "auto", {"Sz": -1.5}, (0, -3, 0, 0), {"Sz": -1.5}),
        ([Spin(0.5)] * 7, "none", {}, (0, 0, 0, 0), {}),
        ([Spin(2), Spin(0.5)], "auto", None, (0, 0, 0, 3), {"S": 1.5}),
        ([Electron()] * 4, "auto", None, (4, 0, 0, 0), {"N": 4, "S": 0}),
        ([Electron()] * 4, "auto", {"N": 3.0}, (3, 0, 0, 1), {"N": 3, "S": 0.5}),
        ([Electron()] * 4, "auto", {"parity": 1}, (5, 0, 0, 1), {"N": 5, "S": 0.5}),
        ([Electron()] * 4, "SU2", {"S": 0.5}, (1, 0, 0, 1), {"parity": 1, "S": 0.5}),
        ([Electron()] * 3, "none", None, (1, 0, 0, 0), {"parity": 1}),
        ([Fermion()] * 5, "auto", None, (2, 0, 0, 0), {"N": 2}),
        ([Boson(3)] * 4, "auto", None, (0, 0, 2, 0), {"N": 2}),
        ([Boson(3), Fermion()], "auto", {"Nb": 3, "N": 1}, (1, 0, 3, 0), {"N": 1, "Nb": 3}),
    ],
)
def test_defaults_fill_in_what_is_not_named(sites, symmetry, named, target, resolved):
    model = Model(Chain(len(sites)), sites, symmetry)
    reduced = reduce_model(model, named)
    assert (reduced.target, reduced.sector) == (target, resolved)
    assert reduce_model(model, reduced.sector).target == target


@pytest.mark.parametrize(
    "sites", [[Electron()] * 3, [Electron(), Spin(2), Fermion(), Electron()], [Fermion(), Spin(1)]]
)
def test_exactly_the_sectors_of_the_hilbert_space_are_accepted(sites):
    spinful = [i for i, site in enumerate(sites) if site != Fermion()]
    charged = [i for i, site in enumerate(sites) if not isinstance(site, Spin)]
    numbers = dense_operator(sites, [(1, [("N", i)]) for i in charged]).diagonal()
    pairs = product(("Sx", "Sy", "Sz"), spinful, spinful)
    casimir = dense_operator(sites, [(1, [(a, i), (a, j)]) for a, i, j in pairs]).toarray()
    model = Model(Chain(len(sites)), sites)
    for number, twice_spin in product(range(8), range(9)):
        values = np.linalg.eigvalsh(casimir[np.ix_(numbers == number, numbers == number)])
        sector = {"N": number, "S": twice_spin / 2}
        if np.isclose(values, twice_spin * (twice_spin + 2) / 4).any():
            assert reduce_model(model, sector).target == (number, 0, 0, twice_spin)
        else:
            with pytest.raises(ValueError, match="sectors that exist"):
                reduce_model(model, sector)


@pytest.mark.parametrize(
    ("model", "sector", "message"),
    [
        (models.heisenberg(Chain(7)), {"S": 0}, "S = 0.5, 1.5, 2.5, 3.5"),
        (models.heisenberg(Chain(7)), {"Sz": 0}, "Sz = -3.5, -2.5, -1.5, -0.5, 0.5"),
        (models.heisenberg(Chain(4)), {"S": 0.3}, "multiple of 1/2"),
        (models.heisenberg(Chain(4)), {"S": "0"}, "must be a number"),
        (models.heisenberg(Chain(4)), {"N": 2}, "'N'.*name only S"),
        (models.heisenberg(Chain(4)), {"S": 1, "Sz": 1}, "cannot be named together"),
        (models.heisenberg(Chain(4)), 0, "dictionary"),
        (models.heisenberg(Chain(4), symmetry="SU2"), {"Sz": 0}, "symmetry='auto'"),
        (models.xxz(Chain(4), Jz=2), {"S": 0}, "name only Sz"),
        (models.hubbard(Chain(20)), {"N": 41}, r"N = 0, 1, 2, \.\.\., 40"),
        (models.hubbard(Chain(2)), {"N": 2, "parity": 1}, "has parity = 0"),
        (models.hubbard(Chain(2), symmetry="none"), {"N": 2}, "name only parity"),
    ],
)
def test_bad_sectors_are_refused(model, sector, message):
    with pytest.raises(ValueError, match=message):
        reduce_model(model, sector)
