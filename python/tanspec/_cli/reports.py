"""What `tanspec check` and `tanspec show` print."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tanspec._cli.curves import presentation_of, shown_momentum
from tanspec._dynamics.request import Matrix, Request
from tanspec._jobs.cost import Estimate, job_estimates, state_size
from tanspec._jobs.file import ImpurityJob, Job
from tanspec._jobs.requests import SpectralSection
from tanspec._jobs.workspace import fingerprint
from tanspec._model.model import Model, definition
from tanspec._model.sectors import is_lowest, shown_sector
from tanspec._runtime.machine import free_address_space, shown_size
from tanspec._runtime.native import core
from tanspec._runtime.resources import Budget, scratch_folder
from tanspec._spectra.parts import resolution_in_words
from tanspec._spectra.spectrum import Spectrum
from tanspec._states.ground_state import InfiniteState, ground_of
from tanspec._storage.result import Result, labelled
from tanspec.analysis import Poles


def job_report(job: Job | ImpurityJob) -> Iterator[str]:
    if isinstance(job, ImpurityJob):
        yield _line("fingerprint", fingerprint(job.settings))
        yield _line(
            job.name, f"U = {job.section.U:g}; its cost depends on scales that the run finds"
        )
        yield from (f"warning: {message}" for message in job.warnings)
        return
    if job.file.title:
        yield _line("title", job.file.title)
    yield _line("fingerprint", fingerprint(job.settings))
    yield _line("model", _model(job.model))
    yield from _infinite_costs(job) if job.model.lattice.is_infinite else _costs(job)


def _infinite_costs(job: Job) -> Iterator[str]:
    densities = job.file.ground_state.densities(job.model)
    shown = "".join(
        f", {k} = {v if is_lowest(v) else f'{v:g} per site'}" for k, v in densities.items()
    )
    yield _line("symmetry", f"at most {job.model.symmetry}{shown}")
    yield _line("MPO width", job.model.mpo_width)
    for (section, request), stands_for in zip(job.requests, job.stands_for, strict=True):
        yield _line(section.title, _asked(request, stands_for))
    yield from (_line(each.title, "a run for each momentum") for each, _ in job.calls)
    yield "Memory and time depend on the period of the infinite state, which only the run finds."
    yield from _warnings(job)


def _warnings(job: Job) -> Iterator[str]:
    yield from (f"warning: {message}" for message in job.warnings)
    try:
        scratch_folder(job.resources)
    except ValueError as error:
        yield f"warning: {error}"


def _costs(job: Job) -> Iterator[str]:
    asked, thermal = job.file.ground_state, job.file.thermal_state
    reduced = asked.reduced(job.model)
    yield _line("symmetry", f"{reduced.symmetry}, {_sector(job, reduced.sector)}")
    yield _line("MPO width", max(len(channels) for channels in reduced.mpo.channels))
    parts = job_estimates(job)
    size = f"{state_size(job)} multiplets"
    size = size if (thermal or asked).bond_dim else f"as large as needed; if that is {size}"
    yield _line("cooling" if thermal else "ground state", f"{size}: {_cost(parts[0])}")
    sections: list[tuple[SpectralSection, str]] = [
        (section, _asked(request, stands_for))
        for (section, request), stands_for in zip(job.requests, job.stands_for, strict=True)
    ]
    sections += [(each, f"{max(each.blocks(job.model))} row(s)") for each, _ in job.calls]
    for (section, what), part in zip(sections, parts[1:], strict=True):
        steps = section.settings(job.state_expand).steps
        yield _line(section.title, f"{what}, up to {steps} steps: {_cost(part)}")
    memory, least = max(p.memory for p in parts), max(p.least_memory for p in parts)
    yield _line("memory", f"about {shown_size(memory)}, or {shown_size(least)} with scratch files")
    seconds, threads = sum(part.seconds for part in parts), core.thread_count()
    yield _line("time", f"{_duration(seconds)} on {threads} thread(s) of this machine")
    yield "These estimates are rough: the time may well be off by a factor of two."
    yield from _warnings(job)
    if not (budget := Budget(job.resources)).fits(least):
        yield (
            f"warning: this job needs more than its memory budget of {shown_size(budget.total)} "
            "here; lower bond_dim or steps, or run it on a larger machine"
        )
    elif memory > (free := free_address_space()):
        yield (
            f"warning: `ulimit -v` leaves {shown_size(free)} here, and counts scratch files too; "
            "take fewer steps, set store_basis = false, or raise that limit"
        )


def result_report(result: Result) -> Iterator[str]:
    if "title" in result.settings:
        yield _line("title", result.settings["title"])
    yield _line("written by", f"tanspec {result.version}")
    if result.model is not None:
        yield _line("model", _model(result.model))
    if (state := result.ground_state) is not None:
        yield _line("symmetry", f"{state.symmetry}, sector {shown_sector(state.sector)}")
    if isinstance(state, InfiniteState):
        yield _line("energy", f"{state.energy_per_site:.12g} per site")
        yield _line(
            "ground state",
            f"{max(state.bond_dims)} multiplets, period {state.period}, variance per site "
            f"{state.variance:.1e}, {'converged' if state.converged else 'not converged'}",
        )
    elif state is not None:
        summary = ground_of(state).solved.summary
        yield _line("energy", f"{state.energy:.12g}")
        yield _line(
            "ground state",
            f"{max(state.bond_dims, default=1)} of {summary.bond_dim} multiplets, discarded weight "
            f"{state.discarded_weight:.1e}, {'converged' if state.converged else 'not converged'} "
            f"after {summary.sweeps} sweeps, seed {summary.seed}",
        )
    for warm in result.thermal_states:
        values = (
            f"{name.replace('_', ' ')} {getattr(warm, name):.8g} ± {warm.error(name):.1g}"
            for name in ("energy", "entropy", "specific_heat")
        )
        yield _line(f"T = {warm.temperature:g}", ", ".join(values))
    for index, (label, spectrum) in enumerate(labelled(result, "spectra")):
        yield _line(
            f"spectrum {index}", _title(label, spectrum) + _poles(spectrum) + _resolution(spectrum)
        )
    for index, (label, green) in enumerate(labelled(result, "greens_functions")):
        numbers = (f"{name} = {getattr(green, name):.6g}" for name in ("mu", "E", "Delta", "gap"))
        yield _line(
            f"Green's fn {index}", _title(label, green) + ", ".join(numbers) + _resolution(green)
        )
    for name, word in (("maps", "map"), ("matrices", "matrix")):
        for index, (label, item) in enumerate(labelled(result, name)):
            yield _line(
                f"{word} {index}",
                f"{label} {item!r}".strip() + (_resolution(item) if name == "matrices" else ""),
            )
    for index, (label, item) in enumerate(labelled(result, "solutions")):
        yield _line(f"solution {index}", f"{label} {item!r}".strip())
        yield from (_line("", " ".join(row)) for row in presentation_of(item).summary(item))
    yield from (f"warning: {message}" for message in result.warnings)
    if result.failure:
        yield f"not converged: {result.failure}. This is the best result that was reached."


def _line(name: str, value: object) -> str:
    return f"{name:<13} {value}"


def _sector(job: Job, default: Mapping[str, float]) -> str:
    asked = job.file.ground_state
    if job.file.thermal_state:
        return "all sectors"
    if asked.start and not asked.sector:
        return "the sector of the start"
    searched = sorted(asked.open_keys(default, job.model))
    named = {key: value for key, value in default.items() if key not in searched}
    parts = [f"sector {shown_sector(named)}"] if named or not searched else []
    if searched:
        parts.append(f"{' and '.join(searched)} of the lowest state, by a search of unknown cost")
    return ", ".join(parts)


def _model(model: Model) -> str:
    given = definition(model)
    name, parameters = given.recipe or ("custom", {"terms": len(given.terms)})
    listed = "".join(f", {key} = {value}" for key, value in parameters.items())
    return f"{name} on {model.lattice!r}{listed}"


def _title(label: str, item: Any) -> str:
    parts = [part for part in (label, shown_momentum(getattr(item, "k", None))) if part]
    return ", ".join(parts) + ": " if parts else ""


def _poles(poles: Poles) -> str:
    text = f"{len(poles)} poles, weight {poles.weights.sum():.8g}"
    if len(poles):
        text += f", heaviest at {poles.frequencies[np.argmax(poles.weights)]:.8g}"
    if isinstance(poles, Spectrum):
        text += f", {poles.steps} steps"
        if poles.accuracy is not None:
            text += f", estimated error {poles.accuracy.error:.1e}"
    return text


def _resolution(item: object) -> str:
    return f"; {words}" if (words := resolution_in_words(item)) else ""


def _asked(request: Request[Any], stands_for: float) -> str:
    """Results, not runs: the solver may serve many of them with one block."""
    count = round(stands_for * len(request.parts[0].operators))
    if isinstance(request.parts[0], Matrix):
        return f"{count} row(s)"
    return f"{count} operator(s)"


def _cost(estimate: Estimate) -> str:
    return f"{shown_size(estimate.memory)}, {_duration(estimate.seconds)}"


def _duration(seconds: float) -> str:
    if seconds < 1:
        return "under a second"
    units = (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
    name, size = next((n, s) for n, s in units if seconds >= 2 * s or s == 1)
    return f"about {round(seconds / size, -math.floor(math.log10(seconds / size))):g} {name}"
