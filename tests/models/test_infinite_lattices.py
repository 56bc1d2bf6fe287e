"""An infinite lattice or model, repeated, is the bulk of a long finite one."""

import copy
import math
import pickle
from collections import Counter
from functools import partial

import numpy as np
import pytest

import tanspec as ts
from tanspec._model.operator import checked_operator, phase_of, with_phase
from tanspec.lattices._lattice import displacement

L = ts.lattices
CUBIC = L.UnitCell(np.eye(3))
LATTICES = {
    "chain": ts.Chain,
    "ladder": partial(ts.Cylinder, width=2),
    "cylinder": partial(ts.Cylinder, width=3),
    "square": partial(L.square, width=3, shift=1),
    "triangular": partial(L.triangular, width=4, shift=-2),
    "honeycomb": partial(L.honeycomb, width=3, shift=2),
    "kagome": partial(L.kagome, width=3, spacing=0.7),
    "zigzag": L.zigzag,
    "sawtooth": L.sawtooth,
    "rod": lambda length: L.tile(CUBIC, [length, 2, 3], [False, False, True]),
}
MODELS = {
    "xxz": partial(ts.models.xxz, Jz=0.3, h=0.2),
    "aklt": ts.models.aklt,
    "hubbard": partial(ts.models.hubbard, U=3, tn=0.1, tp=0.2),
    "t_j": ts.models.t_j,
    "kondo": ts.models.kondo,
    "bosons": partial(ts.models.bose_hubbard, U=2, V=1),
    "kanamori": partial(ts.models.kanamori, U=2, J=0.3),
}


def beginning_in(cell, model, size):
    """The terms whose lowest site lies in this cell, moved to cell 0."""
    return Counter(
        (value, frozenset((name, site - cell * size) for name, site in factors))
        for value, factors in model.terms
        if min(site for _, site in factors) // size == cell
    )


@pytest.mark.parametrize("make", LATTICES.values(), ids=LATTICES)
def test_the_geometry_is_that_of_a_long_lattice(make):
    endless, long = make(math.inf), make(9)
    size = len(endless)
    assert (endless.is_infinite, long.is_infinite, endless == make(1)) == (True, False, False)
    assert pickle.loads(pickle.dumps(endless)) == endless
    np.testing.assert_allclose(endless.position(range(len(long))), long.positions, atol=1e-12)
    np.testing.assert_allclose(endless.position(-size), long.positions[0] - endless.translation)
    zones = [sorted(each.brillouin_zone().round(6).tolist()) for each in (endless, long)]
    assert zones[0] == zones[1]
    for shell in (1, 2, 3):
        bulk = [(i - 3 * size, j - 3 * size) for i, j in long.neighbours(shell)]
        assert sorted(endless.neighbours(shell)) == sorted(b for b in bulk if 0 <= min(b) < size)
    for i, j in endless.bonds:
        np.testing.assert_allclose(
            displacement(endless, i, j), displacement(long, i, j), atol=1e-12
        )


@pytest.mark.parametrize("lattice", ["chain", "ladder", "cylinder", "honeycomb", "sawtooth"])
@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
def test_the_terms_are_those_of_a_long_model(make, lattice):
    endless, long = make(LATTICES[lattice](math.inf)), make(LATTICES[lattice](8))
    size = len(endless.sites)
    assert beginning_in(0, endless, size).total() == len(endless.terms)
    assert beginning_in(0, endless, size) == beginning_in(3, long, size)


def test_a_term_is_moved_to_cell_0():
    model = ts.Model(L.sawtooth(math.inf), [ts.sites.Spin(0.5), ts.sites.Fermion()])
    model.add(2.0, ("Cdag", -1), ("C", -3), ("Sz", 4), hc=True)
    ts.models.add_field(model, (0, 0, 0))
    assert model.terms[0] == (2.0, (("Cdag", 3), ("C", 1), ("Sz", 8)))
    with pytest.raises(ValueError, match="site -2 is Spin"):
        model.add(1.0, ("N", -2))
    with pytest.raises(ValueError, match="more than 1000 sites"):
        model.add(1.0, ("Sz", -2), ("Sz", 1000))
    assert len(model.terms) == 2


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: L.tile(CUBIC, [2, math.inf, 2]), "only the first edge"),
        (lambda: L.tile(CUBIC, [(math.inf, 1, 0), 2, 2]), "only the first edge"),
        (lambda: ts.Chain(-math.inf), "length must be an integer"),
        (lambda: ts.Chain(4).translation, "is finite"),
        (lambda: ts.Chain(4).position(4), "from 0 to 3"),
        (lambda: ts.models.haldane_shastry(ts.Chain(math.inf)), "couples all pairs"),
    ],
)
def test_refusals(make, reason):
    with pytest.raises(ValueError, match=reason):
        make()


def test_an_operator_keeps_its_phase():
    local = ts.Operator()
    local.add(1.0, ("Sp", 0), ("Sz", 2))
    wave, sites = with_phase(local, 0.7), ts.models.heisenberg(ts.Chain(math.inf)).sites
    kept = copy.copy(wave), checked_operator(sites, wave), wave.adjoint(), local.adjoint()
    assert list(map(phase_of, kept)) == [0.7, 0.7, -0.7, None]


@pytest.mark.parametrize("make", LATTICES.values(), ids=LATTICES)
def test_a_model_comes_back_from_its_file(make, tmp_path):
    model = ts.models.kondo(make(math.inf)) if make is L.zigzag else MODELS["xxz"](make(math.inf))
    ts.save(tmp_path / "model.h5", model)
    loaded = ts.load(tmp_path / "model.h5").model
    assert (loaded.lattice, loaded.terms, repr(loaded)) == (model.lattice, model.terms, repr(model))
