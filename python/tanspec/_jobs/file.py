"""A job file, read and checked."""

from __future__ import annotations

import os
import re
import tomllib
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator

from tanspec._dynamics.request import Request
from tanspec._jobs import requests
from tanspec._jobs.operators import MomentumKeys
from tanspec._jobs.sections import (
    Flag,
    Label,
    Real,
    Section,
    folded,
    listed,
    settings_of,
    whole,
    within,
)
from tanspec._jobs.states import GroundStateSection, ThermalStateSection
from tanspec._jobs.system import LatticeSection, ModelSection
from tanspec._model.model import Model
from tanspec._model.reduced import reduce_model
from tanspec._runtime import checks as _checks
from tanspec._runtime.pools import MAX_THREADS
from tanspec._runtime.reporting import collecting
from tanspec._runtime.resources import Resources, changed
from tanspec._runtime.text import read_text
from tanspec._states.thermal.state import default_expand
from tanspec.cpt._job import CptSection
from tanspec.impurity._job import DmftSection, ImpuritySection
from tanspec.lattices._momenta import MomentumPath, check_wave_count
from tanspec.neutron._job import NeutronSection

_REQUESTS = ("spectrum", "greens_function", "spectral_matrix", "greens_matrix")
_MAX_SECTIONS = 2000  # of each kind
_SAMPLED_TERMS, _FEWEST_SAMPLES = 10_000, 8


def _sections(value: object) -> list[Any]:
    _checks.integer("the number of such sections", len(listed(value)), 0, _MAX_SECTIONS)
    return listed(value)


_Repeatable = BeforeValidator(_sections)


def _memory(value: Any) -> Any:
    return Resources(memory=value).memory


class ResourcesSection(Section):
    memory: Annotated[Any, PlainValidator(_memory)] = None
    scratch: str | None = None
    store_basis: Flag = True
    threads: Annotated[int, whole(1, MAX_THREADS)] | None = None
    checkpoint_seconds: Annotated[Real, Field(ge=0)] = 60.0


class JobFile(Section):
    title: Label | None = None
    lattice: LatticeSection | None = None
    model: ModelSection
    ground_state: GroundStateSection = Field(default_factory=GroundStateSection)
    thermal_state: ThermalStateSection | None = None
    spectrum: Annotated[list[requests.SpectrumSection], _Repeatable] | None = None
    greens_function: Annotated[list[requests.GreensSection], _Repeatable] | None = None
    spectral_matrix: Annotated[list[requests.SpectralMatrixSection], _Repeatable] | None = None
    greens_matrix: Annotated[list[requests.GreensMatrixSection], _Repeatable] | None = None
    neutron: Annotated[list[NeutronSection], _Repeatable] | None = None
    cpt: Annotated[list[CptSection], _Repeatable] | None = None
    resources: ResourcesSection = Field(default_factory=ResourcesSection)


class ImpurityFile(Section):
    title: Label | None = None
    impurity: ImpuritySection | None = None
    dmft: DmftSection | None = None
    resources: ResourcesSection = Field(default_factory=ResourcesSection)


@dataclass(frozen=True)
class ImpurityJob:
    file: ImpurityFile
    name: str
    section: ImpuritySection | DmftSection
    resources: Resources
    warnings: list[str]

    @property
    def settings(self) -> dict[str, Any]:
        return settings_of(self.file)


@dataclass(frozen=True)
class Job:
    file: JobFile
    model: Model
    requests: list[tuple[requests.RequestSection, Request[Any]]]
    resources: Resources
    warnings: list[str]
    stands_for: list[float]  # how many operators of its section each one of a request stands for

    @property
    def settings(self) -> dict[str, Any]:
        settings = settings_of(self.file)
        if self.file.thermal_state:
            del settings["ground_state"]
        return settings


