"""Sites that are given by their matrices, against exact diagonalisation and the built-in sites."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import tanspec as ts
from support.dense import local_matrices
from support.jobs import tanspec, written
from support.kronecker import CLOCK, SHIFT, curve, curve_of, lines, on_each
from tanspec._model.operator import terms_of
from tanspec.sites import Boson, Custom, Electron, Fermion, Spin

POTTS = Custom({"X": SHIFT, "Z": CLOCK})
LOWER = np.eye(2, k=1)


def potts_model(count, g, chirality=1.0):
    model = ts.Model(ts.Chain(count), POTTS)
    for j in range(count):
        model.add(-g, ("X", j), hc=True)
    for j in range(count - 1):
        model.add(-chirality, ("Z", j), ("Zdag", j + 1), hc=True)
    return model


def potts(count, g=1.3, chirality=1.0):
    x, z = on_each(SHIFT, count), on_each(CLOCK, count)
    half = -g * sum(x) - chirality * sum(a @ b.conj().T for a, b in itertools.pairwise(z))
    return potts_model(count, g, chirality), half + half.conj().T


def wave(matrix, count, k, parity=None):
    each = enumerate(on_each(matrix, count, parity))
    return sum(np.exp(1j * k * j) * own for j, own in each) / count**0.5


def twin(ready, site):
    model = ts.Model(ready.lattice, site)
    for coefficient, factors in ready.terms:
        model.add(coefficient, *factors)
    return model


def shuffled(site, order, names, charges, parity):
    """A built-in site as a custom one, in another order of its states."""
    own = {name: m[np.ix_(order, order)] for name, m in local_matrices(site).items()}
    return Custom(
        {name: own[name] for name in names},
        charges={name: own[name].diagonal() for name in charges},
        parity=own["P"].diagonal() < 0 if parity else None,
    )


@pytest.mark.parametrize("chirality", [1.0, np.exp(0.4j)], ids=["real", "complex"])
def test_the_potts_chain(chirality):
    model, dense = potts(5, chirality=chirality)
    state = ts.ground_state(model)
    assert state.energy == pytest.approx(np.linalg.eigvalsh(dense)[0], abs=1e-9)
    found = [ts.spectrum(state, "Z", k=1.0), *ts.spectral_map(state, "Z", [1.0, -1.0])]
    for k, spectrum in zip([1.0, 1.0, -1.0], found, strict=True):
        exact = curve(*lines(dense, wave(CLOCK, 5, k)))
        np.testing.assert_allclose(curve_of(spectrum), exact, atol=0.01 * exact.max())


@pytest.mark.long
def test_the_critical_potts_chain_with_truncated_bases():
    count, digits = 12, np.indices((3,) * 12, np.int8).reshape(12, -1)
    hamiltonian = sp.diags(-(3.0 * (digits[1:] == digits[:-1]) - 1).sum(axis=0), format="csr")
    for j in range(count):
        flip = sp.kron(sp.eye(3**j), sp.csr_matrix(SHIFT + SHIFT.T), format="csr")
        hamiltonian -= sp.kron(flip, sp.eye(3 ** (count - 1 - j)), format="csr")
    (energy,), ground = sp.linalg.eigsh(hamiltonian, 1, which="SA", v0=np.ones(3**count), tol=1e-9)
    vector = sum(np.exp(1j * j) * CLOCK.diagonal()[digits[j]] for j in range(count)) * ground[:, 0]
    earlier, diagonal, couplings = 0.0, [], []
    for _ in range(70):  # Lanczos
        couplings.append(np.linalg.norm(vector))
        current = vector / couplings[-1]
        vector = hamiltonian @ current.real + 1j * (hamiltonian @ current.imag)
        diagonal.append(np.vdot(current, vector).real)
        vector, earlier = vector - diagonal[-1] * current - couplings[-1] * earlier, current
    levels, modes = np.linalg.eigh(np.diag(diagonal) + np.diag(couplings[1:], -1))

    state = ts.ground_state(potts_model(count, 1.0))
    found = ts.spectrum(state, "Z", k=1.0)
    assert max(state.bond_dims) < 3**6
    assert state.energy == pytest.approx(energy, abs=1e-6)
    exact = curve(levels - energy, modes[0] ** 2, found.resolution) * couplings[0] ** 2 / count
    own = curve(found.frequencies, found.weights, found.resolution)
    np.testing.assert_allclose(own, exact, atol=0.01 * exact.max())


def test_opposite_momenta_of_a_complex_operator_differ_in_a_real_model():
    random = np.random.default_rng(1)
    a, b = random.normal(size=(2, 3, 3))
    site = Custom({"A": a, "M": a + 1j * b})
    model, dense = ts.Model(ts.Chain(3), site), on_each(a, 3)
    model.add(ts.Operator("A", 0) * ts.Operator("A", 1) + ts.Operator("A", 2), hc=True)
    half = dense[0] @ dense[1] + dense[2]
    found = ts.spectral_map(ts.ground_state(model), "M", [0.8, -0.8])
    exact = [curve(*lines(half + half.T, wave(a + 1j * b, 3, k))) for k in (0.8, -0.8)]
    assert abs(exact[0] - exact[1]).max() > 0.1
    np.testing.assert_allclose([curve_of(each) for each in found], exact, atol=1e-6)


def test_the_ordered_potts_chain_averages_over_its_three_states():
    state = ts.ground_state(potts(4, g=0.0)[0])
    assert len(state.members) == 3
    np.testing.assert_allclose(state.expectation("Z"), 0, atol=1e-7)
    np.testing.assert_allclose(state.correlation("Z", "Zdag"), 1, atol=1e-7)


@pytest.mark.slow
def test_the_warm_chiral_potts_chain():
    model, dense = potts(3, chirality=np.exp(0.4j))
    state, energies = ts.thermal_state(model, 2.0), np.linalg.eigvalsh(dense)
    shares = np.exp(-energies / 2)
    assert state.energy == pytest.approx(shares @ energies / shares.sum(), abs=1e-4)
    exact = curve(*lines(dense, wave(CLOCK, 3, 1.0), 2.0))
    found = curve_of(ts.spectrum(state, "Z", k=1.0, resolution=0.3))
    np.testing.assert_allclose(found, exact, atol=0.01 * exact.max())


@pytest.mark.parametrize("temperature", [0.0, pytest.param(1.0, marks=pytest.mark.slow)])
def test_custom_electrons_are_electrons(temperature):
    names = ["C_up", "C_dn", "N_up", "N_dn"]
    site = shuffled(Electron(), [2, 3, 0, 1], names, ["N", "Sz"], True)
    ready = ts.models.hubbard(ts.Chain(2 if temperature else 4), U=3)
    model = twin(ready, site)
    assert model.symmetry == "U1xU1"
    assert np.array_equal(ts.models.hopping_matrix(model), ts.models.hopping_matrix(ready))
    for make in (ts.operators.current, ts.operators.singlet_pair):
        assert terms_of(make(model)) == terms_of(make(ready))
    states = [
        ts.thermal_state(each, temperature) if temperature else ts.ground_state(each)
        for each in (model, ready)
    ]
    assert states[0].energy == pytest.approx(states[1].energy, abs=1e-5)
    own, other = (ts.greens_function(state, 0.7, spin="down", resolution=0.5) for state in states)
    assert (own.mu, own.Delta) == pytest.approx((other.mu, other.Delta), abs=1e-3)
    np.testing.assert_allclose(curve_of(own.removal), curve_of(other.removal), atol=1e-3)


def test_fermions_with_a_parity_alone_anticommute_and_find_their_number():
    model = ts.Model(ts.Chain(5), Custom({"f": LOWER}, parity=[0, 1]))
    hopping = np.triu(np.random.default_rng(0).normal(size=(5, 5))) - 0.5 * np.eye(5)
    for (i, j), value in np.ndenumerate(hopping):
        model.add(value, ("fdag", i), ("f", j), hc=True)
    levels = np.linalg.eigvalsh(hopping + hopping.T)
    assert (model.symmetry, model.conserved) == ("none", ())
    assert ts.ground_state(model).energy == pytest.approx(levels[levels < 0].sum())


def test_custom_and_built_in_sites_mix():
    free = ts.Model(ts.Chain(4), Fermion())
    for i, j in itertools.combinations(range(4), 2):
        free.add(-1 / (1 + i + j), ("Cdag", i), ("C", j), hc=True)
    mixed = twin(free, [shuffled(Fermion(), [1, 0], ["C"], ["N"], True), Fermion()] * 2)
    assert ts.ground_state(mixed).energy == pytest.approx(ts.ground_state(free).energy)
    # A qubit modulates the exchange of two spins.
    model = ts.Model(ts.Chain(3), [Spin(), Custom({"X": 1 - np.eye(2)}), Spin()])
    exchange = sum(ts.Operator(name, 0) * ts.Operator(name, 2) for name in ("Sx", "Sy", "Sz"))
    model.add(exchange * (1 + 0.5 * ts.Operator("X", 1)))
    assert (model.symmetry, ts.ground_state(model).energy) == ("SU2", pytest.approx(-1.125))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("N", [0, 2, 3]),
        ("N", [1, 1, 2]),
        ("Sz", [1, -1, 0]),
        ("Sz", [2, 0.5, 0]),
        ("Q", [-1, 0, 2]),
    ],
)
def test_charges_give_the_sectors_that_exist(name, values):
    random, values = np.random.default_rng(2), np.array(values)
    step = np.subtract.outer(values, values)
    given = {f"T{n}": random.normal(size=(3, 3)) * (step == d) for n, d in enumerate({*step.flat})}
    model, dense = ts.Model(ts.Chain(3), Custom(given, charges={name: values})), np.zeros((27, 27))
    for (own, matrix), j in itertools.product(given.items(), range(2)):
        model.add(1.0, (own, j), (own + "dag", j + 1), hc=True)
        hop = on_each(matrix, 3)[j] @ on_each(matrix.T, 3)[j + 1]
        dense += hop + hop.T
    assert model.conserved == (name,)
    totals = sum(on_each(np.diag(values), 3)).diagonal()
    for total in np.unique(totals)[1::3]:
        state = ts.ground_state(model, sector={name: total}, checks=False)
        block = dense[np.ix_(totals == total, totals == total)]
        assert state.energy == pytest.approx(np.linalg.eigvalsh(block)[0], abs=1e-8)
    lowest = ts.ground_state(model, sector="lowest", average=False)
    assert lowest.energy == pytest.approx(np.linalg.eigvalsh(dense)[0], abs=1e-8)
    with pytest.raises(ValueError, match="no sector"):
        ts.ground_state(model, sector={name: totals.min() - 1})
    model.add(0.1, (next(n for n, m in given.items() if not m.diagonal().any()), 0), hc=True)
    assert model.symmetry == "none"


def test_a_further_operator_of_rank_two_under_su2():
    quadrupole = np.diag([1, -2, 1]) + 1j * np.eye(3, k=2)
    ready = ts.models.heisenberg(ts.Chain(4), spin=1)
    state = ts.ground_state(twin(ready, Spin(1).with_operators({"Q": quadrupole})))
    spins = [on_each(local_matrices(Spin(1))[name], 4) for name in ("Sx", "Sy", "Sz")]
    dense = sum(a @ b for each in spins for a, b in itertools.pairwise(each))
    found = ts.spectrum(state, "Q", k=2.0, sites=Spin(1), resolution=0.3)
    assert state.symmetry == "SU2"
    exact = curve(*lines(dense, wave(quadrupole, 4, 2.0)))
    np.testing.assert_allclose(curve_of(found), exact, atol=0.01 * exact.max())


@pytest.mark.parametrize("charges", [None, {"Q": [0, 1]}, {"N": [1, 0], "Q": [0, 1]}])
def test_a_state_goes_through_plain_arrays(charges):
    model = ts.Model(ts.Chain(4), Custom({"A": LOWER}, charges=charges))
    for j in range(3):
        model.add(1.0, ("A", j), ("Adag", j + 1), hc=True)
    tensors = ts.interop.to_arrays(ts.ground_state(model))
    assert ts.interop.from_arrays(tensors, model).energy == pytest.approx(-(5**0.5))


def test_sites_are_values():
    again = Custom({"Z": CLOCK.tolist(), "X": SHIFT.astype(int)})
    copied, other = pickle.loads(pickle.dumps(POTTS)), Custom({"X": SHIFT.T, "Z": CLOCK})
    assert len({POTTS, again, copied}) == len({repr(POTTS), repr(again), repr(copied)}) == 1
    extended = [Spin(1).with_operators({"X": matrix}) for matrix in (SHIFT, SHIFT.T)]
    sites = [
        POTTS,
        other,
        Spin(1),
        *extended,
        *(Custom({"C": LOWER}, parity=p) for p in (None, [0, 1])),
    ]
    assert len(set(sites)) == len(set(map(repr, sites))) == len(sites)  # checkpoints go by repr
    POTTS.matrix("X")[:] = 0
    assert np.array_equal(POTTS.matrix("Xdag"), SHIFT.T)


def test_a_state_on_custom_sites_is_saved(tmp_path):
    fermion = Custom({"C": 1j * LOWER}, charges={"N": [0, 1], "Q": [0.5, -1]}, parity=[0, 1])
    sites = [POTTS, fermion, Spin(1).with_operators({"Z": CLOCK}), fermion, Spin(1), POTTS]
    model = ts.Model(ts.Chain(6), sites)
    model.add(1.0, ("Cdag", 1), ("Z", 2), ("C", 3), ("X", 0), hc=True)
    state = ts.ground_state(model, checks=False)
    spectrum = ts.spectrum(state, "Zdag", k=1.0, steps=2)
    ts.save(tmp_path / "state.h5", state, spectrum)
    loaded = ts.load(tmp_path / "state.h5").ground_state
    assert (loaded.model.sites, loaded.sector) == (model.sites, state.sector)
    again = ts.spectrum(loaded, "Zdag", k=1.0, steps=2)
    np.testing.assert_allclose(curve_of(again), curve_of(spectrum), atol=1e-9)


JOB = """
lattice = {kind = "chain", length = 4}

