"""Measurements of TeNPy, with all of its Abelian charges.

DMRG is two-site, from singlet pairs or, on the cylinder, the Neel state. It is told
the energy to reach, raises chi only when the present one will not get there, and stops on arrival.
On the open chains, the first chi, its growth, the mixer and the solver's steps are the best tried.
TEBD uses the optimised fourth-order splitting. Both evolutions go to half the time only.
"""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.algorithms.tdvp import TwoSiteTDVPEngine
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.models.lattice import Chain
from tenpy.models.model import CouplingModel, MPOModel, NearestNeighborModel
from tenpy.networks.mpo import MPO
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfFermionSite, SpinHalfSite
from tenpy.tools import optimization

from suite import reference
from suite.runner import Figures
from suite.workloads import HUBBARD_U, XXZ_JZ, Workload

_CHI_GROWTH = 1.5
# The ground state that is evolved: a smaller one, or an earlier stop, spoils S(0).
_SOURCE_CHI, _SOURCE_GAIN = 64, 1e-4

optimization.set_level("skip_arg_checks")


def ground_state(workload: Workload, target: float, cap: float) -> Figures:
    """Sweep until the energy is at most `target`, or for `cap` seconds."""
    start, energy, chi = time.perf_counter(), np.inf, 32 if workload.model == "heisenberg" else 64
    with _time_limit(cap):
        engine = _dmrg(_model(workload), workload, mixer=workload.model != "xxz")
        while energy > target:
            previous, energy = energy, _sweep(engine, chi)
            # Raise chi if sweeps have stalled, or if truncation explains what is left.
            stalled = max(previous - energy, 0) < energy - target
            if stalled or 0 < energy - target < workload.sites * max(engine.trunc_err_list):
                chi = int(_CHI_GROWTH * chi)
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "energy": energy, "chi": chi, "capped": bool(energy > target)}


def correlator(
    workload: Workload, method: str, chi: int, step: float, svd_min: float, t_max: float, cap: float
) -> Figures:
    """S_pi(t) from nothing, until it is done, leaves the tolerance or runs out of time."""
    exact, start = reference.correlator(t_max), time.perf_counter()
    error, reached = 0.0, 0.0
    with _time_limit(cap):
        for t, value in _evolve(workload, method, chi, step, svd_min):
            error, reached = max(error, abs(value - exact[t])), t
            if t >= t_max or error > reference.TOLERANCE:
                break
    return {"seconds": time.perf_counter() - start, "error": error, "reached": reached}


def _evolve(
    workload: Workload, method: str, chi: int, step: float, svd_min: float
) -> Iterator[tuple[float, complex]]:
    model = _model(workload)
    dmrg = _dmrg(model, workload, mixer=False)
    previous, energy = _sweep(dmrg, _SOURCE_CHI // 4), _sweep(dmrg, _SOURCE_CHI // 2)
    while previous - energy > _SOURCE_GAIN:
        previous, energy = energy, _sweep(dmrg, _SOURCE_CHI)
    state = dmrg.psi
    _staggered_sz(state).apply_naively(state)
    state.canonical_form(renormalize=False)
    truncation = {"chi_max": chi, "svd_min": svd_min}
    options = {"dt": step, "N_steps": round(reference.INTERVAL / step), "max_trunc_err": 1.0}
    options["trunc_params"] = truncation
    if method == "tebd":
        bonds = NearestNeighborModel(model.lat, _terms(workload).calc_H_bond())
        engine = TEBDEngine(state, bonds, options | {"order": "4_opt"})
    else:
        engine = TwoSiteTDVPEngine(state, model, options | {"lanczos_params": {"P_tol": 1e-10}})
    # H and the source are real, so S(t + t') is the product of two states without conjugation.
    t = 0.0
    while True:
        bra = state.copy()
        bra._B = [tensor.complex_conj() for tensor in bra._B]
        yield t, bra.overlap(state) * np.exp(1j * energy * t)
        engine.run()
        t += reference.INTERVAL
        yield t, bra.overlap(state) * np.exp(1j * energy * t)
        t += reference.INTERVAL


def _staggered_sz(state: MPS) -> MPO:
    n = state.L
    grids = [[["Id", [("Sz", (-1) ** j / np.sqrt(n))]], [None, "Id"]] for j in range(n)]
    return MPO.from_grids(state.sites, grids, "finite", 0, -1, mps_unit_cell_width=n)


def _model(workload: Workload) -> MPOModel:
    terms = _terms(workload)
    return MPOModel(terms.lat, terms.calc_H_MPO())


def _terms(workload: Workload) -> CouplingModel:
    """The sites stand in the same order as in the other programs."""
    is_hubbard = workload.model == "hubbard"
    site = SpinHalfFermionSite("N", "Sz") if is_hubbard else SpinHalfSite("Sz")
    lattice = Chain(workload.sites, site, bc="open", bc_MPS="finite")
    terms = CouplingModel(lattice)

    def add(strength: float, first: str, i: int, second: str, j: int, plus_hc: bool) -> None:
        terms.add_local_term(strength, [(first, [i, 0]), (second, [j, 0])], plus_hc=plus_hc)

    for i, j, strength in workload.couplings():
        if is_hubbard:
            add(-strength, "Cdu", i, "Cu", j, True)
            add(-strength, "Cdd", i, "Cd", j, True)
        else:
            add(strength / 2, "Sp", i, "Sm", j, True)
            add(strength * (XXZ_JZ if workload.model == "xxz" else 1.0), "Sz", i, "Sz", j, False)
    if is_hubbard:
        terms.add_onsite(HUBBARD_U, 0, "NuNd")
    return terms


def _dmrg(model: MPOModel, workload: Workload, mixer: bool) -> TwoSiteDMRGEngine:
    n = workload.sites
    if workload.model == "hubbard":
        neel = [("up", "down")[sum(divmod(j, workload.width)) % 2] for j in range(n)]
        state = MPS.from_product_state(model.lat.mps_sites(), neel, unit_cell_width=n)
    else:
        pairs = [(j, j + 1) for j in range(0, n, 2)]
        state = MPS.from_singlets(model.lat.site(0), n, pairs, unit_cell_width=n)
    mixing_sweeps = 2 if workload.is_short_ranged else 6
    options = {
        "mixer": mixer,
        "mixer_params": {"amplitude": 1e-4, "decay": 4.0, "disable_after": mixing_sweeps},
        "trunc_params": {"svd_min": 1e-10},
        "lanczos_params": {"N_max": 10, "P_tol": 1e-6},
        "combine": True,
        "diag_method": "lanczos",  # the default diagonalises small blocks fully, which is slower
    }
    engine = TwoSiteDMRGEngine(state, model, options)
    engine.mixer_activate()
    return engine


def _sweep(engine: TwoSiteDMRGEngine, chi: int) -> float:
    """There and back. The last update, at an edge, cuts nothing: its energy is the state's."""
    engine.trunc_params["chi_max"] = chi
    discarded = engine.sweep(meas_E_trunc=False)
    engine.lanczos_params["P_tol"] = float(np.clip(0.05 * discarded, 1e-16, 1e-6))
    return float(engine.update_stats["E_total"][-1])


class _OutOfTime(BaseException):
    pass


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise _OutOfTime

    signal.signal(signal.SIGALRM, stop)
    with suppress(_OutOfTime):
        signal.setitimer(signal.ITIMER_REAL, seconds)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
