"""Sums and products of operators, against the same sums and products of dense matrices."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import tanspec as ts
from support.dense import local_matrices
from support.kronecker import on_each, unfolded
from tanspec import Operator
from tanspec._model.operator import phase_of, terms_of, with_phase

ODD = [0, 1, 1, 0]


def random_matrix(random, size):
    return random.normal(size=(size, size)) + 1j * random.normal(size=(size, size))


def setting(kind, random):
    """A model of three sites, and its matrices [name][site]."""
    chain = ts.Chain(3)
    if kind == "custom":
        given = {name: random_matrix(random, 3) for name in ("A", "C", "Bdag_1")}
        return ts.Model(chain, ts.sites.Custom(given)), {n: on_each(m, 3) for n, m in given.items()}
    if kind == "spin":
        ready, own = ts.models.heisenberg(chain, spin=1.5), {"Sy": None, "Sp": None}
        further = {"A": random_matrix(random, 4)}
    else:
        ready, own = ts.models.hubbard(chain, U=2), {"C_up": ODD, "Cdag_dn": ODD, "N": None}
        further = {"F": random_matrix(random, 4) * np.not_equal.outer(ODD, ODD)}
    model = ts.Model(chain, ready.sites[0].with_operators(further))
    for coefficient, factors in ready.terms:
        model.add(coefficient, *factors)
    assert "SU2" in model.symmetry
    local = local_matrices(ready.sites[0]) | further
    parities = own | {name: ODD if name == "F" else None for name in further}
    return model, {name: on_each(local[name], 3, parity) for name, parity in parities.items()}


def expression(random, matrices, depth, site=None):
    """A random Operator and its matrix. Many of its sums stay on one site."""
    if depth == 0:
        name, site = random.choice(list(matrices)), random.integers(3) if site is None else site
        return Operator(name, site), matrices[name][site]
    site = random.integers(3) if site is None and random.random() < 0.3 else site
    (a, x), (b, y) = (expression(random, matrices, depth - 1, site) for _ in range(2))
    z, one = np.complex128(random.normal() + 1j * random.normal()), np.eye(len(x))
    return [
        lambda: (a + b, x + y),
        lambda: (z * a - b, z * x - y),
        lambda: (a * b, x @ y),
        lambda: ((a + 1) * (z - b), (x + one) @ (z * one - y)),
        lambda: (-a.adjoint() * b / z, -x.conj().T @ y / z),
        lambda: (sum([a, b, 2]).adjoint(), (x + y + 2 * one).conj().T),
        lambda: (a**2 - b**0, x @ x - one),
    ][random.integers(7)]()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["custom", "spin", "electron"])
def test_a_random_expression_has_the_matrix_of_that_expression(kind, seed):
    random = np.random.default_rng(seed)
    model, matrices = setting(kind, random)
    operator, matrix = expression(random, matrices, 3)
    np.testing.assert_allclose(unfolded(model, operator), matrix, atol=1e-9 * abs(matrix).max())


@pytest.mark.parametrize("symmetry", ["SU2", "U1", "none"])
def test_strings_are_one_term_with_the_right_matrix(symmetry):
    model = ts.models.heisenberg(ts.Chain(6), symmetry=symmetry)
    local = local_matrices(ts.sites.Spin(0.5))
    sx, sp, sz = ([Operator(name, j) for j in range(6)] for name in ("Sx", "Sp", "Sz"))
    x, p, z = (on_each(local[name], 6) for name in ("Sx", "Sp", "Sz"))
    turn = (0.2 + sum(0.3j * j * sz[j] + sp[j] for j in range(6))).exp()
    dense = np.exp(0.2) * expm(sum(0.3j * j * z[j] + p[j] for j in range(6)))
    string = math.prod(1j + sx[j] - sp[j] * sz[j] for j in range(6))
    other = np.linalg.multi_dot([1j * np.eye(64) + x[j] - p[j] @ z[j] for j in range(6)])
    for operator, matrix in [(turn, dense), ((string * turn).adjoint(), (other @ dense).conj().T)]:
        assert len(terms_of(operator)) == 1
        np.testing.assert_allclose(unfolded(model, operator), matrix, atol=1e-10)


@pytest.mark.parametrize("symmetry", ["SU2", "U1"])
def test_the_string_order_of_aklt(symmetry):
    chain = ts.models.aklt(ts.Chain(30), symmetry=symmetry)
    state = ts.ground_state(chain, 4, {"S": 0} if symmetry == "SU2" else {"Sz": 1}, checks=False)
    sz = [Operator("Sz", j) for j in range(30)]
    for string in (1j * np.pi * sum(sz[9:21])).exp(), math.prod(1 - 2 * s**2 for s in sz[9:21]):
        assert state.expectation(sz[8] * string * sz[21]) == pytest.approx(-4 / 9, abs=1e-6)


def test_a_string_of_hundreds_of_sites_in_the_exact_aklt_state():
    root = 2**0.5
    bulk = np.array([[[0, root], [0, 0]], [[-1, 0], [0, 1]], [[0, 0], [-root, 0]]]).swapaxes(0, 1)
    model = ts.models.aklt(ts.Chain(320), symmetry="U1")
    state = ts.interop.from_arrays([bulk[:1], *[bulk] * 318, bulk[:, :, 1:]], model)
    sz = [Operator("Sz", j) for j in range(320)]
    string = sz[20] * math.prod(1 - 2 * each**2 for each in sz[21:300]) * sz[300]
    assert state.expectation(string) == pytest.approx(-4 / 9, abs=1e-8)


def test_a_model_takes_operators_and_reads_their_couplings():
    model, ready = ts.Model(ts.Chain(4), ts.sites.Electron()), ts.models.hubbard(ts.Chain(4), U=4)
    n = [Operator("N", j) for j in range(4)]
    for j in range(3):
        model.add(-Operator("Cdag_up", j) * Operator("C_up", j + 1), hc=True)
        model.add(-1, ("Cdag_dn", j), Operator("C_dn", j + 1), hc=True)
    model.add(2, sum(each * (each - 1) for each in n))
    assert model.symmetry == "U1xSU2"
    assert {name for _, factors in model.terms for name, _ in factors} < {*model.sites[0].operators}
    assert ts.ground_state(model).energy == pytest.approx(ts.ground_state(ready).energy)
    before = model.terms
    with pytest.raises(ValueError, match="odd number of fermion"):
        model.add(n[0] * (n[1] + Operator("C_up", 1)))
    assert model.terms == before


def test_a_string_in_a_model_is_one_narrow_term_and_is_saved(tmp_path):
    model = ts.Model(ts.Chain(40), ts.sites.Fermion())
    model.add(0.5, math.prod(1 - 2 * Operator("N", j) for j in range(40)))
    ts.save(tmp_path / "model.h5", model)
    assert (len(model.terms), model.mpo_width) == (1, 3)
    assert ts.load(tmp_path / "model.h5").model.terms == model.terms


@pytest.mark.parametrize("number", [np.float64(2), np.float32(2), np.int64(2), np.complex128(2)])
def test_numpy_numbers_work_from_the_left(number):
    a, unit = Operator("Sz", 0), (("Sz", 0),)
    assert terms_of(number * a) == terms_of(np.array([number]) @ [a]) == ((2, unit),)
    assert set(terms_of(number - a)) == {(2, ()), (-1, unit)}


def test_operands_stay_as_they_are():
    a = Operator("Sz", 0)
    for result in (a + 0, +a, a**1, 1 * a):
        result.add(1.0, ("Sx", 1))
    assert terms_of(a) == ((1, (("Sz", 0),)),)


def test_waves_keep_their_phase_and_add_only_to_their_like():
    local = Operator("Sp", 0)
    wave, other = with_phase(local, 0.5), with_phase(local, 0.7)
    assert phase_of(sum([2 * wave, -wave / 3, with_phase(local, 0.5 + 2 * np.pi)])) == 0.5
    for call in (lambda: wave + other, lambda: wave + 1, lambda: local - wave):
        with pytest.raises(ValueError, match="same momentum"):
            call()
    for call in (lambda: wave * wave, lambda: local * wave, lambda: wave**2, wave.exp):
        with pytest.raises(ValueError, match="infinite range"):
            call()
    with pytest.raises(ValueError, match="no wave"):
        ts.Model(ts.Chain(math.inf), ts.sites.Spin()).add(wave)


def test_bad_algebra_is_refused():
    a, model = Operator("N", 0), ts.Model(ts.Chain(20), ts.sites.Fermion())
    long, c = sum(Operator("N", j) for j in range(1001)), [Operator("C", j) for j in range(20)]
    for call, message in [
        (lambda: long * long, "1,002,001 terms"),
        (lambda: (a**600) ** 2, "number of factors"),
        (lambda: a**-1, "power"),
        (lambda: a**0.5, "power"),
        (lambda: a / 0, "zero"),
        (lambda: 1e200 * a * 1e200, "finite"),
        (lambda: a + np.nan, "finite"),
        (lambda: Operator("N"), "site of N"),
        (lambda: Operator("S+", 0), "unknown operator"),
        (lambda: Operator("(" * 900 + "N" + ")" * 900, 0), "unknown operator"),
        (lambda: (a * c[1]).exp(), "one-site terms"),
        (lambda: model.add(c[0].exp()), "keep the fermion parity"),
        (lambda: model.add((1e4 * a).exp()), "other units"),
        (lambda: model.add(math.prod(1 + each for each in c)), "even and odd"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError):
        a * "2"
