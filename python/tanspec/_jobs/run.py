"""Running a job, from wherever it was stopped."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from tanspec._dynamics.balance import is_of
from tanspec._dynamics.driver import solve
from tanspec._jobs.file import ImpurityJob, Job
from tanspec._jobs.sections import settings_of
from tanspec._jobs.states import is_same_model
from tanspec._jobs.workspace import Workspace, difference, fingerprint
from tanspec._model.reduced import reduce_model
from tanspec._model.sites import as_given
from tanspec._runtime.files import check_target, locked
from tanspec._runtime.pools import Workers
from tanspec._runtime.reporting import NotConverged, collecting, logger
from tanspec._runtime.resources import Resources, changed, scratch_folder
from tanspec._spectra.parts import runs_of
from tanspec._states.ground_state import GroundState, ground_of
from tanspec._states.interface import State
from tanspec._states.thermal.thermal_state import thermal_of
from tanspec._storage.format import load, load_header, load_part, save_part, write_result
from tanspec._storage.result import LISTS, Result, include
from tanspec.cpt._embedding import Embedding

_WAYS_OUT = "choose another name, or pass --extend to build on it or --overwrite to replace it"


def run_job(
    job: Job | ImpurityJob,
    output: Path,
    workers: Workers,
    *,
    overwrite: bool = False,
    extend: bool = False,
    start: Path | None = None,
) -> None:
    """`extend` builds on the result in `output`, and `start` on that in another file."""
    check_target(output)
    if workers.scheduler is None:  # else each worker has its own
        scratch_folder(job.resources)
    workspace = Workspace(output)
    with locked(output):
        if output.exists() and not overwrite:
            change = _change_from_result(job, output)
            if change is None:
                logger.info("%s already holds the result of this job", output)
                if (begun := workspace.settings()) and not difference(begun, job.settings):
                    workspace.remove()
                return _raise_failure(load_header(output), output)
            if not extend:
                raise ValueError(
                    f"{output} holds the result of another job ({change}); {_WAYS_OUT}"
                )
            start = output
        earlier = Result() if start is None else _checked_start(job, start, extend)
        _claim(workspace, job, overwrite, extend)
        resources = changed(job.resources, checkpoint=workspace.folder)
        if isinstance(job, ImpurityJob):
            result = _compute_impurity(job, resources, workers, earlier)
        else:
            compute = _compute_thermal if job.file.thermal_state else _compute
            result = compute(job, resources, workers, earlier)
        write_result(output, result, workspace.folder)
        workspace.remove()
    logger.info("wrote %s", output)
    return _raise_failure(result, output)


def _raise_failure(result: Result, output: Path) -> None:
    if result.failure:
        raise NotConverged(f"{result.failure}. {output} holds the best result that was reached")


def _change_from_result(job: Job | ImpurityJob, output: Path) -> str | None:
    try:
        settings = load_header(output).settings
        change = difference(settings, job.settings) if settings else "it was saved from Python"
        if change is None:
            load(output)  # a damaged result is not a finished one
    except ValueError as error:
        raise ValueError(f"{error}; choose another name, or pass --overwrite") from None
    return change


def _checked_start(job: Job | ImpurityJob, path: Path, in_place: bool) -> Result:
    if isinstance(job, ImpurityJob):
        with collecting():
            job.section.checked(earlier := load(path))
        return earlier
    earlier, asked = load(path), job.file.ground_state
    if (thermal := job.file.thermal_state) is not None:
        states = earlier.thermal_states
        if not (
            states
            and thermal.is_as_in(earlier.settings)
            and is_same_model(states[0].model, job.model)
        ):
            raise ValueError(f"{path} does not hold this job's thermal states; choose a new output")
        return earlier
    if (state := earlier.ground_state) is None:
        raise ValueError(f"{path} holds no ground state to build on")
    has_same_sites = [*map(as_given, state.model.sites)] == [*job.model.sites]
    if not (has_same_sites and asked.allows_sector_of(state, job.model)):
        raise ValueError(f"the state in {path} has other sites or another sector than this job")
    if earlier.settings.get("ground_state", {}).get("excitation") != asked.excitation:
        raise ValueError(f"the state in {path} has another excitation than this job")
    if in_place and not is_same_model(state.model, job.model):
        raise ValueError(f"{path} holds another model; use it with --start and a new output")
    if in_place and (asked.bond_dim or math.inf) < ground_of(state).bond_dim:
        raise ValueError(f"{path} has a larger bond_dim than this job; --extend only raises it")
    return earlier


def _claim(workspace: Workspace, job: Job | ImpurityJob, overwrite: bool, extend: bool) -> None:
    try:
        begun = workspace.settings()
        change = None if begun is None else difference(begun, job.settings)
    except ValueError as error:
        begun, change = None, str(error)
    if change and overwrite:
        workspace.remove()
    elif change and not extend:
        raise ValueError(f"{workspace.folder} holds another unfinished job ({change}); {_WAYS_OUT}")
    elif begun:
        logger.info("resuming from %s", workspace.folder)
    workspace.begin(job.settings)


class _Logged(list[str]):
    """Warnings, each of which is logged and kept when it first comes."""

    def append(self, message: str) -> None:
        if message not in self:
            super().append(message)
            logger.warning("warning: %s", message)


def _best_of(compute: Callable[[], Any]) -> tuple[Any, str]:
    """What was reached is saved, and the job fails afterwards."""
    try:
        return compute(), ""
    except NotConverged as failure:
        return failure.result, str(failure)


def _compute_impurity(
    job: ImpurityJob, resources: Resources, workers: Workers, earlier: Result
) -> Result:
    result = Result(settings=job.settings)
    with collecting(_Logged()):
        order = job.section.checked(earlier if earlier.solutions else None)
        solution, result.failure = _best_of(lambda: order.run(workers, resources))
        include(result, solution, job.section.label or job.name)
    return result


def _compute(job: Job, resources: Resources, workers: Workers, earlier: Result) -> Result:
    start, warnings = earlier.ground_state, _Logged()
    system = [job.settings.get(name) for name in ("lattice", "model", "ground_state")]
    state_name = "state-" + fingerprint(system, start and start.energy)
    before = earlier.settings.get("ground_state", {})
    if (
        start is None
        or not job.file.ground_state.is_met_by(start, job.model, before)
        or (earlier.failure and not any(getattr(earlier, name) for name in LISTS))
    ):
        earlier = Result()
    saved = _ground_state(job, resources, state_name, start, earlier.ground_state)
    for message in job.warnings + saved.warnings + earlier.warnings:
        warnings.append(message)

    _check_symmetry(job, saved.ground_state)
    result = replace(saved, settings=job.settings)
    if not result.failure:
        with collecting(warnings):
            state = ground_of(saved.ground_state)
            _answer(result, job, state, state_name, resources, workers, earlier)
    return replace(result, warnings=list(warnings))


def _compute_thermal(job: Job, resources: Resources, workers: Workers, earlier: Result) -> Result:
    """Each section at each temperature. Cooling keeps its own checkpoints."""
    asked, warnings = job.file.thermal_state, _Logged()
    assert asked is not None
    system = [job.settings.get(name) for name in ("lattice", "model", "thermal_state")]
    for message in job.warnings + earlier.warnings:
        warnings.append(message)
    with collecting(warnings):
        states, failure = _best_of(
            lambda: earlier.thermal_states or asked.solve(job.model, resources)
        )
        result = Result(
            states[0].model, settings=job.settings, thermal_states=states, failure=failure
        )
        for index, state in enumerate([] if failure else states):
            logger.info("T = %g: E = %.12g", state.temperature, state.energy)
            name = "state-" + fingerprint(system, index)
            suffix = f" at T = {state.temperature:g}" if len(states) > 1 else ""
            _answer(result, job, thermal_of(state), name, resources, workers, earlier, suffix)
    return replace(result, warnings=list(warnings))


def _answer(
    result: Result,
    job: Job,
    state: State,
    state_name: str,
    resources: Resources,
    workers: Workers,
    earlier: Result,
    suffix: str = "",
) -> None:
    """Adds the result of each section, under its title and the `suffix`."""
    requests = [
        replace(
            request,
            resources=resources,
            name=fingerprint(state_name, settings_of(section), resources.store_basis),
        )
        for section, request in job.requests
    ]
    items = earlier.spectra + earlier.greens_functions + earlier.matrices
    items += [each.cluster for each in earlier.solutions if isinstance(each, Embedding)]
    known = [run for item in items for run in runs_of(item) if is_of(state, run)]
    found, failure = solve(state, requests, workers, known)
    result.failure = result.failure or failure
    for (section, _), item in zip(job.requests, found, strict=True):
        include(result, item, section.title + suffix)


def _check_symmetry(job: Job, state: GroundState | None) -> None:
    """Neutron requests were made for the job's symmetry, but an earlier state brings its own."""
    if job.file.neutron:
        found = ground_of(state).solved.engine.reduced
        if found.group != reduce_model(job.model, job.file.ground_state.sector).group:
            raise ValueError(
                f"the state has the symmetry {found.symmetry}, which [neutron] did not expect; "
                f"name its sector {found.sector} in [ground_state]"
            )


def _ground_state(
    job: Job, resources: Resources, name: str, start: GroundState | None, ready: GroundState | None
) -> Result:
    """The state, with the warnings of its search."""
    place = Path(resources.checkpoint or "", name)
    if (saved := load_part(place)) is None:
        saved = Result()
        with collecting(saved.warnings):
            asked = job.file.ground_state
            state, saved.failure = _best_of(
                lambda: ready or asked.solve(job.model, start, resources)
            )
            include(saved, state)
        save_part(place, saved)
    logger.info("ground state: E = %.12g", ground_of(saved.ground_state).solved.summary.energy)
    return saved
