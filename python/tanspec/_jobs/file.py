"""A job file, read and checked."""

import os
import re
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator

from tanspec._dynamics.options import configured
from tanspec._dynamics.request import Request
from tanspec._jobs import requests
from tanspec._jobs.operators import MomentumKeys
from tanspec._jobs.requests import CallSection, RequestSection
from tanspec._jobs.sections import Section, keys_of, settings_of, within
from tanspec._jobs.states import GroundStateSection, ThermalStateSection
from tanspec._jobs.system import LatticeSection, ModelSection
from tanspec._jobs.values import Label, folded, listed, whole
from tanspec._model.model import Model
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

REQUESTS = ("spectrum", "greens_function", "spectral_matrix", "greens_matrix")
CALLS = ("neutron", "cpt")
_MAX_SECTIONS = 2000  # of each kind
# `tanspec check` builds only so many operators of a large map, and stays quick.
_SAMPLED_TERMS, _FEWEST_SAMPLES = 10_000, 8


def _sections(value: object) -> list[Any]:
    _checks.integer("the number of such sections", len(listed(value)), 0, _MAX_SECTIONS)
    return listed(value)


_Repeatable = BeforeValidator(_sections)
_ALL_DEFAULTS: Any = Field(default_factory=dict, validate_default=True)


@keys_of(Resources, without=("checkpoint",))
class ResourcesSection(Section):
    memory: Annotated[Any, PlainValidator(lambda value: Resources(memory=value).memory)]
    scratch: str
    threads: Annotated[int, whole(1, MAX_THREADS)] | None = None

    def build(self, folder: Path) -> Resources:
        """The scratch folder is left as it is written, since it may exist only on the workers."""
        scratch = self.scratch or None
        if scratch and not os.path.expandvars(scratch).startswith(("/", "~", "$")):
            scratch = os.path.abspath(folder / scratch)
        with within("resources"):
            resources = Resources(**self.arguments(Resources, without=("scratch",)))
        return changed(resources, scratch=scratch)


class JobFile(Section):
    title: Label | None = None
    lattice: LatticeSection | None = None
    model: ModelSection
    ground_state: GroundStateSection = _ALL_DEFAULTS
    thermal_state: ThermalStateSection | None = None
    spectrum: Annotated[list[requests.SpectrumSection], _Repeatable] | None = None
    greens_function: Annotated[list[requests.GreensSection], _Repeatable] | None = None
    spectral_matrix: Annotated[list[requests.SpectralMatrixSection], _Repeatable] | None = None
    greens_matrix: Annotated[list[requests.GreensMatrixSection], _Repeatable] | None = None
    neutron: Annotated[list[NeutronSection], _Repeatable] | None = None
    cpt: Annotated[list[CptSection], _Repeatable] | None = None
    resources: ResourcesSection = _ALL_DEFAULTS


class ImpurityFile(Section):
    title: Label | None = None
    impurity: ImpuritySection | None = None
    dmft: DmftSection | None = None
    resources: ResourcesSection = _ALL_DEFAULTS


@dataclass(frozen=True)
class ImpurityJob:
    file: ImpurityFile
    settings: dict[str, Any]
    resources: Resources
    warnings: list[str]
    name: str
    section: ImpuritySection | DmftSection


@dataclass(frozen=True)
class Job:
    file: JobFile
    settings: dict[str, Any]  # what the keys mean, by which the job is recognised
    resources: Resources
    warnings: list[str]
    model: Model
    requests: list[tuple[RequestSection, Request[Any]]]
    stands_for: list[float]  # how many operators of its section each one of a request stands for
    calls: list[tuple[CallSection, Callable[..., object]]]
    state_expand: int  # by how much the state will probably adapt the bases of a fixed run


