"""Adding terms, and the checks and symmetry search on their sum."""

import copy
import pickle

import numpy as np
import pytest

from tanspec import models
from tanspec._model.model import Model
from tanspec._model.operator import Operator, acts_on_single_sites, names_on, site_sum
from tanspec._model.reduced import reduce_model
from tanspec.lattices._lattice import Chain
from tanspec.sites import Boson, Electron, Fermion, Spin


def built(sites, terms, symmetry="auto"):
    """A model of the terms (coefficient, factor, ...) and their conjugates."""
    model = Model(Chain(len(sites)), sites, symmetry)
    for term in terms:
        model.add(*term, hc=True)
    return model


ELECTRONS, SPINS = [Electron()] * 2, [Spin(0.5)] * 2
HOP = [(-1, ("Cdag_up", 0), ("C_up", 1)), (-1, ("Cdag_dn", 0), ("C_dn", 1))]
EXCHANGE = [(1, (name, 0), (name, 1)) for name in ("Sx", "Sy", "Sz")]
PAIR = (0.3, ("Cdag_up", 0), ("Cdag_dn", 0))


@pytest.mark.parametrize(
    ("sites", "terms", "expected"),
    [
        (SPINS, [], "SU2"),
        (SPINS, EXCHANGE, "SU2"),
        (SPINS, [*EXCHANGE, (np.sin(np.pi), ("Sx", 0))], "SU2"),
        (SPINS, [*EXCHANGE, (1e-9, ("Sz", 0)), (1e6,)], "U1"),
        (SPINS, [*EXCHANGE, (1e-9, ("Sx", 0), ("Sx", 1))], "none"),
        (ELECTRONS, HOP, "U1xSU2"),
        (ELECTRONS, HOP[:1], "U1xU1"),
        (ELECTRONS, [*HOP, PAIR], "SU2"),
        (ELECTRONS, [*HOP, (1, ("Sx", 0))], "U1"),
        (ELECTRONS, [*HOP, PAIR, (1, ("Sz", 0))], "U1(Sz)"),
        ([Fermion()] * 2, [(1, ("Cdag", 0), ("Cdag", 1))], "none"),
        ([Boson(3)] * 2, [(1, ("Bdag", 0), ("B", 1))], "U1"),
        ([Electron(), Spin(0.5)], EXCHANGE, "U1xSU2"),
        ([*ELECTRONS, Boson(2)], [*HOP, (1, ("N", 1), ("B", 2))], "U1xSU2"),
        ([*ELECTRONS, Boson(2)], [*HOP, (1, ("N", 1), ("N", 2))], "U1(N)xU1(Nb)xSU2"),
    ],
)
def test_the_largest_symmetry_is_found(sites, terms, expected):
    assert built(sites, terms).symmetry == expected


@pytest.mark.parametrize(
    ("sites", "terms", "symmetry", "message"),
    [
        (SPINS, [(0.1, ("Sz", 0), ("Sz", 1)), *EXCHANGE], "SU2", r"0.1 \* Sz\(.\) Sz\(.\).*spin"),
        (SPINS, [*EXCHANGE, (2, ("Sx", 1))], "U1", r"2 \* Sx\(1\).*conserve Sz"),
        (ELECTRONS, [PAIR, *HOP], "U1xSU2", r"0.3 \* C.*fermion number"),
    ],
)
def test_a_term_that_breaks_the_symmetry_is_named(sites, terms, symmetry, message):
    with pytest.raises(ValueError, match=message):
        reduce_model(built(sites, terms, symmetry))


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize(
    ("site", "term", "message"),
    [
        (Fermion(), (1, ("Cdag", 0), ("C", 1)), r"Cdag\(0\) C\(1\)"),
        (Spin(1), (1, ("Sx", 1), ("Sz", 1)), r"Sx\(1\) Sz\(1\)"),
        (Spin(1), (1e-9j, ("Sz", 0)), r"Sz\(0\)"),
        (Spin(1), (1j,), "identity"),
    ],
)
def test_a_term_without_its_conjugate_is_named(site, term, message, unit):
    model, diagonal = Model(Chain(2), site), "N" if site == Fermion() else "Sz"
    model.add(unit * term[0], *term[1:])
    model.add(unit, (diagonal, 0), (diagonal, 1))
    with pytest.raises(ValueError, match=f"not Hermitian.*{message}"):
        reduce_model(model)


