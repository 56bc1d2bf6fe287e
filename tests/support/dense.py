"""Dense oracles: operators by Kronecker products, and reduced MPOs unfolded.

Nothing here uses the package's own matrices or coupling coefficients. Site 0 is the most
significant index. The local bases are m = S..-S; |0>, |up>, |dn>, c†_up c†_dn |0>; and 0..n_max.
"""

from functools import cache, reduce

import numpy as np
import scipy.sparse as sp

from tanspec.sites import TJ, Boson, Electron, Fermion, Spin

FERMIONIC = {"C", "Cdag", "C_up", "Cdag_up", "C_dn", "Cdag_dn"}


def spin_matrices(twice_spin):
    s = twice_spin / 2
    m = s - np.arange(twice_spin + 1)
    return _from_raising(np.diag(np.sqrt(s * (s + 1) - m[1:] * (m[1:] + 1)), 1))


def _from_raising(plus):
    minus = plus.T
    z = (plus @ minus - minus @ plus) / 2
    return {"Sp": plus, "Sm": minus, "Sx": (plus + minus) / 2, "Sy": (plus - minus) / 2j, "Sz": z}


@cache
def local_matrices(site):
    """The operators of a site by name, and its fermion parity as "P"."""
    c, z, one = np.array([[0.0, 1.0], [0.0, 0.0]]), np.diag([1.0, -1.0]), np.eye(2)
    if isinstance(site, Spin):
        twice_spin = round(2 * site.spin)
        return spin_matrices(twice_spin) | {"P": np.eye(twice_spin + 1)}
    if isinstance(site, Fermion):
        return {"C": c, "Cdag": c.T, "N": c.T @ c, "P": z}
    if isinstance(site, Boson):
        b = np.diag(np.sqrt(np.arange(1, site.n_max + 1)), 1)
        return {"B": b, "Bdag": b.T, "N": b.T @ b, "P": np.eye(len(b))}
    if isinstance(site, TJ):
        return {name: matrix[:3, :3] for name, matrix in local_matrices(Electron()).items()}
    assert isinstance(site, Electron)
    up, down = np.kron(one, c), np.kron(c, z)  # the index is n_up + 2 n_dn
    return _from_raising(up.T @ down) | {
        "C_up": up,
        "C_dn": down,
        "Cdag_up": up.T,
        "Cdag_dn": down.T,
        "N_up": up.T @ up,
        "N_dn": down.T @ down,
        "N": up.T @ up + down.T @ down,
        "P": np.kron(z, z),
    }


def dense_operator(sites, terms):
    """The sparse matrix of terms (coefficient, ((name, site), ...)); real if it can be."""
    local = [local_matrices(site) for site in sites]
    size = int(np.prod([len(matrices["P"]) for matrices in local]))

    @cache
    def embedded(name, index):
        blocks = [np.eye(len(matrices["P"])) for matrices in local]
        if name in FERMIONIC:
            blocks[:index] = [matrices["P"] for matrices in local[:index]]
        blocks[index] = local[index][name]
        return reduce(lambda a, b: sp.kron(a, b, format="csr"), map(sp.csr_matrix, blocks))

    total = sp.csr_matrix((size, size), dtype=complex)
    for coefficient, factors in terms:
        product = sp.identity(size, format="csr")
        for name, index in factors:
            product = product @ embedded(name, index)
        total = total + coefficient * product
    return total if total.data.imag.any() else total.real.copy()


def dense_hamiltonian(model):
    return dense_operator(model.sites, model._terms)


@cache
def clebsch_gordan(twice_j1, twice_j2, twice_j):
    """CG[m1, m2, m] with every m descending, by lowering the highest-weight state."""
    d1, d2, d = twice_j1 + 1, twice_j2 + 1, twice_j + 1
    if twice_j not in range(abs(twice_j1 - twice_j2), twice_j1 + twice_j2 + 1, 2):
        return np.zeros((d1, d2, d))
    a, b = spin_matrices(twice_j1), spin_matrices(twice_j2)
    plus, z = (np.kron(a[n], np.eye(d2)) + np.kron(np.eye(d1), b[n]) for n in ("Sp", "Sz"))
    top = np.flatnonzero(np.isclose(z.diagonal(), twice_j / 2))
    state = np.zeros(d1 * d2)
    state[top] = np.linalg.svd(plus[:, top])[2][-1]
    states = [state * np.sign(state[top[0]])]  # Condon-Shortley: positive at m1 = j1
    for _ in range(twice_j):
        lowered = plus.T @ states[-1]
        states.append(lowered / np.linalg.norm(lowered))
    return np.array(states).T.reshape(d1, d2, d)


def _slices(sectors):
    ends = np.cumsum(sectors[:, 3] + 1)
    return [slice(end - spin - 1, end) for end, spin in zip(ends, sectors[:, 3], strict=True)]


def unfold_mpo(reduced, mpo):
    """The dense tensors W[w, w', s', s] in the ordinary local basis.

    Channels unfold multiplet by multiplet with m descending, so the first index of the first
    tensor runs over the components of the operator.
    """
    tensors = []
    for site, (rows, values) in enumerate(zip(mpo.indices, mpo.values, strict=True)):
        left, right, local = mpo.channels[site], mpo.channels[site + 1], reduced.multiplets[site]
        lefts, rights, locals_ = _slices(left), _slices(right), _slices(local)
        d = locals_[-1].stop
        tensor = np.zeros((lefts[-1].stop, rights[-1].stop, d, d), dtype=values.dtype)
        for (w, ket, bra, w_next, total), value in zip(rows, values, strict=True):
            fuse = clebsch_gordan(left[w, 3], local[ket, 3], total)
            split = clebsch_gordan(local[bra, 3], right[w_next, 3], total)
            block = value * np.einsum("wst,pvt->wvps", fuse, split)
            tensor[lefts[w], rights[w_next], locals_[bra], locals_[ket]] += block
        tensors.append(tensor)
    return tensors


def mpo_matrix(reduced, mpo, twice_m=0):
    """The full matrix of one component of an MPO."""
    tensors = unfold_mpo(reduced, mpo)
    matrix = np.zeros((len(tensors[0]), 1, 1))  # [w, bra, ket]
    matrix[(mpo.channels[0][0, 3] - twice_m) // 2] = 1
    for tensor in tensors:
        grown = np.einsum("wab,wvps->vapbs", matrix, tensor, optimize=True)
        matrix = grown.reshape(len(grown), matrix.shape[1] * tensor.shape[2], -1)
    return matrix[0]
