"""The t-J model against the Hubbard space without its doubly occupied states."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, Exact, matrix_of, plane_wave
from support.foreign import hphi_files
from tanspec.sites import TJ, Electron, Fermion, Spin

pytestmark = NO_STRAY_WARNINGS


def projected(terms, count):
    kept = [3 not in states for states in product(range(4), repeat=count)]
    return matrix_of([Electron()] * count, terms).toarray()[np.ix_(kept, kept)]


def test_a_dimer():
    model = ts.models.t_j(ts.Chain(2), t=0.8, J=0.3)
    assert (model.symmetry, ts.ground_state(model, 4).sector) == ("U1xSU2", {"N": 2, "S": 0})
    energies = [ts.ground_state(model, 4, sector).energy for sector in ({"N": 2}, {"N": 1})]
    assert_allclose(energies, [-0.3, -0.8])
    with pytest.raises(ValueError, match=r"N = 0, 1, 2$"):
        ts.ground_state(model, 4, {"N": 3})


@pytest.mark.parametrize("sector", [{"N": 4, "S": 0}, {"N": 3, "Sz": 0.5}])
def test_a_doped_chain(sector):
    model = ts.models.t_j(ts.Chain(5), J=0.7)
    state, exact = ts.ground_state(model, 32, sector), Exact(model, sector)
    assert_allclose(exact.hamiltonian.toarray(), projected(model._terms, 5))
    assert state.energy == pytest.approx(exact.energy)
    exact.assert_spectrum(ts.spectrum(state, "Sz", 1.0), plane_wave(model.sites, "Sz", 1.0))
    with pytest.warns(ts.PhysicsWarning, match="add up to"):
        green = ts.greens_function(state, 1.0, spin="down")
    exact.assert_spectrum(green.removal, plane_wave(model.sites, "C_dn", -1.0))
    exact.assert_spectrum(green.addition, plane_wave(model.sites, "Cdag_dn", 1.0))


def test_the_lowest_of_all_sectors_among_other_sites():
    model = ts.Model(ts.Chain(5), [TJ(), Electron(), TJ(), Spin(0.5), Fermion()])
    for spin, (i, j) in product(("up", "dn"), [(0, 1), (1, 2)]):
        model.add(-1.0, (f"Cdag_{spin}", i), (f"C_{spin}", j), hc=True)
    ts.models.add_exchange(model, 0.9, [(2, 3), (0, 1)])
    for site in (0, 1, 2, 4):
        model.add(-5.0, ("N", site))
    state = ts.ground_state(model, 16, "lowest")
    assert (state.energy, state.sector["N"]) == (pytest.approx(Exact(model, {}).energy), 5)


def test_hphi_projects_whole_products(tmp_path):
    rows = [(0, 0, 1, 0, 1, 1, 0, 1, 0.5, 0), (0, 1, 1, 1, 1, 0, 0, 0, 0.5, 0)]
    rows += [(0, 0, 1, 0, 1, 0, 0, 0, 0.3, 0)]
    hubbard, t_j = (
        ts.interop.from_hphi(hphi_files(tmp_path, kind, [0, 0], {"Ncond": 2}, InterAll=rows))[0]
        for kind in (0, 9)
    )
    assert_allclose(matrix_of(t_j.sites, t_j._terms).toarray(), projected(hubbard._terms, 2))
