"""The tangent space of a state as explicit vectors in the full Hilbert space.

That space is the sites times an auxiliary multiplet, with which the state forms a singlet.
"""

import numpy as np
import scipy.linalg

from support.dense import clebsch_gordan
from support.diagonalisation import matrix_of


def unfold_chain(mps, sites, mirrored=False):
    """Dense isometries [bond, site, next bond]. A sector ends in 2S, and a bond adds its size."""
    bonds, tensors = mps.bonds(), []
    for before, local, after, data in zip(bonds, sites, bonds[1:], mps.tensors(), strict=False):
        lefts, rights = (_slices(bond[:, 5] * (bond[:, 4] + 1)) for bond in (before, after))
        states = _slices(local[:, 4] + 1)
        dense = np.zeros((lefts[-1].stop, states[-1].stop, rights[-1].stop), data.dtype)
        for c, right in zip(after, rights, strict=True):
            parts = [
                (a, left, s, state)
                for s, state in zip(local, states, strict=True)
                for a, left in zip(before, lefts, strict=True)
                if _fuses(a, s, c)
            ]
            heights = [a[5] for a, *_ in parts]
            block, data = np.split(data, [sum(heights) * c[5]])
            block = block.reshape(-1, c[5], order="F")
            for (a, left, s, state), rows in zip(parts, _slices(heights), strict=True):
                coupling = clebsch_gordan(a[4], s[4], c[4])
                if mirrored:
                    coupling = clebsch_gordan(s[4], a[4], c[4]).transpose(1, 0, 2)
                target = dense[left, state, right]
                target[:] = np.einsum("ac,msn->amscn", block[rows], coupling).reshape(target.shape)
        assert len(data) == 0
        tensors.append(dense.conj() if mirrored else dense)
    return tensors


def _slices(sizes):
    return [slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]


def _fuses(a, s, c):
    charges = (a[0] + s[0]) % 2 == c[0] and (a[1:4] + s[1:4] == c[1:4]).all()
    return charges and clebsch_gordan(a[4], s[4], c[4]).any()


def _kept_and_discarded(tensors, mirrored):
    """For each site, the basis beyond it and the states that it drops, as columns."""
    kept, discarded = [np.eye(len(tensors[0]))], []
    for tensor in tensors:
        matrix = tensor.reshape(-1, tensor.shape[2])
        for result, columns in (
            (discarded, scipy.linalg.null_space(matrix.conj().T)),
            (kept, matrix),
        ):
            grown = np.tensordot(kept[-1], columns.reshape(*tensor.shape[:2], -1), 1)
            grown = grown.transpose(1, 0, 2) if mirrored else grown
            result.append(grown.reshape(len(kept[-1]) * tensor.shape[1], -1))
    return kept, discarded


class DenseTangent:
    """`one_site` and `two_site` hold orthonormal variations of `state` as their columns."""

    def __init__(self, model, tangent):
        self.sites, local = model.sites, tangent.engine.sites
        left, left_out = _kept_and_discarded(unfold_chain(tangent.bases.left, local), False)
        mirrored = unfold_chain(tangent.bases.right, local[::-1], True)
        right, right_out = (part[::-1] for part in _kept_and_discarded(mirrored, True))
        self.state = right[0][:, 0]
        self.multiplet = np.kron(left[-1], right[-1])
        self.one_site = np.hstack(list(map(np.kron, left_out, right[1:])))
        self.two_site = np.hstack(list(map(np.kron, left_out, right_out[1:])))
        self._hamiltonian = matrix_of(model.sites, model._terms)
        self.energy = np.vdot(self.state, self._act(self._hamiltonian, self.state)).real
        image = self.shifted(self.one_site)
        self.hamiltonian = self.one_site.conj().T @ image
        self.residual = self.two_site.conj().T @ image

    def shifted(self, vectors):
        """(H - E) vectors"""
        return self._act(self._hamiltonian, vectors) - self.energy * vectors

    def source(self, terms):
        """The tangent vector of an operator, its elastic weight, and the weight that it loses."""
        applied = self._act(matrix_of(self.sites, terms), self.state)
        vector = self.one_site.conj().T @ applied
        elastic = np.linalg.norm(self.multiplet.conj().T @ applied) ** 2
        return (
            vector,
            elastic,
            np.linalg.norm(applied) ** 2 - np.vdot(vector, vector).real - elastic,
        )

    @staticmethod
    def _act(matrix, vectors):
        return (matrix @ vectors.reshape(matrix.shape[1], -1)).reshape(vectors.shape)