def read_job(path: Path, *, sampled: bool = False) -> Job | ImpurityJob:
    """A `sampled` job has only some momenta of a large map. It can be judged, but not run."""
    text = read_text(path)
    with within(str(path)), collecting() as messages:
        if {"impurity", "dmft"} & set(map(folded, table := _parsed(text))):
            return _impurity_job(table, path.parent, messages)
        file = JobFile.model_validate(table, context={"folder": path.parent})
        with within("resources"):
            resources = _resources(file.resources, path.parent)
        with within("lattice"):
            lattice = file.lattice.build() if file.lattice else None
        with within("model"):
            model = file.model.build(lattice)
        if file.thermal_state:
            _prepare_thermal(file, file.thermal_state, model)
        elif any(section.detailed_balance for section in file.greens_function or []):
            raise ValueError("detailed_balance needs a [thermal_state]; leave it out")
        elif file.model.hphi is not None and not file.ground_state.sector:
            vars(file.ground_state)["sector"] = file.model.hphi.read(lattice)[1]
        asked: list[tuple[requests.RequestSection, Request[Any]]] = []
        stands_for, most = [], max(_SAMPLED_TERMS // len(model.lattice), _FEWEST_SAMPLES)
        for place, section, momenta in _with_momenta(file, model):
            count = len(momenta or ())
            is_cut = sampled and count > most
            with within(place):
                request = (section.sampled(momenta, most) if is_cut else section).request(model)
                asked.append((section, replace(request, settings=section.settings())))
            stands_for.append(count / most if is_cut else 1.0)
        reduced = cache(partial(reduce_model, model, file.ground_state.sector))
        for name in ("neutron", "cpt"):
            for index, section in enumerate(getattr(file, name) or []):
                with within(f"{name}[{index}]"):
                    asked.append((section, section.request_under(model, reduced())))
                stands_for.append(1.0)
        asked = [(each, replace(request, images=bool(each.images))) for each, request in asked]
    return Job(file, model, asked, resources, list(dict.fromkeys(messages)), stands_for)


def _with_momenta(file: JobFile, model: Model) -> list[tuple[str, Any, MomentumPath | None]]:
    """Each section with its place. Too many momenta are refused before any operator is made."""
    found, count = [], 0
    for name in _REQUESTS:
        for index, section in enumerate(getattr(file, name) or []):
            with within(place := f"{name}[{index}]"):
                for keys in getattr(section, "operators", None) or [section]:
                    momenta = (
                        keys.momenta(model.lattice) if isinstance(keys, MomentumKeys) else None
                    )
                    count += len(momenta or [None])
                    check_wave_count(model.lattice, count)
            found.append((place, section, momenta if keys is section else None))
    return found


def _prepare_thermal(file: JobFile, asked: ThermalStateSection, model: Model) -> None:
    """Checks the ensemble, and lets the bases adapt in the sections that do not say."""
    if "ground_state" in file.model_fields_set:
        raise ValueError("give either [ground_state] or [thermal_state]")
    if file.cpt:
        raise ValueError("[cpt] works at zero temperature only; use [ground_state]")
    with within("thermal_state"):
        expand = default_expand(asked.ensemble(model), asked.first_size)
    for name in (*_REQUESTS, "neutron"):
        for section in getattr(file, name) or []:
            if "expand" not in section.model_fields_set and not section.settings().is_refined:
                vars(section)["expand"] = expand


def _impurity_job(table: dict[str, Any], folder: Path, messages: list[str]) -> ImpurityJob:
    file = ImpurityFile.model_validate(table, context={"folder": folder})
    if len(sections := file.given("impurity", "dmft")) > 1:
        raise ValueError("a job has either [impurity] or [dmft]; make two files")
    name, section = sections.popitem()
    with within(name):
        section.checked()
    with within("resources"):
        resources = _resources(file.resources, folder)
    return ImpurityJob(file, name, section, resources, list(dict.fromkeys(messages)))


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("its lists are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip()[:100] if number else ""
        raise ValueError(
            f"this is not valid TOML: {error}: {line!r}. Texts and formulas need straight quotes, "
            "numbers a decimal point, true and false small letters, and Windows paths single quotes"
        ) from None


def _resources(section: ResourcesSection, folder: Path) -> Resources:
    """The scratch folder is left as it is written, since it may exist only on the workers."""
    scratch = section.scratch or None
    if scratch and not os.path.expandvars(scratch).startswith(("/", "~", "$")):
        scratch = os.path.abspath(folder / scratch)
    given = section.given("memory", "store_basis", "checkpoint_seconds")
    return changed(Resources(**given), scratch=scratch)
