"""Measurements of tanspec for the chains of chains.py. Times are CPU seconds without imports."""

import math
import time

import numpy as np
import scipy.linalg  # noqa: F401  (tanspec would load it while being timed)

import tanspec as ts
from suite import chains
from suite.runner import Figures
from suite.workloads import Workload

_MU = chains.HUBBARD_U / 2


def reference(workload: Workload, k: float, tolerance: float) -> Figures:
    chain = workload.model
    state = ts.ground_state(_model(chain, math.inf))
    options = {"resolution": chains.SIGMA[chain], "tolerance": tolerance}
    return {"curve": _curve(chain, state, k=k, **options).tolist()}


def by_default(workload: Workload, momenta: list[float], exact: dict[str, list]) -> Figures:
    """With no setting but the resolution, and so with all checks and the error estimate."""
    start, chain = time.process_time(), workload.model
    state, sigma = ts.ground_state(_model(chain, math.inf)), chains.SIGMA[chain]
    omega = chains.frequencies(chain)
    if len(momenta) == 1:
        curves = _curve(chain, state, k=momenta[0], resolution=sigma)[None]
    elif chain == "hubbard":
        curves = ts.greens_map(state, momenta, resolution=sigma).spectral_function(omega, sigma)
    else:
        curves = ts.spectral_map(state, "Sz", momenta, resolution=sigma).broaden(omega, sigma)
    return {"seconds": time.process_time() - start} | chains.errors_of(curves, exact)


def finite(workload: Workload, settings: tuple[int, int], exact: dict[str, list]) -> Figures:
    """One fixed run in single precision, without checks or an estimate.

    The source is a standing wave under a sine envelope. It is real, which halves the work.
    """
    start, chain, n = time.process_time(), workload.model, workload.length
    sector = {"xx": {"Sz": 0}, "haldane": {"S": 0}, "hubbard": {"S": 0, "N": n}}[chain]
    state = ts.ground_state(_model(chain, n), workload.bond_dim, sector, checks=False)
    x = np.arange(n) - (n - 1) / 2
    wave = np.cos(np.pi * x / (n + 1)) * np.cos(chains.GENERIC * x)
    expand, steps = settings
    options = {"steps": steps, "precision": "single", "estimate": False}
    options |= {"expand": expand, "t_max": 2.5 / chains.SIGMA[chain]} if expand else {}
    options |= {"mu": _MU} if chain == "hubbard" else {}
    curve = _curve(chain, state, coefficients=wave / np.linalg.norm(wave), **options)
    return {"seconds": time.process_time() - start} | chains.errors_of(curve[None], exact)


def finite_map(workload: Workload, momenta: list[float], **options: float) -> Figures:
    """The plane waves of an open chain, with no setting but the resolution and the `options`."""
    start, chain, n = time.process_time(), workload.model, workload.length
    sector = {"N": n - workload.holes} if chain == "doped" else None
    state, sigma = ts.ground_state(_model(chain, n), sector=sector), chains.SIGMA[chain]
    name, shift = ("C_up", _MU) if chain == "doped" else ("Sz", 0.0)
    found = ts.spectral_map(state, name, momenta, resolution=sigma, **options)
    curves = found.broaden(chains.frequencies(chain) - shift, sigma)
    return {"seconds": time.process_time() - start, "curves": curves.tolist()}


def dimerised(workload: Workload, alternation: float, steps: int) -> Figures:
    """A fixed run on the XX chain, whose correlation length the `alternation` of J sets."""
    model = ts.models.xxz(ts.Chain(math.inf), J=[1 + alternation, 1 - alternation], Jz=0)
    state = ts.ground_state(model, workload.bond_dim)
    ts.spectrum(state, "Sz", k=chains.GENERIC, steps=steps, expand=workload.bond_dim // 2)
    return {"length": state.correlation_length, "bond_dim": max(state.bond_dims)}


def _model(chain: str, length: float) -> ts.Model:
    lattice = ts.Chain(length)
    if chain == "xx":
        return ts.models.xxz(lattice, Jz=0)
    if chain in chains.ELECTRONS:
        return ts.models.hubbard(lattice, U=chains.HUBBARD_U)
    if chain == "heisenberg":
        return ts.models.heisenberg(lattice)
    if lattice.is_infinite:
        return ts.models.heisenberg(lattice, spin=1)
    model = ts.Model(lattice, [ts.sites.Spin(s) for s in chains.capped_spins(len(lattice))])
    for i, j in lattice.bonds:
        for name in ("Sx", "Sy", "Sz"):
            model.add(1.0, (name, i), (name, j))
    return model


def _curve(chain: str, state: ts.GroundState, **options: object) -> np.ndarray:
    omega, sigma = chains.frequencies(chain), chains.SIGMA[chain]
    if chain == "hubbard":
        return ts.greens_function(state, **options).spectral_function(omega, sigma)
    return ts.spectrum(state, "Sz", **options).broaden(omega, sigma)
