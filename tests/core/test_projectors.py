"""The core's tangent space at truncated bond dimension, against explicit dense projectors."""

import warnings
from functools import cache
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import operator_of
from support.random_models import KINDS, random_model, random_products, random_sum, source_names
from support.tangent import DenseTangent
from tanspec._dynamics.adapting import Aim, adapt
from tanspec._dynamics.run import Context
from tanspec._states.engine import multiplet_counts

CLOSE = {"rtol": 0, "atol": 1e-10}
STEPS = 2


class Setting:
    """A state that is truncated and, after so few sweeps, not even stationary."""

    def __init__(self, name, is_complex, adapted):
        self.model = random_model(name, is_complex)
        with warnings.catch_warnings(action="ignore", category=ts.PhysicsWarning):
            self.state = ts.ground_state(self.model, 3, KINDS[name].sector, max_sweeps=3)
        assert self.state.symmetry == KINDS[name].symmetry
        assert self.state._solved.engine.reduced.is_complex == is_complex
        self.tangent = self.state._solved.tangent()
        if adapted:
            sites = self.model.sites
            source = operator_of(random_sum(sites, source_names(sites)[-1]))
            sources = self.state._state.excite([source], ts.Resources())
            self.tangent = adapt(
                sources, 2, Aim(4.0, None), Context(ts.Resources())
            ).sources.space.tangent
            left, right = multiplet_counts(self.tangent.bases)
            assert (left != right).any()
            assert left.max() > 3
        self.dense = DenseTangent(self.model, self.tangent)
        self.matrices = cache(self._matrices)

    def _matrices(self, sector):
        """The projected Hamiltonian and the squared two-site residual, in physical units."""
        hamiltonian = self._matrix(self.tangent.hamiltonian(sector))
        residual = self._matrix(self.tangent.space.residual(sector))
        return hamiltonian, residual.conj().T @ residual

    def _matrix(self, linear_map):
        engine = self.tangent.engine
        columns = np.full((linear_map.input_size, linear_map.output_size), np.nan, engine.dtype)
        for unit, out in zip(np.eye(len(columns), dtype=engine.dtype), columns, strict=True):
            linear_map.apply(unit, out)
        return engine.scale * columns.T

    def sectors(self):
        """All sectors that hold tangent vectors."""
        sites, target = self.tangent.engine.sites, self.tangent.engine.target
        low, high = (sum(end(site, axis=0) for site in sites) for end in (np.min, np.max))
        charges = [range(low[q] - target[q], high[q] - target[q] + 1) for q in (1, 2, 3)]
        spins = range(high[4] + target[4] + 1)
        return [s for s in product((0, 1), *charges, spins) if self.tangent.space.dimension(s)]


def _identify(parameters):
    name, is_complex, adapted = parameters
    return f"{name}-{'complex' if is_complex else 'real'}-{'adapted' if adapted else 'plain'}"


_ADAPTED = {"spins-none", "spins-U1", "spins-singlet", "mixed-spins-quartet", "fermions-parity"}
_ADAPTED |= {"electrons-U1xU1", "electrons-SU2", "electrons-singlet", "kondo-triplet"}
_SETTINGS = [
    (name, is_complex, adapted)
    for index, name in enumerate(KINDS)
    for is_complex, adapted in ((index % 2 == 0, False), (index % 2 == 1, name in _ADAPTED))
]


@pytest.fixture(scope="module", params=_SETTINGS, ids=_identify)
def setting(request):
    return Setting(*request.param)


def test_the_bases_hold_the_state_and_truncate_the_space(setting):
    dense = setting.dense
    assert_allclose(
        dense.multiplet @ (dense.multiplet.conj().T @ dense.state), dense.state, **CLOSE
    )
    assert_allclose(dense.one_site.conj().T @ dense.state, 0, **CLOSE)
    assert setting.state.energy == pytest.approx(dense.energy, abs=1e-10)
    assert np.linalg.norm(dense.residual) > 1e-2


