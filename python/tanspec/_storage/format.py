"""`save` and `load`: the top level of a file."""

from __future__ import annotations

import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from tanspec._model.model import Model
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.files import check_target, checked_path, locked
from tanspec._runtime.hdf5 import Record, opened, write_record
from tanspec._runtime.mapper import Reader, Stored, StoredSolution, naming, to_record
from tanspec._spectra.maps import GreensMap, SpectralMap
from tanspec._spectra.spectrum import ModeGreensFunction, Spectrum
from tanspec._states.ground_state import GroundState, InfiniteState, ground_of
from tanspec._storage.migration import Version1
from tanspec._storage.models import ModelForm
from tanspec._storage.result import LISTS, Result, include, labelled
from tanspec._storage.states import GroundForm, InfiniteForm, ThermalForm
from tanspec._version import VERSION
from tanspec.analysis import GreensFunction, MatrixGreensFunction, MatrixPoles, Poles
from tanspec.lattices._momenta import MomentumPath

FORMAT = "tanspec"
FORMAT_VERSION = 2


@dataclass
class _Header:
    tanspec_version: str
    job: str | None  # as JSON
    warnings: Annotated[tuple[str, ...], Stored("any")]
    failure: str | None


@dataclass
class _States:
    model: Annotated[Model | None, Stored(form=ModelForm)]
    ground_state: GroundForm | None
    infinite_state: InfiniteForm | None
    thermal_states: tuple[ThermalForm, ...]


@dataclass
class _MapForm:
    """Its members are places among the file's spectra or Green's functions."""

    kind: str
    members: Annotated[tuple[int, ...], Stored("k", least=0)]
    momenta: Annotated[Reals, Stored("k direction")]
    positions: Annotated[Reals, Stored("k")]
    tick_positions: Annotated[tuple[float, ...], Stored("tick")]
    tick_labels: Annotated[tuple[str, ...], Stored("tick")]

    @staticmethod
    def of(item: SpectralMap | GreensMap, result: Result) -> _MapForm:
        is_greens, path = isinstance(item, GreensMap), item.path
        pool = result.greens_functions if is_greens else result.spectra
        places = {id(entry): index for index, entry in enumerate(pool)}
        return _MapForm(
            kind="greens" if is_greens else "spectral",
            members=tuple(places[id(member)] for member in item),
            momenta=np.reshape(path.momenta, (len(path), -1)),
            positions=path.positions,
            tick_positions=tuple(path.ticks),
            tick_labels=tuple(path.ticks.values()),
        )

    def build(self, result: Result) -> SpectralMap | GreensMap:
        is_greens = _checks.choice("kind", self.kind, ("spectral", "greens")) == "greens"
        pool = result.greens_functions if is_greens else result.spectra
        members = tuple(pool[place] if place < len(pool) else None for place in self.members)
        if not members or not all(isinstance(m, Spectrum | ModeGreensFunction) for m in members):
            raise ValueError("the members name entries that the file does not hold")
        momenta = self.momenta[:, 0] if self.momenta.shape[1] == 1 else self.momenta
        path = MomentumPath(momenta, self.positions, self.tick_positions, self.tick_labels)
        return (GreensMap if is_greens else SpectralMap)(path, members)  # type: ignore[arg-type]


_ENTRIES: dict[str, Any] = {  # of each list
    "spectra": Poles,
    "greens_functions": GreensFunction,
    "maps": _MapForm,
    "matrices": MatrixPoles | MatrixGreensFunction,
    "solutions": StoredSolution,
}


def save(path: str | os.PathLike[str], *items: object, overwrite: bool = False) -> None:
    """Write `items` to an HDF5 file at `path`, which appears whole or not at all.

    Items are a model, a ground state or thermal states (which bring their model), spectra, Green's
    functions, maps, matrices, the results of `impurity` and `cpt`, fits, a loaded `Result`, or
    lists of these. An existing file is refused unless `overwrite`.

    >>> state = ts.ground_state(ts.models.heisenberg(ts.Chain(4)))
    >>> ts.save("chain.h5", state, ts.spectrum(state, "Sz", k=np.pi))
    >>> ts.save("chain.h5", state, overwrite=True)
    """
    target, result = checked_path(path), Result()
    overwrite = _checks.boolean("overwrite", overwrite)
    if not items:
        raise ValueError(
            "there is nothing to save; pass it after the path, as in save(path, state)"
        )
    include(result, items)
    check_target(target)
    with locked(target):
        if target.exists() and not overwrite:
            raise ValueError(f"{target} exists; pass overwrite=True to replace it")
        write_result(target, result)


