"""Measurements of tanspec. Times leave out imports, as they do for the peers."""

import logging
import pickle
import re
import time
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy.linalg  # noqa: F401  (tanspec would load it while being timed)

import tanspec as ts
from suite import curves, reference
from suite.runner import Figures
from suite.worker import peak_memory
from suite.workloads import FLUX, HUBBARD_T, HUBBARD_U, XXZ_JZ, Workload
from tanspec._runtime.native import core

_GROWING_SWEEPS = 4
_BUDGET = "16 GB"
_MOST_ROUNDS, _SECONDS_FOR_ROUNDS = 8, 6.0
_MOST_TURNS, _SECONDS_FOR_TURNS = 50, 15.0  # of one thread against all
_LONGEST_DGEMM = 10.0  # seconds in one turn
_BLAS_SPINS = 0.25  # seconds for which NumPy's threads stay busy after a product
# (parity, fermions, 2Sz, bosons, 2S) of the source that `_spectrum` uses; by default a triplet.
_SECTORS = {"hubbard": (1, 1, 0, 0, 1), "flux": (1, 1, 0, 0, 1), "xxz": (0, 0, 0, 0, 0)}
_TRIPLET = (0, 0, 0, 0, 2)
_LADDER_LEGS, _LADDER_FIELD = 0.255, 1.07  # over the rungs; about BPCB at 10 T
_STIFF_U = 1000.0


def ground_state(workload: Workload, save: str, start: str | None = None) -> Figures:
    options = {}
    if start:
        resources = ts.Resources(memory=_BUDGET)
        options = {"start": _load(start), "max_sweeps": _GROWING_SWEEPS, "resources": resources}
    log = _Log()
    state = ts.ground_state(_model(workload), workload.bond_dim, **workload.fixed, **options)
    seconds, peak = log.elapsed(), peak_memory()
    unfinished = Path(f"{save}.part")
    unfinished.write_bytes(pickle.dumps(state))
    unfinished.replace(save)
    return {
        "seconds": seconds,
        "peak": peak,
        "energy": state.energy,
        "sweeps": len(log.matches("DMRG: sweep")),
        "mean_bond_dim": float(np.mean(state.bond_dims)),
    }


def application(workload: Workload, state: str, dgemm_size: int) -> Figures:
    """The mean rates of the projected Hamiltonian and of NumPy's DGEMM, in turns of equal length.

    A complex model is compared with ZGEMM, and its flops count complex operations.
    The machine's speed changes within seconds, so best times would favour the shorter of the two.
    """
    apply, flops = _application(_load(state), workload)
    dgemm_size = dgemm_size * 2 // 3 if workload.model == "flux" else dgemm_size
    a, b, c = np.random.default_rng(0).random((3, dgemm_size, dgemm_size)).astype(_dtype(workload))
    times, products = [], []

    def multiply_for(seconds: float) -> None:
        end = time.perf_counter() + min(seconds, _LONGEST_DGEMM)
        products.append(_timed(lambda: np.matmul(a, b, out=c)))
        while time.perf_counter() < end:
            products.append(_timed(lambda: np.matmul(a, b, out=c)))
        time.sleep(_BLAS_SPINS * (dgemm_size > 500))

    first = _timed(apply)  # also touches the work space for the first time
    peak = peak_memory() - 3 * a.nbytes
    np.matmul(a, b, out=c)
    multiply_for(first)
    rounds = int(np.clip(_SECONDS_FOR_ROUNDS / first, 1, _MOST_ROUNDS))
    for _ in range(rounds):
        times += [_timed(apply) for _ in range(int(np.clip(products[-1] / first, 1, 20)))]
        multiply_for(first)
    return {
        "seconds": np.mean(times),
        "peak": peak,
        "flops": flops,
        "rounds": rounds,
        "kernels": core.kernels(),
        "dgemm_rate": 2 * dgemm_size**3 / np.mean(products),
    }


def precision(workload: Workload, state: str, steps: int) -> Figures:
    """The same spectrum in double and in single precision."""
    ground, seconds, spectra = _load(state), [], []
    ground._solved.tangent()
    for name in ("double", "single"):
        start = time.perf_counter()
        spectra.append(_spectrum(ground, workload, steps=steps, precision=name))
        seconds.append(time.perf_counter() - start)
    double, single = (spectrum.in_time(np.linspace(0, 10, 101)) for spectrum in spectra)
    return {
        "gain": seconds[0] / seconds[1],
        "shift": abs(np.subtract(*(s.frequencies[s.weights.argmax()] for s in spectra))),
        "error": np.abs(single - double).max() / abs(double[0]),
    }