def test_the_variance_of_the_state(setting):
    dense, scale = setting.dense, setting.tangent.engine.scale
    image = dense.shifted(dense.state)
    parts = [
        np.linalg.norm(part.conj().T @ image) ** 2 for part in (dense.one_site, dense.two_site)
    ]
    assert_allclose(scale**2 * np.array(setting.tangent.space.variance()), parts, **CLOSE)
    if setting.tangent is setting.state._solved.tangent():
        assert setting.state.variance == pytest.approx(sum(parts), abs=1e-10)


@pytest.mark.parametrize("share", [0.0, 0.3], ids=["hamiltonian", "with-residual"])
def test_the_eigenvalues_of_all_sectors_together(setting, share):
    found = []
    for sector in setting.sectors():
        hamiltonian, variance = setting.matrices(sector)
        assert_allclose(hamiltonian, hamiltonian.conj().T, **CLOSE)
        found += (sector[4] + 1) * [np.linalg.eigvalsh(hamiltonian + share * variance)]
    dense = setting.dense
    expected = dense.hamiltonian + share * dense.residual.conj().T @ dense.residual
    assert_allclose(np.sort(np.concatenate(found)), np.linalg.eigvalsh(expected), **CLOSE)


def _signature(eigenpairs, variance, source):
    """Overlaps and variances among the source at several times: they fix weights and deltas."""
    values, vectors = eigenpairs
    phases = np.exp(-1j * np.outer(values, [0.0, 0.4, 1.7, 6.0]))
    evolved = vectors @ (phases * (vectors.conj().T @ source)[:, None])
    return np.array([evolved.conj().T @ evolved, evolved.conj().T @ variance @ evolved])


def _sources(sites):
    return [*(random_sum(sites, name) for name in source_names(sites)), random_products(sites)]


def test_sources_with_their_weights_and_deltas(setting):
    dense = setting.dense
    eigenpairs, variance = (
        np.linalg.eigh(dense.hamiltonian),
        dense.residual.conj().T @ dense.residual,
    )
    for terms in _sources(setting.model.sites):
        source, elastic, _ = dense.source(terms)
        projection, found = setting.tangent.project(operator_of(terms)), 0
        for (sector, _), vector in projection.vectors.items():
            hamiltonian, squared = setting.matrices(sector)
            found += _signature(np.linalg.eigh(hamiltonian), squared, vector)
        assert_allclose(found, _signature(eigenpairs, variance, source), **CLOSE)
        assert sum(abs(a) ** 2 for a in projection.elastic.values()) == pytest.approx(
            elastic, abs=1e-10
        )


@pytest.mark.filterwarnings("ignore::tanspec.PhysicsWarning")
@pytest.mark.parametrize(
    "setting", [s for s in _SETTINGS if not s[2]], ids=_identify, indirect=True
)
def test_a_spectrum_holds_the_ritz_pairs_of_the_dense_krylov_space(setting):
    dense = setting.dense
    for terms in _sources(setting.model.sites)[-2:]:
        source, elastic, lost = dense.source(terms)
        krylov = source[:, None] / np.linalg.norm(source)
        for _ in range(STEPS):
            krylov = np.linalg.qr(np.column_stack([krylov, dense.hamiltonian @ krylov[:, -1]]))[0]
        values, vectors = np.linalg.eigh(krylov.conj().T @ dense.hamiltonian @ krylov)
        ritz = krylov @ vectors

        result = ts.spectrum(setting.state, operator_of(terms), steps=STEPS, errors=True)
        assert_allclose(result.frequencies, values, **CLOSE)
        assert_allclose(result.weights, np.abs(ritz.conj().T @ source) ** 2, **CLOSE)
        assert_allclose(result.errors, np.linalg.norm(dense.residual @ ritz, axis=0), **CLOSE)
        leaks = dense.hamiltonian @ ritz - ritz * values
        assert_allclose(result.residuals, np.linalg.norm(leaks, axis=0), **CLOSE)
        assert_allclose([result.elastic_weight, result.lost_weight], [elastic, lost], **CLOSE)
