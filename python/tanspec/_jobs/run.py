"""Running a job, from wherever it was stopped."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from tanspec._dynamics.balance import is_of
from tanspec._dynamics.driver import solve
from tanspec._dynamics.options import Runner
from tanspec._jobs.file import REQUESTS, ImpurityJob, Job
from tanspec._jobs.states import is_same_model
from tanspec._jobs.workspace import Workspace, difference, fingerprint, spelled_as
from tanspec._model.sites import as_given
from tanspec._runtime.files import check_target, locked
from tanspec._runtime.pools import Workers
from tanspec._runtime.reporting import NotConverged, collecting, logger
from tanspec._runtime.resources import Resources, changed, scratch_folder
from tanspec._spectra.parts import runs_of
from tanspec._states.ground_state import GroundState, InfiniteState
from tanspec._states.interface import checked_state
from tanspec._states.kinds import AnyState
from tanspec._storage.format import load, load_header, load_part, save_part, write_result
from tanspec._storage.result import LISTS, Result, include
from tanspec.cpt import Embedding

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
            change, failure = _compared_with_result(job, output)
            if change is None and not (extend and failure):  # more memory may reach the goal
                logger.info("%s already holds the result of this job", output)
                if (begun := workspace.settings()) and not difference(begun, job):
                    workspace.remove()
                return _raise_if(failure, output)
            if not extend:
                raise ValueError(
                    f"{output} holds the result of another job ({change}); {_WAYS_OUT}"
                )
            start = output
        earlier = Result() if start is None else _checked_start(job, start, extend)
        naming = _claim(workspace, job, overwrite, extend)
        resources = changed(job.resources, checkpoint=workspace.folder)
        with collecting(warnings := _Logged()):
            if isinstance(job, ImpurityJob):
                result = _solved_impurity(job, resources, workers, earlier)
            else:
                result = _Computation(job, naming, resources, workers, warnings).result(earlier)
                result.warnings = list(warnings)
        write_result(output, replace(result, settings=job.settings), workspace.folder)
        workspace.remove()
    logger.info("wrote %s", output)
    return _raise_if(result.failure, output)


def _raise_if(failure: str, output: Path) -> None:
    if failure:
        raise NotConverged(f"{failure}. {output} holds the best result that was reached")


def _compared_with_result(job: Job | ImpurityJob, output: Path) -> tuple[str | None, str]:
    """How the job in `output` differs from this one, and what it could not reach."""
    try:
        header = load_header(output)
        change = difference(header.settings, job) if header.settings else "it was saved from Python"
        if change is None:
            load(output)  # a damaged result is not a finished one
    except ValueError as error:
        raise ValueError(f"{error}; choose another name, or pass --overwrite") from None
    return change, header.failure


def _checked_start(job: Job | ImpurityJob, path: Path, in_place: bool) -> Result:
    if isinstance(job, ImpurityJob):
        with collecting():
            job.section.checked(earlier := load(path))
        return earlier
    earlier, asked = load(path), job.file.ground_state
    if (thermal := job.file.thermal_state) is not None:
        states, record = earlier.thermal_states, earlier.settings.get("thermal_state", {})
        is_alike = thermal.completed(record) == job.settings["thermal_state"]
        if not (states and is_alike and is_same_model(states[0].model, job.model)):
            raise ValueError(f"{path} does not hold this job's thermal states; choose a new output")
        return earlier
    if (state := earlier.ground_state) is None:
        raise ValueError(f"{path} holds no ground state to build on")
    has_same_sites = [*map(as_given, state.model.sites)] == [*job.model.sites]
    has_same_sites &= state.model.lattice.is_infinite == job.model.lattice.is_infinite
    if not (has_same_sites and asked.allows_sector_of(state, job.model)):
        raise ValueError(f"the state in {path} has other sites or another sector than this job")
    if earlier.settings.get("ground_state", {}).get("excitation", 0) != asked.excitation:
        raise ValueError(f"the state in {path} has another excitation than this job")
    if in_place and not is_same_model(state.model, job.model):
        raise ValueError(f"{path} holds another model; use it with --start and a new output")
    if in_place and (asked.bond_dim or math.inf) < checked_state(state).bond_dim:
        raise ValueError(f"{path} has a larger bond_dim than this job; --extend only raises it")
    return earlier


def _claim(
    workspace: Workspace, job: Job | ImpurityJob, overwrite: bool, extend: bool
) -> dict[str, Any]:
    """Takes the folder for this job, and returns the settings that name its parts there."""
    try:
        begun = workspace.settings()
        change = None if begun is None else difference(begun, job)
    except ValueError as error:
        begun, change = None, str(error)
    if change and overwrite:
        workspace.remove()
    elif change and not extend:
        raise ValueError(f"{workspace.folder} holds another unfinished job ({change}); {_WAYS_OUT}")
    elif begun:
        logger.info("resuming from %s", workspace.folder)
    workspace.begin(naming := spelled_as(begun or {}, job))
    return naming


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
        if failure.result is None:
            raise
        return failure.result, str(failure)


def _solved_impurity(
    job: ImpurityJob, resources: Resources, workers: Workers, earlier: Result
) -> Result:
    order, result = job.section.checked(earlier if earlier.solutions else None), Result()
    solution, result.failure = _best_of(partial(order.run, workers, resources))
    include(result, solution, job.section.label or job.name)
    return result


@dataclass(frozen=True)
class _Computation:
    """The states of a job on a lattice, and then each section on each state."""

    job: Job
    naming: dict[str, Any]  # the settings whose fingerprints name the checkpoints
    resources: Resources
    workers: Workers
    warnings: _Logged

    def result(self, earlier: Result) -> Result:
        self._warn(self.job.warnings)
        if self.job.file.thermal_state:
            return self._at_temperatures(earlier)
        return self._in_ground_state(earlier)

    def _in_ground_state(self, earlier: Result) -> Result:
        asked, start = self.job.file.ground_state, earlier.ground_state
        name = self._state_name("ground_state", start and _energy(start))
        record = earlier.settings.get("ground_state")
        if not (
            start and _has_sound_states(earlier) and asked.is_met_by(start, self.job.model, record)
        ):
            earlier = Result()
            start = start if start and asked.can_go_on_from(start, record) else None
        result = self._ground_state(name, start, earlier.ground_state)
        self._warn(result.warnings + earlier.warnings)
        if result.ground_state and not result.failure:
            self._add_sections(result, result.ground_state, name, earlier)
        return result

    def _ground_state(
        self, name: str, start: GroundState | None, ready: GroundState | None
    ) -> Result:
        """The state, with the warnings of its search."""
        place, asked = Path(self.resources.checkpoint or "", name), self.job.file.ground_state
        if (saved := load_part(place)) is None:
            saved = Result()
            with collecting(saved.warnings):
                state, saved.failure = _best_of(
                    lambda: ready or asked.solve(self.job.model, start, self.resources)
                )
                include(saved, state)
            save_part(place, saved)
        assert saved.ground_state is not None
        each = " per site" * self.job.model.lattice.is_infinite
        logger.info("ground state: E = %.12g%s", _energy(saved.ground_state), each)
        return saved

    def _at_temperatures(self, earlier: Result) -> Result:
        """Cooling keeps its own checkpoints."""
        asked = self.job.file.thermal_state
        assert asked is not None
        earlier = earlier if _has_sound_states(earlier) else Result()
        self._warn(earlier.warnings)
        states, failure = _best_of(
            lambda: earlier.thermal_states or asked.solve(self.job.model, self.resources)
        )
        result = Result(states[0].model, thermal_states=states, failure=failure)
        for index, state in enumerate([] if failure else states):
            logger.info("T = %g: E = %.12g", state.temperature, state.energy)
            name = self._state_name("thermal_state", index)
            suffix = f" at T = {state.temperature:g}" if len(states) > 1 else ""
            self._add_sections(result, state, name, earlier, suffix)
        return result

    def _add_sections(
        self, result: Result, state: AnyState, state_name: str, earlier: Result, suffix: str = ""
    ) -> None:
        """Each under its title and the `suffix`. Runs that `earlier` holds are not repeated."""
        inner, resources = checked_state(state), self.resources
        items = earlier.spectra + earlier.greens_functions + earlier.matrices
        items += [each.cluster for each in earlier.solutions if isinstance(each, Embedding)]
        known = [run for item in items for run in runs_of(item) if is_of(inner, run)]

        records = [record for name in REQUESTS for record in self.naming.get(name, [])]
        requests = [
            replace(
                request,
                settings=section.settings(inner.default_expand),
                resources=resources,
                name=fingerprint(state_name, record, resources.store_basis),
            )
            for (section, request), record in zip(self.job.requests, records, strict=True)
        ]
        found, failure = solve(inner, requests, self.workers, known)
        result.failure = result.failure or failure
        for (section, _), item in zip(self.job.requests, found, strict=True):
            include(result, item, section.title + suffix)

        runner = Runner(self.workers, known)
        for caller, call in self.job.calls:
            item, failure = _best_of(partial(call, state, resources=resources, executor=runner))
            result.failure = result.failure or failure
            include(result, item, caller.title + suffix)

    def _state_name(self, section: str, origin: object) -> str:
        system = [self.naming.get(name) for name in ("lattice", "model", section)]
        return "state-" + fingerprint(system, origin)

    def _warn(self, messages: list[str]) -> None:
        for message in messages:
            self.warnings.append(message)


def _energy(state: GroundState) -> float:
    return state.energy_per_site if isinstance(state, InfiniteState) else state.energy


def _has_sound_states(result: Result) -> bool:
    """A job that fails in finding its states computes nothing on them."""
    return not result.failure or any(getattr(result, name) for name in LISTS)
