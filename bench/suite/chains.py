"""The chains whose maps the benchmark takes, and how a curve or a map of one is judged.

The spectrum is that of Sz for spins, A(k, w) with both of its parts for the half-filled Hubbard
chain, and the removal of an electron for the doped one. Curves are arrays [momentum, frequency],
with their true weights.
"""

import numpy as np

from suite.runner import Figures

HUBBARD_U = 4.0  # at the hopping 1
GENERIC = 2.0  # a momentum
MAP = np.pi * np.arange(1, 51) / 50  # Sz has no weight at k = 0
SIGMA = {"xx": 0.1, "haldane": 0.2, "hubbard": 0.5, "heisenberg": 0.1, "doped": 0.5}
INFINITE, ELECTRONS = ("xx", "haldane", "hubbard"), ("hubbard", "doped")

_BANDS = {"xx": (-0.5, 2.5), "haldane": (-0.5, 6.0), "hubbard": (-8.0, 8.0)}
_BANDS |= {"heisenberg": (-0.5, 3.5), "doped": (-1.0, 7.0)}
_POINTS = 2000  # of the integral over free fermions


def frequencies(chain: str) -> np.ndarray:
    return np.arange(*_BANDS[chain], SIGMA[chain] / 4)


def capped_spins(sites: int) -> list[float]:
    """A finite Haldane chain. Its ends bind the edge states, which would double the bonds."""
    return [0.5, *[1.0] * (sites - 2), 0.5]


def free_fermions(k: float) -> np.ndarray:
    """The XX chain for 0 < k <= pi, where Sz lifts a fermion from q to q + k."""
    q = np.pi / 2 - k * (np.arange(_POINTS) + 0.5) / _POINTS
    offsets = np.subtract.outer(frequencies("xx"), np.cos(q) - np.cos(q + k)) / SIGMA["xx"]
    return np.exp(-(offsets**2) / 2).mean(axis=1) * k / (SIGMA["xx"] * (2 * np.pi) ** 1.5)


def errors_of(curves: np.ndarray, exact: dict[str, list]) -> Figures:
    """Over the peak of all curves, and over that of each. `exact` has `curves` for some `rows`."""
    peaks = np.max(exact["curves"], axis=1)
    deviations = np.abs(curves[exact["rows"]] - exact["curves"]).max(axis=1)
    return {"error": deviations.max() / peaks.max(), "error_of_each": (deviations / peaks).max()}
