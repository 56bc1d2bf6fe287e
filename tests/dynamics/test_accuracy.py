"""Adapted bases and accuracy on request, against exact diagonalisation."""

import numpy as np
import pytest
import scipy.sparse.linalg

import tanspec as ts
from support.dense import dense_hamiltonian, dense_operator
from support.diagonalisation import Exact, gaussian_error, operator_of, plane_wave, site_sum

models = ts.models


def flux_ladder():
    model = ts.Model(ts.Chain(10), ts.sites.Fermion())
    for i in range(9):
        model.add(-np.exp(0.4j * i), ("Cdag", i), ("C", i + 1), hc=True)
        model.add(1.2, ("N", i), ("N", i + 1))
    for i in range(8):
        model.add(-0.5, ("Cdag", i), ("C", i + 2), hc=True)
    return model


def transverse_ising():
    model = ts.Model(ts.Chain(9), ts.sites.Spin(0.5))
    for i in range(9):
        model.add(-0.6, ("Sx", i))
        model.add(0.05, ("Sz", i))
    for i in range(8):
        model.add(-1.0, ("Sz", i), ("Sz", i + 1))
    return model


def bose_hubbard():
    model = ts.Model(ts.Chain(6), ts.sites.Boson(2))
    for i in range(6):
        model.add(2.0, ("N", i), ("N", i))
    for i in range(5):
        model.add(-1.0, ("Bdag", i), ("B", i + 1), hc=True)
    return model


def dimerised():
    model = ts.Model(ts.Chain(12), ts.sites.Spin(0.5))
    for distance, coupling in ((1, 1.0), (2, 0.5)):
        for i in range(12 - distance):
            for name in ("Sx", "Sy", "Sz"):
                model.add(coupling, (name, i), (name, i + distance))
    return model