def read_job(path: Path, *, sampled: bool = False) -> Job | ImpurityJob:
    """A `sampled` job has only some momenta of a large map. It can be judged, but not run."""
    text, context = read_text(path), {"folder": path.parent}
    job: Job | ImpurityJob
    with within(str(path)), collecting() as messages:
        if {"impurity", "dmft"} & set(map(folded, table := _parsed(text))):
            job = _impurity_job(ImpurityFile.model_validate(table, context=context), path.parent)
        else:
            job = _lattice_job(JobFile.model_validate(table, context=context), path.parent, sampled)
    job.warnings.extend(dict.fromkeys(messages))
    return job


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


def _impurity_job(file: ImpurityFile, folder: Path) -> ImpurityJob:
    if len(sections := file.given("impurity", "dmft")) > 1:
        raise ValueError("a job has either [impurity] or [dmft]; make two files")
    name, section = sections.popitem()
    with within(name):
        section.checked()
    return ImpurityJob(file, settings_of(file), file.resources.build(folder), [], name, section)


def _lattice_job(file: JobFile, folder: Path, sampled: bool) -> Job:
    resources = file.resources.build(folder)
    with within("lattice"):
        lattice = file.lattice.build() if file.lattice else None
    with within("model"):
        model = file.model.build(lattice)
    if file.model.hphi is not None and not file.ground_state.sector:
        vars(file.ground_state)["sector"] = file.model.hphi.read(lattice)[1]
    expand = _checked_state(file, model)

    asked, stands_for, calls = [], [], []
    most = max(_SAMPLED_TERMS // len(model.lattice), _FEWEST_SAMPLES)
    for place, section, momenta in _with_momenta(file, model):
        count = len(momenta or ())
        is_cut = sampled and count > most
        with within(place):
            request = (section.sampled(momenta, most) if is_cut else section).request(model)
            asked.append((section, configured(request, section.steps, section.options, expand)))
        stands_for.append(count / most if is_cut else 1.0)
    for place, section in _placed(file, CALLS):
        with within(place):
            section.settings(expand)
            calls.append((section, section.call(model)))
            section.check_sector(model, file.ground_state.sector)
    return Job(file, _meaning(file, expand), resources, [], model, asked, stands_for, calls, expand)


def _checked_state(file: JobFile, model: Model) -> int:
    """Checks the state's section against the others, and returns its default for `expand`."""
    if (thermal := file.thermal_state) is None:
        if any(section.detailed_balance for section in file.greens_function or []):
            raise ValueError("detailed_balance needs a [thermal_state]; leave it out")
        with within("ground_state"):
            file.ground_state.check(model)
        return 0
    if "ground_state" in file.model_fields_set:
        raise ValueError("give either [ground_state] or [thermal_state]")
    if file.cpt:
        raise ValueError("[cpt] works at zero temperature only; use [ground_state]")
    with within("thermal_state"):
        return default_expand(thermal.ensemble(model), thermal.first_size)


def _placed(file: JobFile, names: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    for name in names:
        for index, section in enumerate(getattr(file, name) or []):
            yield f"{name}[{index}]", section


def _with_momenta(file: JobFile, model: Model) -> list[tuple[str, Any, MomentumPath | None]]:
    """Each request with its place. Too many momenta are refused before any operator is made."""
    found, count = [], 0
    for place, section in _placed(file, REQUESTS):
        with within(place):
            for keys in getattr(section, "operators", None) or [section]:
                momenta = keys.momenta(model.lattice) if isinstance(keys, MomentumKeys) else None
                count += len(momenta or [None])
                check_wave_count(model.lattice, count)
        found.append((place, section, momenta if keys is section else None))
    return found


def _meaning(file: JobFile, expand: int) -> dict[str, Any]:
    """The settings, so spelled out that naming a default does not make another job."""
    settings, thermal = settings_of(file), file.thermal_state
    if thermal:
        del settings["ground_state"]
    known_expand = None if thermal and thermal.bond_dim is None else expand
    for name in (*REQUESTS, *CALLS):
        for record, section in zip(settings.get(name, []), getattr(file, name) or [], strict=True):
            record |= section.meaning(known_expand, file.ground_state.holds_mu)
    return settings