def speed_up(workload: Workload, state: str) -> Figures:
    """The mean times of an application on one thread and on all."""
    ground = _load(state)
    return _one_and_all(lambda: _application(ground, workload)[0])


def small_problem(workload: Workload) -> Figures:
    """The same for a small state, and for a whole run."""
    model = _model(workload)
    state = ts.ground_state(model, workload.bond_dim, **workload.fixed)

    def run() -> None:
        _spectrum(ts.ground_state(model, workload.bond_dim, **workload.fixed), workload, steps=50)

    return {
        "application": _one_and_all(lambda: _application(state, workload)[0]),
        "whole": _one_and_all(lambda: run),
    }


def plan(workload: Workload, state: str, cores: int) -> Figures:
    """A plan for a larger machine, which is never run."""
    space = _load(state)._solved.tangent().space
    core.set_thread_count(cores)
    work = space.hamiltonian(_SECTORS.get(workload.model, _TRIPLET), False).work
    return {"flops": work.flops, "cost": work.cost, "critical_path": work.critical_path}


def spectrum(
    workload: Workload, state: str, steps: int, errors: bool = False, three_vectors: bool = False
) -> Figures:
    """A spectrum with the environments at hand, and the part of it spent in applications."""
    resources = ts.Resources(memory=_BUDGET, store_basis=False) if three_vectors else None
    ground = _load(state)
    tangent = ground._solved.tangent(resources)
    plan_for, applications = tangent.hamiltonian, []

    def timed_plan(*arguments: object) -> SimpleNamespace:
        planned = plan_for(*arguments)

        def apply(vector: np.ndarray, out: np.ndarray) -> None:
            applications.append((_timed(lambda: planned.apply(vector, out)), planned.work.flops))

        return SimpleNamespace(
            apply=apply,
            sampled_leaks=planned.sampled_leaks,
            leak_sizes=planned.leak_sizes,
            bytes=planned.bytes,
        )

    tangent.hamiltonian = timed_plan
    log = _Log()
    result = _spectrum(ground, workload, steps=steps, errors=errors, resources=resources)
    seconds = log.elapsed()
    step_times = np.diff([at for at, _ in log.matches("Lanczos: step")])
    applying, flops = np.sum(applications, axis=0)
    return {
        "seconds": seconds,
        "applying": applying,
        "best_step": step_times.min(),
        "mean_step": step_times.mean(),
        "flops_per_step": flops / (len(step_times) + 1),
        "poles": len(result.weights),
        "mean_bond_dim": float(np.mean(ground.bond_dims)),
    }


def correlator(workload: Workload, steps: int, expand: int, t_max: float) -> Figures:
    """S_pi(t) from nothing."""
    exact, start = reference.correlator(t_max), time.perf_counter()
    state = ts.ground_state(_model(workload), workload.bond_dim, **workload.fixed)
    found = time.perf_counter()
    adapting = {"expand": expand, "t_max": t_max} if expand else {}
    values = _spectrum(state, workload, steps=steps, **adapting).in_time(list(exact))
    end = time.perf_counter()
    error = np.abs(values - list(exact.values())).max()
    return {"seconds": end - start, "spectrum_seconds": end - found, "error": error}


def whole_job(workload: Workload, settings: tuple[int, int], exact: list[float]) -> Figures:
    """With the checks of the ground state and the error estimate."""
    (expand, steps), sigma = settings, curves.sigma_of(workload)
    adapting = {"expand": expand, "t_max": 2.5 / sigma} if expand else {}
    search = workload.fixed | {"bond_dim": workload.bond_dim}
    return _curve(workload, search, exact, steps=steps, precision="single", **adapting)


def on_request(workload: Workload, tolerance: float, exact: list[float] | None = None) -> Figures:
    """With no setting but the filling and the resolution."""
    sector = {"N": workload.sites - workload.holes} if workload.holes else None
    options = {"resolution": curves.sigma_of(workload), "tolerance": tolerance}
    return _curve(workload, {"sector": sector}, exact, **options)


