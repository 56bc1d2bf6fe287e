"""Exact spectra that owe nothing to matrix product states. Each is (frequencies, weights)."""

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

LANCZOS_STEPS = 1500


def free_fermions(hopping, particles: int, name: str, mode):
    """Of sum_j mode[j] name_j, for spinless fermions with the matrix `hopping`."""
    energies, orbitals = np.linalg.eigh(hopping)
    full, empty = orbitals[:, :particles], orbitals[:, particles:]
    assert energies[particles] - energies[particles - 1] > 1e-9, "the state is degenerate"
    if name == "Cdag":
        return energies[particles:], np.abs(empty.conj().T @ mode) ** 2
    if name == "C":
        return -energies[:particles], np.abs(full.T @ mode) ** 2
    gaps = np.subtract.outer(energies[particles:], energies[:particles])
    return gaps.ravel(), np.abs((empty.conj().T * mode) @ full).ravel() ** 2


class Diagonalised:
    """The lowest state among the configurations that the terms reach from `start`.

    A configuration lists the basis state of each site. So few particles fit on a long lattice.
    """

    def __init__(self, sites, terms, start):
        self._sites, self._terms = sites, terms
        self._hash = np.random.default_rng(0).integers(1, 2**62, len(sites))
        self._rows, matrix = self._block(np.array([start], np.int8))
        if len(self._rows) < 500:
            values, vectors = np.linalg.eigh(matrix.toarray())
        else:
            values, vectors = scipy.sparse.linalg.eigsh(matrix, 1, which="SA", tol=1e-14)
        self.energy, self._state = values[0], vectors[:, 0]

    def spectrum(self, terms):
        """Without the elastic part. The operator must lead to a single sector."""
        moves = list(self._moves(terms, self._rows))
        rows, matrix = self._block(np.concatenate([after for _, after, _ in moves]))
        keys, source = rows @ self._hash, np.zeros(len(rows), complex)
        for before, after, values in moves:
            np.add.at(
                source, np.searchsorted(keys, after @ self._hash), values * self._state[before]
            )
        if np.array_equal(rows, self._rows):
            source -= np.vdot(self._state, source) * self._state
        if len(rows) < 5000:
            values, vectors = np.linalg.eigh(matrix.toarray())
            return values - self.energy, np.abs(vectors.conj().T @ source) ** 2
        values, weights = _lanczos(matrix, source)
        return values - self.energy, weights

    def _block(self, seeds):
        rows = new = seeds[np.unique(seeds @ self._hash, return_index=True)[1]]
        while len(new):
            reached = np.concatenate([new[:0], *(a for _, a, _ in self._moves(self._terms, new))])
            keys, first = np.unique(reached @ self._hash, return_index=True)
            new = reached[first[~np.isin(keys, rows @ self._hash)]]
            rows = np.concatenate([rows, new])
        rows = rows[np.argsort(rows @ self._hash)]
        keys = rows @ self._hash
        entries = [
            (values, np.searchsorted(keys, after @ self._hash), before)
            for before, after, values in self._moves(self._terms, rows)
        ]
        values, bras, kets = map(np.concatenate, zip(*entries, strict=True))
        return rows, scipy.sparse.csr_matrix((values, (bras, kets)), (len(rows),) * 2)

    def _moves(self, terms, rows):
        """(index before, configuration after, amplitude). A factor maps a state to one state."""
        for coefficient, factors in terms:
            before, after, values = np.arange(len(rows)), rows, np.full(len(rows), coefficient)
            for name, site in reversed(factors):
                matrix = self._sites[site].matrix(name)
                assert np.count_nonzero(matrix, axis=0).max() == 1
                amplitudes = matrix.sum(axis=0)[after[:, site]]
                alive = amplitudes != 0
                before, after, values = before[alive], after[alive], (values * amplitudes)[alive]
                if name.startswith("C"):  # the local states 1 and 2 hold one fermion
                    values = values * (-1.0) ** np.isin(after[:, :site], (1, 2)).sum(axis=1)
                after[:, site] = np.abs(matrix).argmax(axis=0)[after[:, site]]
            yield before, after, values


def _lanczos(matrix, source):
    diagonals, couplings = [], [np.linalg.norm(source)]
    before, vector = 0, source / couplings[0]
    for _ in range(LANCZOS_STEPS):
        product = matrix @ vector - couplings[-1] * before
        diagonals.append(np.vdot(vector, product).real)
        product -= diagonals[-1] * vector
        couplings.append(np.linalg.norm(product))
        before, vector = vector, product / couplings[-1]
    values, vectors = scipy.linalg.eigh_tridiagonal(
        diagonals, couplings[1:-1], lapack_driver="stev"
    )
    return values, (couplings[0] * vectors[0]) ** 2