def load(path: str | os.PathLike[str]) -> Result:
    """Read the file at `path`, from `save` or `tanspec run`. Nothing in it is run as code.

    >>> ts.save("dimer.h5", ts.ground_state(ts.models.heisenberg(ts.Chain(2))))
    >>> round(ts.load("dimer.h5").ground_state.energy, 6)
    -0.75
    """
    with opened(checked_path(path)) as file:
        return read_result(file)


def load_header(path: Path) -> Result:
    """Only the settings, warnings and version."""
    with opened(path) as file:
        return _read_header(_in_current_format(file))


def save_part(checkpoint: Path, result: Result) -> None:
    """Put the result of a part of a computation in the place of its folder of checkpoints."""
    write_result(Path(f"{checkpoint}.h5"), result)
    shutil.rmtree(checkpoint, ignore_errors=True)


def load_part(checkpoint: Path) -> Result | None:
    if not (path := Path(f"{checkpoint}.h5")).exists():
        return None
    try:
        return load(path)
    except ValueError as error:
        raise ValueError(f"{error}; remove it to do this part again") from None


def read_result(record: Record) -> Result:
    root, reader = _in_current_format(record), Reader()
    result = _read_header(root)
    _read_states(root, result)
    for name in LISTS:
        for index, entry in enumerate(reader.member(tuple[Record, ...], root, name)):
            place = f"/{name}/{index}"
            item = reader.record(_ENTRIES[name], entry, place)
            with naming(place):
                getattr(result, name).append(item.build(result) if name == "maps" else item)
            result.labels[name].append(reader.member(str | None, entry, "label", place) or "")
    return result


def write_result(path: Path, result: Result, folder: Path | None = None) -> None:
    job = json.dumps(result.settings, indent=1) if result.settings else None
    header = _Header(VERSION, job, tuple(result.warnings), result.failure or None)
    state, thermal = result.ground_state, tuple(map(ThermalForm.of, result.thermal_states))
    if isinstance(state, InfiniteState):
        states = _States(result.model, None, InfiniteForm.of(state), thermal)
    else:
        ground = GroundForm.of(ground_of(state)) if state else None
        states = _States(result.model, ground, None, thermal)
    record = {"format": FORMAT, "format_version": FORMAT_VERSION, **to_record(header)}
    record |= to_record(states)
    for name in LISTS:
        record[name] = {
            str(index): to_record(_MapForm.of(item, result) if name == "maps" else item)
            | {"label": label or None}
            for index, (label, item) in enumerate(labelled(result, name))
        }
    write_record(path, record, folder)


def _in_current_format(root: Record) -> Record:
    if not isinstance(name := root.get("format"), str) or name != FORMAT:
        raise ValueError("it is an HDF5 file of another program, not of tanspec")
    version = Reader().member(Annotated[int, Stored(least=1)], root, "format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"it has the newer format version {version}, and tanspec {VERSION} reads "
            f"up to version {FORMAT_VERSION}; upgrade tanspec"
        )
    return Version1(root) if version == 1 else root


def _read_header(root: Record) -> Result:
    header = Reader().record(_Header, root)
    try:
        settings = {} if header.job is None else json.loads(header.job)
    except (json.JSONDecodeError, RecursionError):
        settings = None
    if not isinstance(settings, dict):
        raise ValueError("the attribute /job is not a JSON object")
    return Result(
        settings=settings,
        warnings=list(header.warnings),
        version=header.tanspec_version,
        failure=header.failure or "",
    )


def _read_states(root: Record, result: Result) -> None:
    states = Reader().record(_States, root)
    if states.model is None and (
        states.ground_state or states.infinite_state or states.thermal_states
    ):
        raise ValueError("/model is missing")
    result.model = states.model
    if states.model and (
        states.ground_state if states.model.lattice.is_infinite else states.infinite_state
    ):
        raise ValueError("of the model and its ground state, only one is infinite")
    if states.infinite_state is not None:
        with naming("/infinite_state"):
            result.ground_state = states.infinite_state.build(states.model)
    if states.ground_state is not None:
        with naming("/ground_state"):
            result.ground_state = GroundState(states.ground_state.build(states.model))
    for index, thermal in enumerate(states.thermal_states):
        with naming(f"/thermal_states/{index}"):
            result.thermal_states.append(thermal.build(states.model))
