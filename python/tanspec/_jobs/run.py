"""Running a job, from wherever it was stopped."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from tanspec._dynamics.fermions import mid_gap
from tanspec._dynamics.spread import as_finished
from tanspec._dynamics.tasks import Task
from tanspec._ground_state.search import search
from tanspec._ground_state.state import GroundState
from tanspec._jobs.job import Job, difference, fingerprint, settings_of
from tanspec._jobs.reuse import Earlier, is_same_model, serves_as_it_is
from tanspec._jobs.workers import Workers
from tanspec._jobs.workspace import Resumable, Workspace
from tanspec._progress import logger
from tanspec._resources import Budget, Resources
from tanspec._storage.files import check_target, locked
from tanspec._storage.format import load, load_header, write_result
from tanspec._storage.result import Result, include
from tanspec._warnings import collecting
from tanspec.models._reduced import reduce_model

_WAYS_OUT = "choose another name, or pass --extend to build on it or --overwrite to replace it"


def run_job(
    job: Job,
    output: Path,
    workers: Workers,
    *,
    overwrite: bool = False,
    extend: bool = False,
    start: Path | None = None,
) -> None:
    """`extend` builds on the result in `output`, and `start` on that in another file."""
    check_target(output)
    workspace = Workspace(output, job.file.resources.checkpoint_seconds)
    with locked(output):
        if output.exists() and not overwrite:
            change = _change_from_result(job, output)
            if change is None:
                logger.info("%s already holds the result of this job", output)
                if (begun := workspace.settings()) and not difference(begun, job.settings):
                    workspace.remove()
                return
            if not extend:
                raise ValueError(
                    f"{output} holds the result of another job ({change}); {_WAYS_OUT}"
                )
            start = output
        earlier = Result() if start is None else _checked_start(job, start, extend)
        _claim(workspace, job, overwrite, extend)
        result = _Run(job, workspace, workers).compute(earlier)
        write_result(output, result, workspace.folder)
        workspace.remove()
    logger.info("wrote %s", output)


def _change_from_result(job: Job, output: Path) -> str | None:
    try:
        settings = load_header(output).settings
        change = difference(settings, job.settings) if settings else "it was saved from Python"
        if change is None:
            load(output)  # a damaged result is not a finished one
    except ValueError as error:
        raise ValueError(f"{error}; choose another name, or pass --overwrite") from None
    return change


def _checked_start(job: Job, path: Path, in_place: bool) -> Result:
    earlier, asked = load(path), job.file.ground_state
    if (state := earlier.ground_state) is None:
        raise ValueError(f"{path} holds no ground state to build on")
    reduced = reduce_model(job.model, asked.sector)
    if (state._model.sites, state.sector) != (job.model.sites, reduced.sector):
        raise ValueError(f"the state in {path} has other sites or another sector than this job")
    if in_place and not is_same_model(state._model, job.model):
        raise ValueError(f"{path} holds another model; use it with --start and a new output")
    if in_place and asked.bond_dim < state._summary.bond_dim:
        raise ValueError(f"{path} has a larger bond_dim than this job; --extend only raises it")
    return earlier


def _claim(workspace: Workspace, job: Job, overwrite: bool, extend: bool) -> None:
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


class _Run:
    def __init__(self, job: Job, workspace: Workspace, workers: Workers) -> None:
        self._job, self._workspace, self._workers = job, workspace, workers
        self._warnings: list[str] = []

    def compute(self, earlier: Result) -> Result:
        job, start = self._job, earlier.ground_state
        self._report(job.warnings)
        system = [job.settings[name] for name in ("lattice", "model", "ground_state")]
        state_name = "state-" + fingerprint(system, start and start.energy)
        state = self._ground_state(state_name, start)
        if start is not None and serves_as_it_is(start, job):
            self._report(earlier.warnings)
        else:
            earlier = Result()

        with collecting() as messages:
            plans = [
                request.plan(
                    state=state, settings=request.section.settings(), resources=job.resources
                )
                for request in job.requests
            ]
        self._report(messages)
        names: list[list[str]] = []
        tasks: dict[str, Task] = {}
        for request, plan in zip(job.requests, plans, strict=True):
            prefix = fingerprint(
                state_name, settings_of(request.section), job.resources.store_basis
            )
            names.append([f"{prefix}-{task.name}" for task in plan.tasks])
            tasks.update(zip(names[-1], plan.tasks, strict=True))
        found = self._results(state, tasks, Earlier(earlier))

        result = Result(job.model, state, settings=job.settings, warnings=self._warnings)
        with collecting() as messages:
            for request, plan, own in zip(job.requests, plans, names, strict=True):
                include(result, plan.assemble([found[name] for name in own]), request.label)
        self._report(messages)
        return result

    def _ground_state(self, name: str, start: GroundState | None) -> GroundState:
        job, workspace, asked = self._job, self._workspace, self._job.file.ground_state
        saved = workspace.finished(name) or Result()
        if (state := saved.ground_state) is None:
            if start is not None and serves_as_it_is(start, job):
                state = start
            else:
                with collecting() as messages:
                    state = search(
                        job.model,
                        asked.bond_dim,
                        asked.sector or None,
                        asked.seed,
                        start=start,
                        max_sweeps=asked.max_sweeps,
                        resources=job.resources,
                        checkpoint=workspace.checkpoint(name),
                    )
                saved.warnings += messages
            include(saved, state)
            workspace.finish(name, saved)
        logger.info("ground state: E = %.12g", state.energy)
        if any(request.needs_mid_gap for request in job.requests):
            with collecting() as messages:
                mu = mid_gap(
                    state, job.resources, lambda run: workspace.checkpoint(f"{name}-{run}")
                )
            saved.warnings += messages
            workspace.finish(name, saved)
            logger.info("mid-gap chemical potential: %.12g", mu)
        self._report(saved.warnings)
        return state

    def _results(
        self, state: GroundState, tasks: dict[str, Task], earlier: Earlier
    ) -> dict[str, Any]:
        workspace, found = self._workspace, {}
        for name, task in tasks.items():
            if (saved := workspace.finished(name)) is not None:
                found[name] = saved.matrices[0] if saved.matrices else tuple(saved.spectra)
                self._report(saved.warnings)
            elif (known := earlier.result_of(task)) is not None:
                found[name] = known
        if not (left := [name for name in tasks if name not in found]):
            return found
        logger.info("%d of %d tasks to do", len(left), len(tasks))
        resources = _share(self._job.resources, self._workers.local_count(len(left)))
        runs = [
            Resumable(
                replace(earlier.shortened(tasks[name]), resources=resources),
                workspace.folder / name,
                workspace.interval,
            )
            for name in left
        ]
        with (
            self._workers.started(len(runs)) as executor,
            closing(as_finished(state, runs, executor, workspace.folder)) as finished,
        ):
            for index, outcome in finished:
                name, saved = left[index], Result(warnings=list(outcome.warnings))
                include(saved, outcome.result)
                workspace.finish(name, saved)
                found[name] = outcome.result
                self._report(saved.warnings)
                logger.info("finished task %d of %d: %s", len(found), len(tasks), tasks[name].name)
        return found

    def _report(self, messages: list[str]) -> None:
        for message in messages:
            if message not in self._warnings:
                self._warnings.append(message)
                logger.warning("warning: %s", message)


def _share(resources: Resources, workers: int) -> Resources:
    return (
        resources if workers == 1 else replace(resources, memory=Budget(resources)._total / workers)
    )