# model, sector, bond dimension, and the operators with their momenta
SYSTEMS = {
    "heisenberg": (lambda: models.heisenberg(ts.Chain(12)), {"S": 0}, 4, "Sz", np.pi, "Sx", 1.0),
    "triplet": (lambda: models.heisenberg(ts.Chain(9)), {"S": 0.5}, 4, "Sz", 2.0, "Sp", np.pi),
    "ladder": (
        lambda: models.heisenberg(ts.Lattice(range(10), ts.Cylinder(5, 2).bonds)),
        {"S": 0},
        4,
        "Sz",
        np.pi,
        "Sz",
        1.3,
    ),
    "ring": (
        lambda: models.haldane_shastry(ts.Chain(12, True)),
        {"S": 0},
        6,
        "Sz",
        np.pi,
        "Sz",
        np.pi / 2,
    ),
    "xxz": (lambda: models.xxz(ts.Chain(11), Jz=0.6, h=0.75), {"Sz": 1.5}, 6, "Sz", 0.7, "Sm", 2.0),
    "aklt": (lambda: models.aklt(ts.Chain(7)), {"S": 1}, 2, "Sz", 1.0, "Sz", 2.5),
    "dimerised": (dimerised, {"S": 0}, 2, "Sz", np.pi, "Sz", 1.5),
    "hubbard": (
        lambda: models.hubbard(ts.Chain(6), U=4.0),
        {"N": 6, "S": 0},
        8,
        "Cdag_up",
        1.0,
        "N",
        2.0,
    ),
    "doped": (
        lambda: models.hubbard(ts.Chain(6), U=6.0, tn=0.3),
        {"N": 4, "Sz": 0},
        12,
        "C_dn",
        0.5,
        "Sz",
        2.0,
    ),
    "flux": (flux_ladder, {"N": 4}, 6, "Cdag", 1.0, "N", 2.5),
    "ising": (transverse_ising, {}, 3, "Sz", 0.3, "Sy", 2.0),
    "bosons": (bose_hubbard, {"N": 6}, 4, "Bdag", 0.4, "N", 2.0),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_true_error_is_within_three_estimates(name):
    build, sector, bond_dim, *sources = SYSTEMS[name]
    model = build()
    state, exact = ts.ground_state(model, bond_dim, sector), Exact(model, sector)
    for operator, k, tolerance in zip(sources[::2], sources[1::2], (0.1, 0.01), strict=True):
        spectrum = ts.spectrum(state, operator, k, resolution=0.2, tolerance=tolerance)
        error = gaussian_error(spectrum, exact.poles(plane_wave(model.sites, operator, k)), 0.2)
        assert spectrum.accuracy.limit is None
        assert spectrum.accuracy.error <= tolerance
        assert error <= 3 * spectrum.accuracy.error + 1e-9


@pytest.mark.parametrize(
    ("limit", "options"),
    [
        ("steps", {"steps": 4}),
        ("bases", {"expand": 1, "max_bond_dim": 2}),
        ("memory", {"resources": ts.Resources(memory="1 MB")}),
    ],
)
def test_the_limit_is_named(limit, options):
    state = ts.ground_state(models.aklt(ts.Chain(10)), 2, {"S": 0})
    with pytest.raises(ts.NotConverged, match=f"the limit was the {limit}") as caught:
        ts.spectrum(state, "Sz", 1.0, resolution=0.2, tolerance=1e-3, **options)
    spectrum = caught.value.result
    assert spectrum.accuracy.limit == limit
    assert spectrum.accuracy.error > 1e-3


def test_a_poor_ground_state_that_may_not_grow_is_named():
    state = ts.ground_state(models.haldane_shastry(ts.Chain(12, True)), 4)
    with pytest.raises(ts.NotConverged, match="the limit was the ground state"):
        ts.spectrum(state, "Sz", np.pi, resolution=0.2, tolerance=1e-3, max_bond_dim=4)


def test_accuracy_for_a_product_of_operators_and_for_a_matrix():
    model = models.heisenberg(ts.Chain(10))
    state, exact = ts.ground_state(model, 4), Exact(model, {"S": 0})
    terms = [((-1.0) ** i, (("Sz", i), ("Sz", i + 2))) for i in range(8)]
    spectrum = ts.spectrum(state, operator_of(terms), resolution=0.2)
    assert gaussian_error(spectrum, exact.poles(terms), 0.2) <= 3 * spectrum.accuracy.error + 1e-9
    matrix = ts.spectral_matrix(state, "Sz", sites=[2, 5], resolution=0.2)
    terms = site_sum(model.sites, "Sz", np.eye(10)[5])
    assert gaussian_error(matrix.at(coefficients=[0, 1]), exact.poles(terms), 0.2) < 0.01


def test_aklt_needs_adapted_bases():
    model, times = models.aklt(ts.Chain(10)), np.linspace(0, 8, 17)
    coefficients = np.cos(np.pi * np.arange(10) / 3)
    # The exact singlet is a product of Clebsch-Gordan matrices, closed by the singlet of its ends.
    plus, z = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
    site, product = np.array([np.sqrt(2) * plus, -z, -np.sqrt(2) * plus.T]), np.eye(2)[None]
    for _ in range(10):
        product = np.einsum("nab,sbc->nsac", product, site).reshape(-1, 2, 2)
    singlet = np.einsum("naa->n", product)
    inside = dense_operator(model.sites, site_sum(model.sites, "Sz", np.ones(10))).diagonal() == 0
    source = (dense_operator(model.sites, site_sum(model.sites, "Sz", coefficients)) @ singlet)[
        inside
    ]
    shifted = dense_hamiltonian(model)[inside][:, inside] + 6 * scipy.sparse.identity(inside.sum())
    assert np.abs(shifted @ singlet[inside]).max() < 1e-9
    exact = scipy.sparse.linalg.expm_multiply(-1j * shifted, source, 0, 8, 17) @ source

    def error(**options):
        spectrum = ts.spectrum(state, "Sz", coefficients=coefficients, steps=40, **options)
        return np.abs(spectrum.in_time(times) / spectrum.weights.sum() - exact / exact[0]).max()

    state = ts.ground_state(model, 2, {"S": 0})
    assert error() > 0.1
    assert error(expand=24, t_max=8) < 2e-3
    assert error(expand=24) < 2e-3


@pytest.mark.parametrize("name", ["triplet", "doped", "flux", "ising"])
def test_adapting_keeps_energy_and_weight(name):
    build, sector, bond_dim, operator, k, *_ = SYSTEMS[name]
    state = ts.ground_state(build(), bond_dim, sector)
    plain, adapted = (ts.spectrum(state, operator, k, 8, expand=e, keep_basis=True) for e in (0, 6))
    assert adapted.bond_dim > plain.bond_dim
    assert adapted.weights.sum() == pytest.approx(plain.weights.sum(), abs=1e-10)
    assert adapted.elastic_weight == pytest.approx(plain.elastic_weight, abs=1e-10)
    engine = state._solved.engine
    space = engine.numeric.TangentSpace(
        engine.hamiltonian, engine.unpack_bases(adapted.origin.kept["bases"]), ""
    )
    assert engine.energy(space.energy) == pytest.approx(state.energy, abs=1e-10)


def test_adapted_bases_stay_isometric_along_a_long_chain():
    state = ts.ground_state(models.heisenberg(ts.Chain(100)), 6)
    plain, adapted = (ts.spectrum(state, "Sz", np.pi, 4, expand=e) for e in (0, 3))
    assert adapted.weights.sum() == pytest.approx(plain.weights.sum(), abs=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 0.1, "steps": 10}, "give a resolution"),
        ({"resolution": -1.0}, "resolution must be positive"),
        ({"resolution": 0.1, "tolerance": 2.0}, "tolerance is relative"),
        ({"resolution": 0.1, "t_max": 3.0}, "leave out t_max"),
        ({"expand": -1}, "expand must be"),
        ({"expand": 4, "t_max": float("nan")}, "t_max must be finite"),
    ],
)
def test_bad_options(options, message):
    state = ts.ground_state(models.heisenberg(ts.Chain(2)))
    with pytest.raises(ValueError, match=message):
        ts.spectrum(state, "Sz", 1.0, **options)


