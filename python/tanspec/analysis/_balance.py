"""Detailed balance, which ties the spectrum of an operator to that of its adjoint."""

import math

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.quadrature import pole_sum
from tanspec.analysis._poles import Poles

_LIGHTEST = 1e-9  # of the heaviest pole; the curves are not compared near lighter ones


def balance_violation(
    spectrum: Poles, adjoint: Poles, temperature: float, sigma: float, mu: float = 0.0
) -> float:
    """By how much two spectra break S_adjoint(-w) = exp(-(w - mu) / T) S(w), over their peak.

    `spectrum` is that of an operator, and `adjoint` that of its adjoint, at the same `temperature`
    T. Both are broadened by a Gaussian of width `sigma`, and one of them must then be wrong by at
    least this much. `mu` is the chemical potential times the number of particles that the operator
    adds.

    >>> poles = ts.analysis.Poles([-1.0, 1.0], [np.exp(-2), 1.0])
    >>> round(ts.analysis.balance_violation(poles, poles, temperature=0.5, sigma=0.1), 9)
    0.0
    """
    if not (isinstance(spectrum, Poles) and isinstance(adjoint, Poles)):
        raise ValueError("spectrum and adjoint must be spectra; use Poles(frequencies, weights)")
    is_infinite = isinstance(temperature, float) and temperature == math.inf
    beta = 0.0 if is_infinite else 1 / _checks.positive_real("temperature", temperature)
    alpha, sigma = beta * _checks.finite_real("mu", mu), _checks.positive_real("sigma", sigma)
    return violation(spectrum, adjoint, beta, alpha, sigma)


def violation(spectrum: Poles, adjoint: Poles, beta: float, alpha: float, sigma: float) -> float:
    """Under a Gaussian the relation stays exact, if both curves are read beta sigma² / 2 lower."""

    def curve(poles: Poles, omega: Reals) -> Reals:
        def gaussians(points: Reals) -> Reals:
            return np.exp(-0.5 * ((points - poles.frequencies) / sigma) ** 2)

        return np.asarray(pole_sum(gaussians, omega, poles.weights).real)

    def near(poles: Poles) -> Reals:
        heavy = poles.frequencies[poles.weights > _LIGHTEST * poles.weights.max(initial=0.0)]
        steps = np.add.outer(np.unique(np.round(2 * heavy / sigma)), np.arange(-4, 5))
        return np.asarray(np.unique(steps) * sigma / 2)

    peak = max(curve(each, near(each)).max(initial=0.0) for each in (spectrum, adjoint))
    if not peak:
        return 0.0
    shift = beta * sigma**2 / 2
    x = np.append(near(spectrum) + shift, -near(adjoint) - shift)
    share = scipy.special.expit(beta * x - alpha)
    misfit = share * curve(adjoint, -x - shift) - (1 - share) * curve(spectrum, x - shift)
    return float(np.abs(misfit).max() / peak)
