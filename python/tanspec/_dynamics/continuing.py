"""More steps for a result of any kind."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, TypeVar

from tanspec._dynamics.driver import solve
from tanspec._dynamics.request import Matrix, Request, Spectra
from tanspec._model.operator import Operator, from_terms, with_phase
from tanspec._model.terms import Terms
from tanspec._runtime import checks as _checks
from tanspec._runtime.pools import Workers
from tanspec._runtime.reporting import NotConverged, warning_once
from tanspec._runtime.resources import Resources, checked_resources
from tanspec._spectra.maps import GreensMap, SpectralMap
from tanspec._spectra.matrices import GreensMatrix, SpectralMatrix
from tanspec._spectra.parts import runs_of, with_runs
from tanspec._spectra.settings import MAX_STEPS
from tanspec._spectra.spectrum import ModeGreensFunction, Spectrum
from tanspec._states.interface import checked_state
from tanspec._states.kinds import AnyState

_Result = TypeVar(
    "_Result", Spectrum, ModeGreensFunction, SpectralMap, GreensMap, SpectralMatrix, GreensMatrix
)


def continue_spectrum(
    state: AnyState,
    previous: _Result,
    steps: int,
    *,
    resources: Resources | None = None,
    executor: Executor | None = None,
) -> _Result:
    """The result `previous` of `state`, taken on to `steps` steps in all, with the same options.

    It is a spectrum, a Green's function, a map or a matrix. If it was computed with `keep_basis`,
    only the new steps are taken. Otherwise all are, and a refined result is refined again, with at
    least so many. A Green's function keeps its `mu`.

    `resources` limits the memory and names a folder for checkpoints. An `executor` takes the
    independent runs.

    >>> state = ts.ground_state(ts.models.heisenberg(ts.Chain(10)))
    >>> short = ts.spectrum(state, "Sz", k=np.pi, steps=5, keep_basis=True)
    >>> len(short), len(ts.continue_spectrum(state, short, 12))
    (6, 13)
    """
    inner, resources, runs = checked_state(state), checked_resources(resources), runs_of(previous)
    if not runs:
        raise ValueError(
            "previous must be a result of spectrum(...), greens_function(...), a map or a matrix, "
            f"not {_checks.shown(previous)}"
        )
    if any((run.origin.phase is None) == inner.model.lattice.is_infinite for run in runs):
        raise ValueError("of previous and the state, only one is infinite; pass its own state")
    taken = max((run.steps for run in runs if run.accuracy is None), default=0)
    steps = _checks.integer("steps", steps, taken, MAX_STEPS)
    requests: list[Request[Any]] = []
    order: list[int] = []
    for settings in dict.fromkeys(run.origin.settings for run in runs):
        alike = [index for index, run in enumerate(runs) if run.origin.settings == settings]
        parts = _parts([runs[index] for index in alike])
        longer = replace(settings, steps=steps)
        if settings.is_refined:
            longer = replace(settings, steps=max(steps, settings.steps), least_steps=steps)
        requests.append(Request(parts, _flattened, None, longer, resources))
        order += alike
    kept = [run for run in runs if run.origin.kept is not None and run.steps < steps]
    with warning_once():
        answers, failure = solve(inner, requests, Workers(executor=executor), kept)
        found = dict(zip(order, (run for answer in answers for run in answer), strict=True))
        result: _Result = with_runs(previous, (found[index] for index in range(len(runs))))
    if failure:
        raise NotConverged(failure, result)
    return result


def _parts(runs: list[Any]) -> tuple[Spectra | Matrix, ...]:
    operators = [tuple(_operator(run, terms) for terms in run.origin.operators) for run in runs]
    if isinstance(runs[0], Spectrum):
        companions = tuple(
            _operator(run, pair.companion) if (pair := run.origin.pair) else None for run in runs
        )
        own, momenta = tuple(only for (only,) in operators), tuple(run.k for run in runs)
        return (Spectra("spectrum", own, momenta, companions),)
    return tuple(
        Matrix(f"matrix-{index}", rows, run.origin.layout)
        for index, (run, rows) in enumerate(zip(runs, operators, strict=True))
    )


def _operator(run: Spectrum | SpectralMatrix, terms: Terms) -> Operator:
    return with_phase(from_terms(terms), run.origin.phase)


def _flattened(*parts: Any) -> list[Any]:
    return list(parts[0] if isinstance(parts[0], tuple) else parts)
