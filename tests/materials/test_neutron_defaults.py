"""With nothing but a model, neutron spectra are those of its exact ground level or ensemble."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, matrix_of
from tanspec import models, neutron

pytestmark = NO_STRAY_WARNINGS
OMEGA = np.linspace(-4, 6, 201)
Q = np.array([[2.2, 0.3, -0.9], [0.8, 1.1, 0.4]])
G = np.array([[2.0, 0.2, 0.0], [0.1, 1.8, 0.3], [0.0, -0.2, 2.3]])


class Exact:
    """All eigenstates, of which the lowest level or the Boltzmann ensemble is occupied."""

    def __init__(self, model, temperature=0.0):
        levels, vectors = np.linalg.eigh(matrix_of(model.sites, model.terms).toarray())
        levels -= levels[0]
        shares = np.exp(-levels / temperature) if temperature else 1.0 * (levels < 1e-9)
        self.count, self.lattice = np.count_nonzero(shares), model.lattice
        self.shares = shares[: self.count] / shares.sum()
        self.gaps = levels[:, None] - levels[: self.count]
        self.spins = np.array(
            [
                [
                    vectors.conj().T
                    @ (matrix_of(model.sites, [(1, ((f"S{a}", j),))]) @ vectors[:, : self.count])
                    for a in "xyz"
                ]
                for j in range(len(model.sites))
            ]
        )  # [site, axis, final, initial]

    def tensor(self, q, g, sigma):
        n, dimension = self.lattice.positions.shape
        wave = np.exp(1j * self.lattice.positions @ q[:dimension]) / np.sqrt(n)
        moment = np.tensordot(g, np.tensordot(wave, self.spins, 1), 1).reshape(3, -1)
        shapes = np.exp(-0.5 * ((OMEGA[:, None, None] - self.gaps) / sigma) ** 2) * self.shares
        pairs = np.einsum("ap,bp->pab", moment.conj(), moment)
        return np.tensordot(shapes.reshape(len(OMEGA), -1), pairs, 1) / (sigma * np.sqrt(2 * np.pi))

    def intensity(self, q, g, sigma):
        across = np.eye(3) - np.outer(q, q) / (q @ q)
        return np.einsum("ab,wab->w", across, self.tensor(q, g, sigma)).real


def in_field(model, field):
    models.add_field(model, field)
    return model


def triangle():
    return models.heisenberg(ts.Lattice([(0, 0), (1, 0), (0.5, 0.9)], [(0, 1), (1, 2), (0, 2)]))


MODELS = {
    "a singlet": (lambda: models.heisenberg(ts.Chain(6)), 1),
    "two doublets": (triangle, 4),
    "a ferromagnet": (lambda: models.heisenberg(ts.Chain(4), J=-1.0), 5),
    "two Ising states": (lambda: models.xxz(ts.Chain(4), J=0.4, Jz=-1.0), 2),
    "a field along z": (lambda: in_field(models.heisenberg(ts.Chain(6)), (0, 0, 9)), 1),
    "a tilted field": (lambda: in_field(models.xxz(ts.Chain(5), Jz=0.5), (4, 3, 5)), 1),
}


@cache
def solved(name):
    build, degeneracy = MODELS[name]
    exact = Exact(model := build())
    assert exact.count == degeneracy
    return ts.ground_state(model), exact


def with_elastic_line(result):
    line = np.exp(-0.5 * (OMEGA / result.resolution) ** 2) / (
        result.resolution * np.sqrt(2 * np.pi)
    )
    return neutron.broaden(result, OMEGA) + np.outer([s.elastic_weight for s in result], line)


def assert_close(found, expected, share=1e-6):
    assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


@pytest.mark.parametrize("name", MODELS)
def test_the_cross_section(name):
    state, exact = solved(name)
    result = neutron.cross_section(state, Q, G)
    expected = [exact.intensity(q, G, result.resolution) for q in Q]
    assert_close(with_elastic_line(result), expected)
    totals = [spectrum.weights.sum() + spectrum.elastic_weight for spectrum in result]
    assert_close(neutron.static(state, Q, G), totals)


@pytest.mark.parametrize("name", MODELS)
def test_the_tensor(name):
    state, exact = solved(name)
    found, is_inelastic = neutron.tensor(state, Q[:1]).broaden(OMEGA, 0.03)[0], abs(OMEGA) > 0.2
    assert_close(found[is_inelastic], exact.tensor(Q[0], np.eye(3), 0.03)[is_inelastic])


@pytest.mark.parametrize("name", MODELS)
def test_the_powder_average(name):
    state, exact = solved(name)
    result = neutron.powder(state, [0.7], G)
    cosines, shares = np.polynomial.legendre.leggauss(10)
    expected = sum(
        share / 32 * exact.intensity(0.7 * np.array([c, *(s * turn)]), G, result.resolution)
        for c, s, share in zip(cosines, np.sqrt(1 - cosines**2), shares, strict=True)
        for turn in np.exp(1j * np.pi * np.arange(16) / 8)[:, None].view(float)
    )
    assert_close(with_elastic_line(result)[0], expected)


@pytest.mark.parametrize("count", [1, 60], ids=["single runs", "a matrix"])
def test_a_truncated_state_is_refined(count):
    model = in_field(models.heisenberg(ts.Chain(8)), (0, 0, 6))
    q = np.column_stack([np.linspace(3, 0.5, count), np.zeros(count), np.ones(count)])
    result = neutron.cross_section(ts.ground_state(model, 5), q)
    exact = Exact(model)
    for k, found in zip(q[::7], with_elastic_line(result)[::7], strict=True):
        assert_close(found, exact.intensity(k, 2 * np.eye(3), result.resolution), 0.02)


def test_a_thermal_state_in_a_field():
    model = in_field(models.heisenberg(ts.Chain(4)), (0, 0, 4))
    result = neutron.cross_section(ts.thermal_state(model, 0.7), Q[:1], G)
    expected = Exact(model, 0.7).intensity(Q[0], G, result.resolution)
    assert_close(with_elastic_line(result)[0], expected, 0.02)


def test_a_width_that_the_run_cannot_support_is_refused():
    state = ts.ground_state(models.heisenberg(ts.Chain(16)), 8, checks=False)
    result = neutron.cross_section(state, [(2.0, 0, 0)])
    with pytest.raises(ValueError, match="compute it again with resolution"):
        neutron.broaden(result, OMEGA, lambda energy: 1e-3 + 0 * energy)


@pytest.mark.parametrize(
    ("call", "kind"), [(neutron.cross_section, ts.SpectralMap), (neutron.tensor, neutron.Tensor)]
)
def test_a_goal_out_of_reach_keeps_the_best_result(call, kind):
    state = ts.ground_state(models.heisenberg(ts.Chain(8)))
    with pytest.raises(ts.NotConverged, match="steps") as failure:
        call(state, [(2.0, 0, 0)], steps=1, resolution=0.05)
    assert isinstance(failure.value.result, kind)
    assert failure.value.result.estimated_error() > 0.01


def test_executors_take_the_runs_and_checkpoints_spare_them(tmp_path):
    class Counting(ThreadPoolExecutor):
        count = 0

        def submit(self, *arguments, **options):
            self.count += 1
            return super().submit(*arguments, **options)

    (state, exact), resources = solved("a field along z"), ts.Resources(checkpoint=tmp_path)
    for has_work in (True, False):
        with Counting(2) as pool:
            result = neutron.cross_section(state, Q[:1], G, resources=resources, executor=pool)
        assert (pool.count >= 3) if has_work else (pool.count == 0)
        assert_close(with_elastic_line(result)[0], exact.intensity(Q[0], G, result.resolution))
