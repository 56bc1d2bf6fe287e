"""Measurements of TeNPy, with all of its Abelian charges.

DMRG is two-site, from singlet pairs or, on the cylinder, the Neel state. It is told
the energy to reach, raises chi only when the present one will not get there, and stops on arrival.
On the open chains, the first chi, its growth, the mixer and the solver's steps are the best tried.
TEBD uses the second-order or the optimised fourth-order splitting. All evolutions go to half the
time only.
"""

import itertools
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

from suite import curves
from suite.runner import Figures
from suite.workloads import HUBBARD_U, XXZ_JZ, Workload

_CHI_GROWTH = 1.5
_SOURCE_GAIN = 1e-3  # of a sweep, at which the state to be evolved is good enough
_SMALLEST_SCHMIDT = 1e-4

optimization.set_level("skip_arg_checks")


def ground_state(workload: Workload, target: float, cap: float) -> Figures:
    """Sweep until the energy is at most `target`, or for `cap` seconds."""
    start, energy, chi = time.perf_counter(), np.inf, 32 if workload.model == "heisenberg" else 64
    with _time_limit(cap):
        engine = _dmrg(_model(workload), workload, mixer=workload.model != "xxz")
        while energy > target:
            previous, energy = energy, sweep(engine, chi)
            # Raise chi if sweeps have stalled, or if truncation explains what is left.
            stalled = max(previous - energy, 0) < energy - target
            if stalled or 0 < energy - target < workload.sites * max(engine.trunc_err_list):
                chi = int(_CHI_GROWTH * chi)
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "energy": energy, "chi": chi, "capped": bool(energy > target)}


def whole_job(workload: Workload, settings: tuple[str, float], exact: list[float]) -> Figures:
    return curves.follow(workload, _evolve(workload, *settings), exact)


def _evolve(workload: Workload, method: str, step: float) -> Iterator[tuple[float, complex]]:
    model, chi = _model(workload), workload.bond_dim
    dmrg = _dmrg(model, workload, mixer=workload.width > 1)
    previous, energy = sweep(dmrg, chi // 4), sweep(dmrg, chi // 2)
    while previous - energy > _SOURCE_GAIN or dmrg.trunc_params["chi_max"] < chi:
        previous, energy = energy, sweep(dmrg, chi)
    dmrg.mixer_cleanup()
    state = dmrg.psi
    _source(state, workload).apply_naively(state)
    state.canonical_form()
    options = {"dt": step, "N_steps": 1, "max_trunc_err": 1.0}
    options["trunc_params"] = {"chi_max": chi, "svd_min": _SMALLEST_SCHMIDT}
    if method == "tdvp":
        engine = TwoSiteTDVPEngine(state, model, options | {"lanczos_params": {"P_tol": 1e-7}})
    else:
        bonds = NearestNeighborModel(model.lat, _terms(workload).calc_H_bond())
        engine = TEBDEngine(state, bonds, options | {"order": 2 if method == "tebd2" else "4_opt"})
    # H and the source are real, so S(t + t') is the product of two states without conjugation.
    for count in itertools.count(0, 2):
        bra = state.copy()
        bra._B = [tensor.complex_conj() for tensor in bra._B]
        yield count * step, bra.overlap(state) * np.exp(1j * energy * count * step)
        engine.run()
        yield (count + 1) * step, bra.overlap(state) * np.exp(1j * energy * (count + 1) * step)


def _source(state: MPS, workload: Workload) -> MPO:
    n = state.L
    if workload.model == "hubbard":
        grids = [[["JW", "Cu"], [None, "Id"]]] * n
    else:
        grids = [[["Id", [("Sz", (-1) ** j)]], [None, "Id"]] for j in range(n)]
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


def dmrg_options() -> dict[str, object]:
    return {
        "trunc_params": {"svd_min": 1e-10},
        "lanczos_params": {"N_max": 10, "P_tol": 1e-6},
        "combine": True,
        "diag_method": "lanczos",  # the default diagonalises small blocks fully, which is slower
    }


def neel_state(workload: Workload) -> list[str]:
    """With the holes spread evenly."""
    n, holes = workload.sites, workload.holes
    neel = [("up", "down")[sum(divmod(j, workload.width)) % 2] for j in range(n - holes)]
    for hole in range(holes):
        neel.insert((2 * hole + 1) * n // (2 * holes), "empty")
    return neel


def _dmrg(model: MPOModel, workload: Workload, mixer: bool) -> TwoSiteDMRGEngine:
    n = workload.sites
    if workload.model == "hubbard":
        state = MPS.from_product_state(
            model.lat.mps_sites(), neel_state(workload), unit_cell_width=n
        )
    else:
        pairs = [(j, j + 1) for j in range(0, n, 2)]
        state = MPS.from_singlets(model.lat.site(0), n, pairs, unit_cell_width=n)
    mixing_sweeps = 2 if workload.is_short_ranged else 6
    options = dmrg_options() | {
        "mixer": mixer,
        "mixer_params": {"amplitude": 1e-4, "decay": 4.0, "disable_after": mixing_sweeps},
    }
    engine = TwoSiteDMRGEngine(state, model, options)
    engine.mixer_activate()
    return engine


def sweep(engine: TwoSiteDMRGEngine, chi: int) -> float:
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
