"""Further charges, and plane waves on chosen sites."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, Exact, matrix_of, operator_of, site_sum
from tanspec.sites import Boson, Electron, Fermion, Spin

pytestmark = NO_STRAY_WARNINGS


def species(site, count, length, names):
    """Each of `count` species hops on its own sites, and neighbours repel."""
    model = ts.Model(ts.Chain(length), site)
    for i in range(length):
        model.add(0.3 * np.sin(i + 1), ("N", i), ("N", i))
        if i + 1 < length:
            model.add(0.7, ("N", i), ("N", i + 1))
        for raising, lowering in names if i + count < length else ():
            model.add(-1 - 0.1 * i, (raising, i), (lowering, i + count), hc=True)
    charges = {f"Q{a}": [("N", i) for i in range(a, length, count)] for a in range(count)}
    return model, charges


def jaynes_cummings():
    model = ts.Model(ts.Chain(6), [Spin(0.5), Boson(2)] * 3)
    for i in (0, 2, 4):
        model.add(1.0 + 0.1 * i, ("Sz", i))
        model.add(-0.2, ("N", i + 1))
        model.add(0.4, ("Sp", i), ("B", i + 1), hc=True)
        if i < 4:
            model.add(-0.5, ("Bdag", i + 1), ("B", i + 3), hc=True)
    return model, {"Q": [("N" if i % 2 else "Sz", i) for i in range(6)]}


def dipoles():
    model = ts.Model(ts.Chain(8), Fermion())
    for i in range(5):
        model.add(-1 - 0.1 * i, ("Cdag", i), ("C", i + 1), ("C", i + 2), ("Cdag", i + 3), hc=True)
    return model, {"P": [("N", i, i - 3.5) for i in range(8)]}


BOSONS, SPINFUL = [("Bdag", "B")], [("Cdag_up", "C_up"), ("Cdag_dn", "C_dn")]
CASES = {
    "two bosons": (*species(Boson(2), 2, 6, BOSONS), {"Q0": 1, "Q1": 3}, "B"),
    "four fermions": (
        *species(Fermion(), 4, 8, [("Cdag", "C")]),
        {"Q0": 1, "Q1": 2, "Q2": 1, "Q3": 1},
        "Cdag",
    ),
    "two orbitals": (*species(Electron(), 2, 4, SPINFUL), {"Q0": 2, "Q1": 2, "S": 0}, "C_up"),
    "light and matter": (*jaynes_cummings(), {"Q": 0.5}, "Sx"),
    "dipoles": (*dipoles(), {"N": 4, "P": 0}, "C"),
}


def declared(name):
    model, charges, *_ = CASES[name]
    model = model.__copy__()
    for key, parts in charges.items():
        model.conserve(key, parts)
    return model


@pytest.mark.parametrize("name", CASES)
def test_a_charge_fixes_the_state_and_its_spectra(name, tmp_path):
    plain, charges, sector, source = CASES[name]
    order = list(range(len(plain.sites)))[::-1] if name == "two bosons" else None
    ts.save(tmp_path / "s.h5", ts.ground_state(declared(name), 64, sector, order=order))
    state = ts.load(tmp_path / "s.h5").ground_state
    hamiltonian = matrix_of(plain.sites, plain._terms).toarray()
    inside = np.ones(len(hamiltonian), bool)
    for key, parts in (charges | {"N": [("N", i) for i in range(8)]}).items():
        if key in sector:
            terms = [(rest[0] if rest else 1, ((op, i),)) for op, i, *rest in parts]
            inside &= np.isclose(matrix_of(plain.sites, terms).diagonal(), sector[key])
    levels, vectors = np.linalg.eigh(hamiltonian[np.ix_(inside, inside)])
    assert state.sector.items() >= sector.items()
    assert state.energy == pytest.approx(levels[0], abs=1e-10)

    terms = site_sum(plain.sites, source, np.cos(np.arange(len(plain.sites))))
    energies, basis = np.linalg.eigh(hamiltonian)
    weights = (basis.T @ (matrix_of(plain.sites, terms)[:, inside] @ vectors[:, 0])) ** 2
    exact = np.exp(-1j * (energies - levels[0])) @ weights
    found = ts.spectrum(state, operator_of(terms), steps=60).in_time([1.0])
    assert found[0] == pytest.approx(exact, abs=1e-7)


def test_a_charge_that_is_not_named_is_the_lowest():
    for name in ("two bosons", "light and matter"):
        plain = CASES[name][0]
        sector = {"N": 3} if name == "two bosons" else {}
        state = ts.ground_state(declared(name), 64, sector)
        assert state.energy == pytest.approx(Exact(plain, sector).energy, abs=1e-10)
    assert ts.ground_state(declared("two bosons"), 64, {"N": 3, "Q0": 1}).sector["Q1"] == 2


def test_long_chains_of_three_species_are_free_fermions():
    model = ts.Model(ts.Chain(24), Fermion())
    for i in range(21):
        model.add(-1, ("Cdag", i), ("C", i + 3), hc=True)
    for a in range(3):
        model.conserve(f"Q{a}", [("N", i) for i in range(a, 24, 3)])
    state = ts.ground_state(model, 48, {"Q0": 1, "Q1": 2, "Q2": 7}, checks=False)
    filled = np.cumsum(-2 * np.cos(np.pi * np.arange(1, 9) / 9))
    assert state.energy == pytest.approx(filled[[0, 1, 6]].sum(), abs=1e-8)


def test_the_mid_gap_potential_adds_to_either_species():
    plain = CASES["two orbitals"][0]
    state = ts.ground_state(declared("two orbitals"), 64, {"Q0": 2, "Q1": 2})

    def energy(*pairs):
        sectors = ({"Q0": a, "Q1": b, "S": 0.5} for a, b in pairs)
        return min(ts.ground_state(state.model, 64, each).energy for each in sectors)

    assert state.symmetry == plain.symmetry + "xU1(Q0)xU1(Q1)"
    expected = (energy((3, 2), (2, 3)) - energy((1, 2), (2, 1))) / 2
    assert ts.greens_function(state, 1.0, 2).mu == pytest.approx(expected, abs=1e-9)


def test_bad_charges_are_refused():
    model = declared("two bosons")
    with pytest.raises(ValueError, match="no sector Q0 = 7"):
        ts.ground_state(model, sector={"Q0": 7})
    with pytest.raises(ValueError, match="no sector Q1 = 2 with N = 2, Q0 = 1"):
        ts.ground_state(model, sector={"N": 2, "Q0": 1, "Q1": 2})
    for name, parts, message in [
        ("N", [("N", 0)], "already names"),
        ("a b", [("N", 0)], "short name"),
        ("Q", [], "counts nothing"),
        ("Q", [("B", 0)], "diagonal operator"),
        ("Q", [("N", 6)], "out of range"),
        ("Q", [("N", 0, 0.3)], "multiple of 1/2"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.conserve(name, parts)
    model.add(0.1, ("Bdag", 0), ("B", 1), hc=True)
    with pytest.raises(ValueError, match=r"0.1 \* .* does not conserve the charge 'Q0'"):
        ts.ground_state(model)


def test_plane_waves_run_over_chosen_sites():
    model = ts.Model(ts.Chain(6), [Fermion(), Boson(2)] * 3)
    for i in (0, 2, 4):
        model.add(1.0, ("N", i + 1))
        model.add(0.6, ("N", i), ("B", i + 1), hc=True)
        if i < 4:
            model.add(-1, ("Cdag", i), ("C", i + 2), hc=True)
    state = ts.ground_state(model, 32)
    exact, wave = Exact(model, {"N": 1}), np.exp(0.7j * np.arange(6))
    for compute, k in ((ts.spectrum, 0.7), (ts.spectral_map, [0.7])):
        with pytest.warns(ts.PhysicsWarning, match="fermions on some sites and bosons"):
            compute(state, "N", k, 2)
    terms = site_sum(model.sites, "N", wave * [1, 0, 1, 0, 1, 0] / 3**0.5)
    for sites in ([0, 2, 4], slice(0, None, 2), Fermion()):
        exact.assert_spectrum(ts.spectrum(state, "N", 0.7, 60, sites=sites), terms)
    exact.assert_spectrum(ts.spectral_map(state, "N", [0.7], 60, sites=Fermion())[0], terms)
    terms = site_sum(model.sites, "Cdag", wave * [1, 0, 0, 0, 1, 0] / 2**0.5)
    green = ts.greens_function(state, 0.7, 60, 0.0, sites=[0, 4])
    exact.assert_spectrum(green.addition, terms)
    mapped = ts.greens_map(state, [0.7], 60, 0.0, sites=[0, 4])[0]
    assert_allclose(mapped.addition.in_time([1.0]), green.addition.in_time([1.0]), atol=1e-9)
    with pytest.raises(ValueError, match="do not have this operator"):
        ts.spectrum(state, "B", 0.7, sites=[0, 1])
    with pytest.raises(ValueError, match="kind of site that the model has"):
        ts.spectrum(state, "N", 0.7, sites=Electron())