def hard_job(workload: Workload) -> Figures:
    """A ladder in its gapless phase in a field, or a Hubbard chain at U = 1000, by default."""
    start = time.process_time()
    if workload.model == "ladder":
        lattice = ts.Cylinder(workload.length, 2)
        couplings = [1.0 if j == i + 1 else _LADDER_LEGS for i, j in lattice.bonds]
        state = ts.ground_state(ts.models.xxz(lattice, J=couplings, Jz=couplings, h=_LADDER_FIELD))
        ts.spectral_map(state, "Sx", [(np.pi, np.pi), (np.pi / 2, np.pi)])
    else:
        state = ts.ground_state(ts.models.hubbard(ts.Chain(workload.length), U=_STIFF_U))
        ts.spectrum(state, "Cdag_up", k=0.0)
    return {"seconds": time.process_time() - start, "energy": state.energy}


def _curve(
    workload: Workload, search: dict[str, object], exact: list[float] | None, **options: object
) -> Figures:
    start, is_hubbard = time.process_time(), workload.model == "hubbard"
    state = ts.ground_state(_model(workload), **search)
    name, k = ("C_up", np.zeros(1 + (workload.width > 1))) if is_hubbard else ("Sz", np.pi)
    found = ts.spectrum(state, name, k=k, **options)
    poles = ts.analysis.Poles(found.frequencies, found.weights / found.weights.sum())
    curve = poles.broaden(curves.frequencies(workload), curves.sigma_of(workload), depth=0)
    figures = {"seconds": time.process_time() - start, "curve": curve.tolist()}
    return figures | ({"error": curves.error_of(curve, exact)} if exact else {})


class _Log(logging.Handler):
    """The library's progress messages, each with the seconds since this object was made."""

    def __init__(self) -> None:
        super().__init__()
        self._messages: list[tuple[float, str]] = []
        logging.getLogger("tanspec").setLevel(logging.DEBUG)
        logging.getLogger("tanspec").addHandler(self)
        self._start = time.perf_counter()

    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def emit(self, record: logging.LogRecord) -> None:
        self._messages.append((self.elapsed(), record.getMessage()))

    def matches(self, pattern: str) -> list[tuple[float, re.Match[str]]]:
        return [(at, found) for at, text in self._messages if (found := re.match(pattern, text))]


def _model(workload: Workload) -> ts.Model:
    if workload.model in ("hubbard", "flux"):
        shape = workload.length, workload.width
        lattice = ts.Cylinder(*shape) if workload.width > 1 else ts.Chain(workload.length)
        model = ts.models.hubbard(lattice, t=HUBBARD_T, U=HUBBARD_U)
        return ts.models.twisted(model, [FLUX]) if workload.model == "flux" else model
    if workload.model == "haldane-shastry":
        return ts.models.haldane_shastry(ts.Chain(workload.length, periodic=True))
    if workload.model == "xxz":
        return ts.models.xxz(ts.Chain(workload.length), Jz=XXZ_JZ)
    return ts.models.heisenberg(ts.Chain(workload.length))


def _dtype(workload: Workload) -> type:
    return complex if workload.model == "flux" else float


def _spectrum(state: ts.GroundState, workload: Workload, **options: object) -> ts.Spectrum:
    """The source is real, so that a step is one application."""
    if workload.width > 1:
        return ts.spectrum(state, "Cdag_up", k=(np.pi, 0.0), **options)
    return ts.spectrum(state, "Sz", k=np.pi, **options)


def _application(state: ts.GroundState, workload: Workload) -> tuple[Callable[[], None], float]:
    planned = state._solved.tangent().hamiltonian(_SECTORS.get(workload.model, _TRIPLET))
    vector, out = (
        np.random.default_rng(0).standard_normal((2, planned.input_size)).astype(_dtype(workload))
    )
    return lambda: planned.apply(vector, out), planned.work.flops


def _one_and_all(prepare: Callable[[], Callable[[], None]]) -> Figures:
    """Times the action that `prepare` gives for each number of threads, in turns."""
    counts = {"one": 1, "all": core.thread_count()}
    actions, times = {}, {name: [] for name in counts}
    for name, count in counts.items():
        core.set_thread_count(count)
        actions[name] = prepare()
    end = time.perf_counter() + _SECONDS_FOR_TURNS
    while len(times["all"]) < _MOST_TURNS and time.perf_counter() < end:
        for name, count in counts.items():
            core.set_thread_count(count)
            times[name].append(_timed(actions[name]))
    # The first turn touches the work space, and counts only if there is no other.
    return {name: float(np.mean(turns[1:] or turns)) for name, turns in times.items()}


def _load(file: str) -> ts.GroundState:
    with open(file, "rb") as stream:
        return pickle.load(stream)


def _timed(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start