[model]
terms = [
  {operators = "X", coefficient = -1.3, sites = "all", hc = true},
  {operators = "z zdag", coefficient = -1, sites = "bonds", hc = true},
]

[model.sites]
%s
operators.X = [[0, 0, 1], [1, 0, 0], [0, 1, 0]]
operators.Z = [[1, 0, 0], [0, "exp(2*pi*i/3)", 0], [0, 0, "exp(4*pi*i/3)"]]

[spectrum]
operator = "Z"
k = 1
"""


@pytest.mark.parametrize("kind", ["", "kind = 'spin 1'"])
def test_a_job_takes_matrices(tmp_path, kind):
    job = written(tmp_path, JOB % kind)
    assert tanspec("run", job) == 0
    result, dense = ts.load(job.with_suffix(".h5")), potts(4)[1]
    exact = curve(*lines(dense, wave(CLOCK, 4, 1.0)))
    np.testing.assert_allclose(curve_of(result.spectra[0]), exact, atol=0.01 * exact.max())


@pytest.mark.parametrize(
    ("operators", "options", "message"),
    [
        ({}, {}, "must map"),
        ([LOWER], {}, "must map"),
        ({"S+": LOWER}, {}, "letters, digits"),
        ({"lambda": LOWER}, {}, "reserved"),
        ({"X": [1, 2]}, {}, "square"),
        ({"X": LOWER, "Y": SHIFT}, {}, "2 x 2"),
        ({"X": np.eye(257)}, {}, "number of states"),
        ({"X": LOWER * np.nan}, {}, "finite"),
        ({"X": LOWER * 1e200}, {}, "other units"),
        ({"X": LOWER, "Xdag": LOWER}, {}, "adjoint of"),
        ({"Sz": LOWER}, {}, "Hermitian"),
        ({"X": LOWER}, {"parity": [1, -1]}, "0 .even. or 1"),
        ({"X": np.ones((2, 2))}, {"parity": [0, 1]}, "two parts"),
        ({"X": LOWER}, {"charges": [0, 1]}, "must map"),
        ({"X": LOWER}, {"charges": {"Q": [0, 0.3]}}, "multiple of 1/2"),
        ({"X": LOWER}, {"charges": {"N": [0, -1]}}, "counts particles"),
        ({"X": LOWER}, {"charges": {"S": [0, 1]}}, "cannot name"),
        ({"X": LOWER}, {"charges": {"X": [0, 1]}}, "as diagonal"),
        ({"X": LOWER}, {"charges": {"N": [0, 2]}, "parity": [0, 1]}, "must be odd"),
    ],
)
def test_a_bad_site_is_refused(operators, options, message):
    with pytest.raises(ValueError, match=message):
        Custom(operators, **options)


def test_what_a_site_cannot_do_is_refused():
    model, spins = potts(2)[0], Custom({"Sp": LOWER}, charges={"Sz": [0.5, -0.5]})
    for call, message in [
        (lambda: Spin().with_operators({"Sz": LOWER}), "already has"),
        (lambda: Boson().with_operators({"X": np.eye(5)}), "name n_max"),
        (lambda: ts.Model(ts.Chain(2), spins, "SU2"), "cannot be rotated"),
        (lambda: ts.Model(ts.Chain(2), POTTS, "U1"), "does not apply"),
        (lambda: ts.operators.current(model), "nothing can flow"),
        (lambda: ts.greens_function(ts.ground_state(model), 0.0), "no fermions"),
        (lambda: ts.ground_state(model, start=["up", "up"]), "index of a basis state"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
