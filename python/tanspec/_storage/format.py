"""`save` and `load`: the top level of a file."""

import json
import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tanspec._runtime import checks as _checks
from tanspec._runtime.files import check_target, checked_path, locked
from tanspec._runtime.hdf5 import Node, Record, opened, write_record
from tanspec._spectra.maps import GreensMap, SpectralMap
from tanspec._spectra.spectrum import ModeGreensFunction, Spectrum
from tanspec._storage import composites
from tanspec._storage.models import model_record, read_model
from tanspec._storage.result import LISTS, Result, include, labelled
from tanspec._storage.solutions import read_solution, solution_record
from tanspec._storage.spectra import read_spectrum, spectrum_record
from tanspec._storage.states import read_state, state_record
from tanspec._storage.thermal import read_thermal, thermal_record
from tanspec._version import VERSION

FORMAT = "tanspec"
FORMAT_VERSION = 2


def save(path: str | os.PathLike[str], *items: object, overwrite: bool = False) -> None:
    """Write `items` to an HDF5 file at `path`, which appears whole or not at all.

    Items are a model, a ground state or thermal states (which bring their model), spectra, Green's
    functions, maps, matrices, the results of `impurity` and `cpt`, a loaded `Result`, or lists of
    these. An existing file is refused unless `overwrite`.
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
    """Read the file at `path`, from `save` or `tanspec run`. Nothing in it is run as code."""
    with opened(checked_path(path)) as root:
        result = _read_header(root)
        if any(name in root for name in ("model", "ground_state", "thermal_states")):
            result.model = read_model(root.group("model"))
            if "ground_state" in root:
                result.ground_state = read_state(root.group("ground_state"), result.model)
            for node in root.numbered("thermal_states"):
                result.thermal_states.append(read_thermal(node, result.model))
        readers = {
            "spectra": read_spectrum,
            "greens_functions": composites.read_greens,
            "maps": lambda node: _read_map(node, result),
            "matrices": composites.read_matrix,
            "solutions": read_solution,
        }
        for name in LISTS:
            for node in root.numbered(name):
                getattr(result, name).append(readers[name](node))
                result.labels[name].append(node.text("label") if "label" in node else "")
        return result


def load_header(path: Path) -> Result:
    """Only the settings, warnings and version."""
    with opened(path) as root:
        return _read_header(root)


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


def write_result(path: Path, result: Result, folder: Path | None = None) -> None:
    writers: dict[str, Callable[[Any], Record]] = {
        "spectra": spectrum_record,
        "greens_functions": composites.greens_record,
        "maps": lambda item: _map_record(item, result),
        "matrices": composites.matrix_record,
        "solutions": solution_record,
    }
    record: dict[str, Any] = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "tanspec_version": VERSION,
        "job": json.dumps(result.settings, indent=1) if result.settings else None,
        "warnings": np.array(result.warnings, dtype=str),
        "failure": result.failure or None,
        "model": result.model and model_record(result.model),
        "ground_state": result.ground_state and state_record(result.ground_state),
        "thermal_states": {
            str(index): thermal_record(state) for index, state in enumerate(result.thermal_states)
        }
        or None,
    }
    for name in LISTS:
        record[name] = {
            str(index): {"label": label or None, **writers[name](item)}
            for index, (label, item) in enumerate(labelled(result, name))
        }
    write_record(path, record, folder)


def _read_header(root: Node) -> Result:
    if "format" not in root or root.value("format") != FORMAT:
        raise ValueError("it is an HDF5 file of another program, not of tanspec")
    if (version := root.integer("format_version", 1)) > FORMAT_VERSION:
        raise ValueError(
            f"it has the newer format version {version}, and tanspec {VERSION} reads "
            f"up to version {FORMAT_VERSION}; upgrade tanspec"
        )
    try:
        settings = json.loads(root.text("job")) if "job" in root else {}
    except (json.JSONDecodeError, RecursionError):
        settings = None
    if not isinstance(settings, dict):
        raise ValueError("the attribute /job is not a JSON object")
    return Result(
        settings=settings,
        warnings=root.array("warnings", str, None).tolist(),
        version=root.text("tanspec_version"),
        failure=root.text("failure") if "failure" in root else "",
    )


def _map_record(item: SpectralMap | GreensMap, result: Result) -> Record:
    is_greens = isinstance(item, GreensMap)
    pool = result.greens_functions if is_greens else result.spectra
    places = {id(entry): index for index, entry in enumerate(pool)}
    return {
        "kind": "greens" if is_greens else "spectral",
        "members": np.array([places[id(member)] for member in item], dtype=np.int64),
        **composites.path_record(item.path),
    }


def _read_map(node: Node, result: Result) -> SpectralMap | GreensMap:
    is_greens = composites.is_greens(node)
    pool = result.greens_functions if is_greens else result.spectra
    places = node.array("members", int, None).tolist()
    computed = ModeGreensFunction | Spectrum
    if not places or not all(0 <= i < len(pool) and isinstance(pool[i], computed) for i in places):
        raise ValueError(f"{node.name}/members name entries that the file does not hold")
    path, members = composites.read_path(node, len(places)), tuple(pool[i] for i in places)
    return GreensMap(path, members) if is_greens else SpectralMap(path, members)