def test_an_exact_state_with_nothing_to_grow_is_accurate():
    state = ts.ground_state(models.heisenberg(ts.Chain(6)), 16)
    spectrum = ts.spectrum(state, "Sz", 1.0, resolution=0.2, expand=0, max_bond_dim=16)
    assert spectrum.accuracy.limit is None


def test_no_expansion_ignores_the_time():
    state = ts.ground_state(models.heisenberg(ts.Chain(8)), 2)
    assert ts.spectrum(state, "Sz", 1.0, 5, expand=0, t_max=8) == ts.spectrum(state, "Sz", 1.0, 5)


def test_bases_that_cannot_fit_are_refused_before_any_round():
    state = ts.ground_state(models.heisenberg(ts.Chain(64)), 2)
    with pytest.raises(ValueError, match=r"expand=900000 needs about .* lower expand"):
        ts.spectrum(state, "Sz", 1.0, expand=900_000)


@pytest.mark.parametrize("options", [{}, {"expand": 4, "errors": True}, {"resolution": 0.1}])
def test_a_product_that_annihilates_the_state(options):
    state = ts.ground_state(models.heisenberg(ts.Chain(8), J=-1.0), 1, {"Sz": 4})
    spectrum = ts.spectrum(state, operator_of([(1.0, (("Sp", 0), ("Sp", 1)))]), **options)
    assert (len(spectrum.weights), spectrum.lost_weight, spectrum.elastic_weight) == (0, 0, 0)


def test_a_small_operator_keeps_its_row_beside_a_large_one():
    state = ts.ground_state(models.heisenberg(ts.Chain(6)))
    operators = [operator_of([(size, (("Sz", j),))]) for j, size in enumerate((1e6, 1e-6))]
    small = ts.spectral_matrix(state, operators).at(coefficients=[0, 1])
    assert small.weights.sum() == pytest.approx(0.25e-12, rel=1e-9, abs=0)


def test_kept_vectors_of_another_gauge_are_refused():
    first, second = (ts.ground_state(models.heisenberg(ts.Chain(8)), seed=s) for s in (0, 1))
    kept = ts.spectrum(first, "Sz", np.pi, 3, keep_basis=True)
    with pytest.raises(ValueError, match="do not belong"):
        ts.continue_spectrum(second, kept, 6)
