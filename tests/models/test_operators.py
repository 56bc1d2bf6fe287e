"""The ready operators against commutators and explicit sums."""

import numpy as np
import pytest

from support.dense import dense_hamiltonian, dense_operator
from tanspec import models, operators
from tanspec._model.model import Model
from tanspec._model.reduced import reduce_model, reduce_operator
from tanspec.lattices._lattice import Chain, Cylinder, Lattice
from tanspec.sites import Boson, Spin

SQUARE = Lattice([(0, 0), (0, 1), (1, 0), (1, 1)], [(0, 1), (2, 3), (0, 2), (3, 1)])


def matrix(model, operator):
    """Without the factor n^(-1/2)."""
    return dense_operator(model.sites, operator._terms).toarray() * len(model.sites) ** 0.5


def weighted_sum(model, name, weights):
    return dense_operator(model.sites, [(w, [(name, i)]) for i, w in enumerate(weights)]).toarray()


def exchange(model, weights):
    terms = [(w, [(a, i), (a, j)]) for (i, j), w in weights.items() for a in ("Sx", "Sy", "Sz")]
    return dense_operator(model.sites, terms).toarray()


def assert_close(found, expected):
    assert abs(expected).max() > 0.1
    np.testing.assert_allclose(found, expected, atol=1e-12)


def cartesian_spins():
    model = Model(SQUARE, Spin(1))
    for i, j in SQUARE.bonds:
        model.add(1.0, ("Sx", i), ("Sx", j))
        model.add(1.0, ("Sy", i), ("Sy", j))
    return model


def bosons():
    model = Model(SQUARE, Boson(2))
    for i, j in SQUARE.bonds:
        model.add(1 + 0.5j, ("Bdag", i), ("B", j), hc=True)
        model.add(0.3, ("Bdag", i), ("Bdag", i), ("B", j), ("B", j), hc=True)
    return model


HUBBARD = models.hubbard(SQUARE, U=3, tn=0.4, tp=-0.2)


@pytest.mark.parametrize(
    ("model", "carrier", "name"),
    [
        (HUBBARD, "auto", "N"),
        (HUBBARD, "spin", "Sz"),
        (models.aklt(SQUARE), "auto", "Sz"),
        (cartesian_spins(), "auto", "Sz"),
        (bosons(), "auto", "N"),
    ],
)
def test_the_current_is_the_velocity_of_the_polarisation(model, carrier, name):
    h = dense_hamiltonian(model).toarray()
    x = weighted_sum(model, name, SQUARE.positions @ [0.6, 0.8])
    found = matrix(model, operators.current(model, direction=(3, 4), carrier=carrier))
    assert_close(found, 1j * (h @ x - x @ h))


def test_the_current_on_a_ring_obeys_the_continuity_equation():
    model, k = models.hubbard(Chain(4, periodic=True), U=2, tn=0.3), np.pi / 2
    h = dense_hamiltonian(model).toarray()
    density = weighted_sum(model, "N", np.exp(1j * k * np.arange(4)))
    found = matrix(model, operators.current(model, k))
    assert_close(2 * np.sin(k / 2) * found, h @ density - density @ h)


def test_the_raman_vertex_of_electrons_is_the_double_commutator():
    h = dense_hamiltonian(HUBBARD).toarray()
    x, y = (weighted_sum(HUBBARD, "N", column) for column in SQUARE.positions.T)
    inner = h @ x - x @ h
    assert_close(matrix(HUBBARD, operators.raman(HUBBARD)), inner @ x - x @ inner)
    crossed = operators.raman(HUBBARD, outgoing=(0, 1))
    assert_close(matrix(HUBBARD, crossed), inner @ y - y @ inner)


def test_the_b1g_operator_of_spins_has_opposite_signs_along_x_and_y():
    model = models.heisenberg(Cylinder(2, 3), J=2)
    weights = {(i, j): 1 if j - i == 3 else -1 for i, j in model.lattice.bonds}
    b1g = operators.raman(model, incoming=(1, 1), outgoing=(1, -1))
    assert_close(matrix(model, b1g), exchange(model, weights))


def test_dimers_sit_at_the_bond_centres():
    model, k = models.heisenberg(Cylinder(2, 3)), (0.7, 2 * np.pi / 3)
    weights = {
        (3 * x + y, 3 * x + (y + 1) % 3): np.exp(1j * (k[0] * x + k[1] * (y + 0.5)))
        for x in range(2)
        for y in range(3)
    }
    assert_close(
        matrix(model, operators.dimer(model, k, direction=(0, 1))), exchange(model, weights)
    )
    assert_close(matrix(model, operators.dimer(model)), dense_hamiltonian(model).toarray())


def test_eta_pairs_raise_the_energy_by_u():
    model = models.hubbard(Chain(4), U=3)
    h, eta = dense_hamiltonian(model).toarray(), matrix(model, operators.singlet_pair(model, np.pi))
    assert_close(h @ eta - eta @ h, 3 * eta)
    assert_close(matrix(model, operators.singlet_pair(model, np.pi, create=False)), eta.conj().T)


@pytest.mark.parametrize(("form", "signs"), [("extended_s", [1, 1, 1, 1]), ("d", [-1, -1, 1, 1])])
def test_bond_pairs_are_normalised_singlets(form, signs):
    pair = operators.singlet_pair(HUBBARD, form=form)
    assert [part.sector for part in reduce_operator(reduce_model(HUBBARD), pair)] == [(2, 0, 0, 0)]
    state = matrix(HUBBARD, pair)[:, 0]
    assert state @ state == pytest.approx(4)
    for (i, j), sign in zip(SQUARE.bonds, signs, strict=True):
        up_down = dense_operator(HUBBARD.sites, [(1, [("Cdag_up", i), ("Cdag_dn", j)])])
        assert up_down.toarray()[:, 0] @ state == pytest.approx(sign / 2**0.5)


@pytest.mark.parametrize(
    ("function", "model", "options", "message"),
    [
        (operators.dimer, SQUARE, {}, "model must be a Model"),
        (operators.dimer, HUBBARD, {"k": 1.0}, "k must have one component for each"),
        (operators.dimer, HUBBARD, {"k": (1j, 0)}, "k must be real"),
        (operators.dimer, HUBBARD, {"direction": (1, 1)}, "along the direction"),
        (operators.dimer, bosons(), {}, "between two spins"),
        (operators.current, HUBBARD, {"direction": (0, 0)}, "zero vector"),
        (operators.current, HUBBARD, {"carrier": "heat"}, "carrier must be"),
        (operators.current, cartesian_spins(), {"carrier": "charge"}, "moves charge"),
        (operators.raman, HUBBARD, {"incoming": (1, np.nan)}, "finite"),
        (operators.singlet_pair, cartesian_spins(), {}, "Electron"),
        (operators.singlet_pair, models.hubbard(Chain(2)), {"form": "d"}, "two-dimensional"),
    ],
)
def test_bad_requests_are_refused(function, model, options, message):
    with pytest.raises(ValueError, match=message):
        function(model, **options)