def test_a_hermitian_sum_is_accepted_in_any_order():
    hopping = Model(Chain(3), Fermion())
    hopping.add(1.0, ("Cdag", 0), ("C", 2))
    hopping.add(-1.0, ("C", 0), ("Cdag", 2))
    assert hopping.mpo_width == 4
    spin = Model(Chain(1), Spin(1))
    spin.add(2.0, ("Sx", 0), ("Sz", 0))
    spin.add(1j, ("Sy", 0))  # 2 Sx Sz + i Sy = Sx Sz + Sz Sx
    assert not reduce_model(spin).is_complex


def test_arithmetic_is_complex_only_when_the_matrix_is():
    assert not reduce_model(built(SPINS, [(1, ("Sy", 0), ("Sy", 1))])).is_complex
    assert reduce_model(built(SPINS, [(1, ("Sy", 0))])).is_complex
    assert reduce_model(built(ELECTRONS, [(1 + 1e-9j, ("Cdag_up", 0), ("C_up", 1))])).is_complex


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ((np.nan, ("N", 0)), "finite"),
        ((complex(0, np.inf), ("N", 0)), "finite"),
        (("1", ("N", 0)), "must be a number"),
        ((("N", 0), ("N", 1)), "must be a number"),
        ((1, ("Q", 0)), "unknown operator 'Q'"),
        ((1, ("N", 0), ("B", 1)), "unknown operator 'B'.*Electron"),
        ((1, ("N", 2)), "out of range"),
        ((1, ("N", -1)), "site of N"),
        ((1, ("N", 0.5)), "integer"),
        ((1, "N", 0), "pair"),
        ((1, [("N", 0), ("N", 1)]), "pair"),
        ((1, ("N", 0), ("C_up", 1)), r"N\(0\) C_up\(1\).*odd number of fermion"),
        ((1, *[("N", 0)] * 1001), "number of factors"),
    ],
)
def test_a_bad_term_is_refused_and_leaves_no_trace(term, message):
    model = models.hubbard(Chain(2))
    before = copy.deepcopy(vars(model))
    with pytest.raises(ValueError, match=message):
        model.add(*term, hc=True)
    assert vars(model) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((4, Spin(0.5)), "lattice must be"),
        ((Chain(2), Electron), "sites must be"),
        ((Chain(2), "spin"), "sites must be"),
        ((Chain(3), SPINS), "3 sites"),
        ((Chain(2), SPINS, "SU3"), "symmetry must be one of"),
        ((Chain(2), SPINS, "U1xSU2"), "does not apply.*'auto', 'SU2', 'U1', 'none'"),
        ((Chain(2), Fermion(), "SU2"), "does not apply"),
    ],
)
def test_bad_models_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Model(*arguments)


def test_an_overflowing_term_is_refused():
    with pytest.raises(ValueError, match="exceeds"):
        reduce_model(built([Boson(255)], [(1, *[("N", 0)] * 200)]))


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_copies_are_independent(clone):
    model = models.heisenberg(Chain(3), J=2)
    twin = clone(model)
    assert twin._recipe == ("heisenberg", {"J": 2, "spin": 0.5})
    twin.add(1.0, ("Sz", 0))
    assert (model.symmetry, twin.symmetry, twin._recipe) == ("SU2", "U1", None)


def test_site_sums_skip_sites_without_the_operator():
    sites = [Spin(1), Boson(2), Electron()]
    operator = site_sum(names_on(sites, "N"), [1, 2, 3j])
    assert operator._terms == [(2, (("N", 1),)), (3j, (("N", 2),))]
    with pytest.raises(ValueError, match="unknown operator 'Cdag'"):
        site_sum(names_on(sites, "Cdag"), [1, 1, 1])
    with pytest.raises(ValueError, match="each of the 3 sites"):
        site_sum(names_on(sites, "N"), [1, 1])


def test_single_site_operators_are_recognised():
    operator = Operator()
    operator.add(1.0, ("Sz", 2), ("Sx", 2), hc=True)
    assert acts_on_single_sites(operator)
    operator.add(1.0, ("Sz", 2), ("Sz", 3))
    assert not acts_on_single_sites(operator)
