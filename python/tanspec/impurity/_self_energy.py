"""The poles of the self-energy, from those of d† and q† = [H_int, d†].

With G = <<d; d†>>, F = <<q; d†>> and I = <<q; q†>>, the symmetric improved estimator is

    Sigma = <{q, d†}> + I - F^2 / G        (Kugler, Phys. Rev. B 105, 245132).

It needs neither the bath nor an inverse of G. Its poles are the zeros of G, and their weights
F^2 / |G'| are positive, so it is causal however rough the three correlators are.
"""

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._runtime.checks import Reals

_SAME = 1e-11  # of the range: poles closer than this are one level
_DARK = 1e-22  # a level with less of G's weight is a pole of Sigma already


def self_energy_poles(frequencies: Reals, d: Reals, q: Reals) -> tuple[float, Reals, Reals]:
    """The Hartree term, and the frequencies and weights of the rest, from the real amplitudes."""
    order = np.argsort(frequencies)
    norm = np.linalg.norm(d)
    frequencies, d, q = frequencies[order], d[order] / norm, q[order] / norm
    hartree = float(d @ q)
    q = q - hartree * d
    scale = np.ptp(frequencies) or 1.0
    first = np.flatnonzero(np.diff(frequencies, prepend=-np.inf) > _SAME * scale)
    levels = frequencies[first]
    dd, dq, qq = (np.add.reduceat(product, first) for product in (d * d, d * q, q * q))
    bright = dd > _DARK
    # What q holds of a level beyond the direction of d stays at that level.
    dark = np.maximum(qq - np.where(bright, dq**2 / np.maximum(dd, _DARK), 0), 0)
    zeros, weights = _zeros(levels[bright] / scale, dd[bright], dq[bright])
    kept = dark > 1e-14 * qq.sum()
    return hartree, np.append(scale * zeros, levels[kept]), np.append(weights, dark[kept])


def _zeros(levels: Reals, dd: Reals, dq: Reals) -> tuple[Reals, Reals]:
    """G times (x - the last level) is a secular function, whose roots LAPACK finds.

    LAPACK also returns their distances to all levels without cancellation, as the weights need.
    """
    if len(levels) < 3:
        return _zeros_by_diagonalisation(levels, dd, dq)
    roots = np.sqrt(levels[:-1] - levels[0])
    strengths = dd[:-1] * (levels[-1] - levels[:-1]) / dd.sum()
    unit = np.sqrt(strengths / strengths.sum())
    zeros, weights = np.empty(len(roots)), np.empty(len(roots))
    for index in range(len(roots)):
        minus, root, plus, failed = scipy.linalg.lapack.dlasd4(index, roots, unit, strengths.sum())
        if failed:
            return _zeros_by_diagonalisation(levels, dd, dq)
        zeros[index] = levels[0] + root**2
        inverse = 1 / (minus * plus)
        # The last level is eliminated through G = 0, for its distance is known less well.
        last = -dd[:-1] @ inverse / dd[-1] if index == len(roots) - 1 else None
        inverse = np.append(inverse, last or 1 / (levels[-1] - zeros[index]))
        weights[index] = (dq @ inverse) ** 2 / (dd @ inverse**2)
    if abs(weights.sum() - (dq**2 / dd).sum()) > 1e-6 * (dq**2 / dd).sum():
        return _zeros_by_diagonalisation(levels, dd, dq)
    return zeros, weights


def _zeros_by_diagonalisation(levels: Reals, dd: Reals, dq: Reals) -> tuple[Reals, Reals]:
    """The same at a cubic cost: the levels within the complement of d."""
    rest = np.linalg.qr(np.sqrt(dd)[:, None], mode="complete")[0][:, 1:]
    zeros, vectors = np.linalg.eigh((rest.T * levels) @ rest)
    return zeros, (dq / np.sqrt(dd) @ rest @ vectors) ** 2
