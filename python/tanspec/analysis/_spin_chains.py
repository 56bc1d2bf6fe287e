"""Exact spectra of spin-1/2 chains, and the way from a finite chain's poles to such a curve.

The two steps are Eqs. (S40) and (S41) of the paper.
"""

from __future__ import annotations

from functools import cache

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec.analysis._levels import distinct
from tanspec.analysis._poles import Poles

_LARGEST_RAPIDITY = 60.0  # beyond any that double precision can tell from the lower edge


def _even_length(length: int) -> int:
    if _checks.integer("length", length, 2) % 2:
        raise ValueError(f"the closed form holds for an even length, not for {length}")
    return int(length)


def haldane_shastry_energy(length: int) -> float:
    """The exact ground-state energy of `models.haldane_shastry` on a ring of even `length`.

    >>> round(ts.analysis.haldane_shastry_energy(4) / np.pi**2, 6)
    -0.21875
    """
    n = _even_length(length)
    return -(np.pi**2) / 24 * (n + 5 / n)


def haldane_shastry_poles(length: int, k: float) -> Poles:
    """The exact Sz spectrum of `models.haldane_shastry` on a ring of even `length`.

    The momentum `k` is a multiple of 2 pi / length. After Yamamoto, Saiga, Arikawa and Kuramoto
    (2000).

    >>> poles = ts.analysis.haldane_shastry_poles(8, np.pi)
    >>> print(poles.frequencies.round(3), poles.weights.round(3))
    [0.617 2.159] [0.731 0.107]
    """
    n = _even_length(length)
    turns = _checks.finite_real("k", k) * n / (2 * np.pi)
    if abs(turns - round(turns)) > 1e-6:
        raise ValueError(f"a ring of {n} sites has no momentum {k}; use a multiple of 2 pi/{n}")
    q, m = min(round(turns) % n, -round(turns) % n), n // 2
    b = np.arange((q + 1) // 2)  # a and b label the two spinons
    a = q - 1 - b
    frequencies = 2 * (np.pi / n) ** 2 * ((a + 1) * (m - a - 1) + b * (m - b) + (a - b + 1) / 2)
    # poch(x, 1/2) = Gamma(x + 1/2) / Gamma(x), without the overflow of either.
    ratios = np.prod(scipy.special.poch([a + 1, m - a - 0.5, b + 0.5, m - b], 0.5), axis=0)
    return Poles(frequencies, (a - b + 0.5) / (4 * ratios))


def two_spinon_structure_factor(k: ArrayLike, omega: ArrayLike) -> Reals:
    """The two-spinon part of S(k, omega) of the infinite Heisenberg chain with J = 1.

    `k` and `omega` broadcast. The result is zero outside pi/2 |sin k| < omega < pi |sin(k/2)|
    and diverges at the lower edge. It holds 72.89% of the whole weight, and the whole S(k, omega)
    integrates over omega to <Sz_-k Sz_k>. After Karbach, Müller, Bougourzi, Fledderjohann and
    Mütter (1997).

    >>> ts.analysis.two_spinon_structure_factor(np.pi, [1.0, 4.0]).round(3)
    array([0.16, 0.  ])
    """
    k, omega = np.broadcast_arrays(_checks.real_array("k", k), _checks.real_array("omega", omega))
    lower, upper = np.pi / 2 * np.abs(np.sin(k)), np.pi * np.abs(np.sin(k / 2))
    inside = (lower < omega) & (omega < upper)
    lower, upper, omega = lower[inside], upper[inside], omega[inside]
    to_upper = np.sqrt((upper - omega) * (upper + omega))
    to_lower = np.sqrt((omega - lower) * (omega + lower))
    t = 4 / np.pi * np.arcsinh(to_upper / to_lower)
    form_factor = t**2 / (t**2 + 4) * np.exp(-_smooth_exponent()(np.minimum(t, _LARGEST_RAPIDITY)))
    result = np.zeros(inside.shape)
    result[inside] = form_factor / (4 * np.pi * to_upper)
    return result[()]


@cache
def _smooth_exponent() -> scipy.interpolate.CubicSpline:
    """I(t) - ln(1 + 4/t²), where I = ∫ dx e^x (cosh 2x cos xt - 1) / (x sinh 2x cosh x).

    The logarithm is the integral of 2 (1 - e^-2x) cos(xt) / x. Taking it out leaves an integrand
    that decays like e^-2x.
    """
    nodes, weights = scipy.special.roots_legendre(500)
    x, dx = 9 * (nodes + 1), 9 * weights
    t = np.linspace(0, _LARGEST_RAPIDITY, 1501)
    cosine = np.cos(np.outer(t, x))
    original = np.exp(x) * (np.cosh(2 * x) * cosine - 1) / (np.sinh(2 * x) * np.cosh(x))
    return scipy.interpolate.CubicSpline(t, (original + 2 * np.expm1(-2 * x) * cosine) @ (dx / x))


def _distinct(poles: Poles) -> tuple[Reals, Reals]:
    if not isinstance(poles, Poles):
        raise ValueError("poles must be a spectrum; use Poles(frequencies, weights)")
    return distinct(poles.frequencies, poles.weights)


def bin_satellites(poles: Poles, *, closeness: float = 0.1, min_weight: float = 1e-6) -> Poles:
    """Join neighbouring `poles` that are less than `closeness` mean spacings apart.

    They are joined at their centre of weight. Beforehand, each pole below `min_weight` of the total
    joins the nearest heavier one, because it would distort the spacings. The total weight and the
    first moment are conserved.

    >>> joined = ts.analysis.bin_satellites(ts.analysis.Poles([0, 1, 1.01, 2], [1, 1, 1, 1]))
    >>> print(joined.frequencies, joined.weights)
    [0.    1.005 2.   ] [1. 2. 1.]
    """
    closeness = _checks.non_negative_real("closeness", closeness)
    min_weight = _checks.non_negative_real("min_weight", min_weight)
    frequencies, weights = _distinct(poles)
    if not len(frequencies):
        return Poles([], [])
    heavy = frequencies[weights >= min(min_weight * weights.sum(), weights.max())]
    owner = np.searchsorted((heavy[1:] + heavy[:-1]) / 2, frequencies)
    moments, totals = np.bincount(owner, weights * frequencies), np.bincount(owner, weights)
    limit = closeness * np.ptp(heavy) / max(len(heavy) - 1, 1)
    # Closest pair first, so that a dense run of poles does not collapse into one.
    while (gaps := np.diff(moments / totals)).min(initial=np.inf) < limit:
        starts = np.delete(np.arange(len(totals)), gaps.argmin() + 1)
        moments, totals = np.add.reduceat(moments, starts), np.add.reduceat(totals, starts)
    return Poles(moments / totals, totals)


def rescale_by_spacing(poles: Poles) -> tuple[Reals, Reals]:
    """The frequencies of `poles`, and each weight divided by the local level spacing.

    That is half the distance between the neighbours of a pole. The first and the last pole are
    divided by the distance to their only neighbour.

    >>> ts.analysis.rescale_by_spacing(ts.analysis.Poles([0, 1, 3], [1, 3, 1]))
    (array([0., 1., 3.]), array([1. , 2. , 0.5]))
    """
    frequencies, weights = _distinct(poles)
    if len(frequencies) == 1:
        raise ValueError("a single pole has no level spacing; use broaden instead")
    return frequencies, weights / np.gradient(frequencies) if len(weights) else weights
