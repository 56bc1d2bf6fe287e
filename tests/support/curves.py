"""Exact poles, and how far a result's default curve is from theirs."""

import numpy as np

from support.thermal import FreeFermions, Gibbs

ACCURATE = 0.02  # of the peak: twice the tolerance, which is met by an estimate
FROZEN = 1e-5  # a temperature at which only the lowest level counts


def wave(length, k):
    return np.exp(1j * k * np.arange(length)) / np.sqrt(length)


def gaussians(poles, omega, sigma):
    frequencies, weights = poles
    shapes = np.exp(-0.5 * (np.subtract.outer(omega, frequencies) / sigma) ** 2)
    return shapes @ weights / (sigma * np.sqrt(2 * np.pi))


def grid_for(poles, sigma):
    seen = poles[0][poles[1] > 1e-10]
    return np.arange(seen.min() - 4 * sigma, seen.max() + 4 * sigma, sigma / 3)


def curve_error(spectrum, poles, elastic=0.0):
    """The largest deviation over the peak. `elastic` is the weight that `poles` leave out."""
    sigma = spectrum.resolution
    poles = np.append(poles[0], 0.0), np.append(poles[1], elastic - spectrum.elastic_weight)
    exact = gaussians(poles, omega := grid_for(poles, sigma), sigma)
    return np.abs(spectrum.broaden(omega) - exact).max() / exact.max()


def lowest_level(model, mu=0.0):
    """The mean over all lowest states of H - mu N."""
    return Gibbs(model, FROZEN, mu)


def error_against(spectrum, gibbs, terms):
    return curve_error(spectrum, gibbs.poles(terms), abs(gibbs.expectation(terms)) ** 2)


def fermi_sea(hopping):
    """Half filled."""
    levels, half = np.linalg.eigvalsh(hopping), len(hopping) // 2
    return FreeFermions(hopping, FROZEN, mu=(levels[half - 1] + levels[half]) / 2)
