"""`tanspec plot` and `tanspec export`: what they take from a result, and how they write it."""

import csv
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tanspec import plot as plots
from tanspec._jobs.values import known_name
from tanspec._labels import printable
from tanspec._plots import frequency_grid
from tanspec._runtime import checks as _checks
from tanspec._runtime.files import check_target, replacing
from tanspec._runtime.reporting import logger
from tanspec._spectra.estimate import is_known
from tanspec._spectra.matrices import GreensMatrix, SpectralMatrix
from tanspec._storage.result import Result, labelled
from tanspec.analysis import GreensFunction, Poles
from tanspec.cpt import Embedding
from tanspec.cpt import _presentation as of_cpt
from tanspec.impurity import _presentation as of_impurities
from tanspec.lattices._momenta import MomentumPath
from tanspec.neutron import Fit
from tanspec.neutron import _presentation as of_fits

_DEFAULT_POINTS = (1001, 20_001)  # the least and the most
_VISIBLE = 1e-4  # of the heaviest pole

_LOOKS_LIKE_DATA = re.compile(
    r"(true|false|inf|nan|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\W\d]*\d)", re.I
)

_MOST_LINES = 6  # more become a colour map
_MOST_PANELS = 24
_PANEL_INCHES = (5.5, 3.8)


@dataclass(frozen=True)
class Group:
    """Spectra or Green's functions that belong together; `rows` if they are a matrix's diagonal."""

    label: str
    members: list[Any]
    path: MomentumPath | None = None
    rows: list[int] | None = None

    @property
    def is_greens(self) -> bool:
        return isinstance(self.members[0], GreensFunction)


def presentation_of(solution: object) -> ModuleType:
    """Each application has its own `summary`, `panels`, `table` and `UNUSED_FLAGS`."""
    if isinstance(solution, Fit):
        return of_fits
    return of_cpt if isinstance(solution, Embedding) else of_impurities


def _chosen_solution(result: Result, options: Namespace) -> object:
    """The one that --label names, or else the first if the result holds nothing else."""
    pairs = labelled(result, "solutions")
    if options.label is not None:
        pairs = [pair for pair in pairs if pair[0].casefold() == options.label.casefold()]
    elif result.spectra or result.greens_functions or result.matrices:
        return None
    if not pairs:
        return None
    item = pairs[0][1]
    unused = ("depth", "kernel", "poles", *presentation_of(item).UNUSED_FLAGS)
    if extra := [name for name in unused if getattr(options, name, None) not in (None, False)]:
        raise ValueError(f"--{extra[0].replace('_', '-')} does not apply to {item!r}")
    return item


def _chosen_groups(result: Result, options: Namespace) -> list[Group]:
    if options.k and not result.matrices:
        raise ValueError("--k takes momenta from a matrix, but this result holds none")
    groups = [Group(label, list(item), item.path) for label, item in labelled(result, "maps")]
    mapped = {id(member) for group in groups for member in group.members}
    for name in ("spectra", "greens_functions"):
        groups += [
            Group(label, [item]) for label, item in labelled(result, name) if id(item) not in mapped
        ]
    order = {id(item): i for i, item in enumerate(result.spectra + result.greens_functions)}
    groups.sort(key=lambda group: order[id(group.members[0])])
    matrices = labelled(result, "matrices")
    if options.label is not None:
        labels = [group.label for group in groups] + [label for label, _ in matrices]
        wanted = options.label
        if wanted not in labels:
            wanted = known_name("label", wanted, dict.fromkeys(labels))
        groups = [group for group in groups if group.label == wanted]
        matrices = [pair for pair in matrices if pair[0] == wanted]
    groups += [_from_matrix(label, matrix, options.k) for label, matrix in matrices]
    groups = [group for group in groups if group.is_greens or not options.self_energy]
    if not groups:
        raise ValueError(f"there are no {'Green functions' if options.self_energy else 'spectra'}")
    return groups


def _from_matrix(label: str, matrix: Any, momenta: list[list[float]] | None) -> Group:
    is_computed = isinstance(matrix, SpectralMatrix | GreensMatrix)
    if momenta and is_computed and matrix.sites:
        return Group(label, [matrix.at(k) for k in momenta])
    size = getattr(matrix, "addition", matrix).amplitudes.shape[1]
    rows = matrix.sites if is_computed and matrix.sites else list(range(size))
    return Group(label, [matrix.at(coefficients=unit) for unit in np.eye(size)], rows=rows)


def _poles_of(member: Any, options: Namespace) -> Poles:
    if not isinstance(member, GreensFunction):
        poles: Poles = member
        return poles
    return member.self_energy_poles if options.self_energy else member.poles


def _curves_of(group: Group, options: Namespace) -> tuple[NDArray[np.float64], NDArray[Any], float]:
    """The frequencies, the values [member, frequency], and the width that was used."""
    low, high = _extent([_poles_of(member, options) for member in group.members])
    sigma = options.sigma
    if sigma is None:
        sigma = max(member.resolution for member in group.members)
    margin = 5 * _checks.positive_real("--sigma", sigma)
    low, high = options.omega or (low - margin, high + margin)
    points = int(np.clip((high - low) / sigma + 1, *_DEFAULT_POINTS))  # no peak is lost
    omega = frequency_grid(low, high, options.points or points, len(group.members))
    method = "self_energy" if options.self_energy else "spectral_function"
    given = {n: value for n in ("depth", "kernel") if (value := getattr(options, n)) is not None}
    rows = [
        getattr(member, method if group.is_greens else "broaden")(omega, sigma, **given)
        for member in group.members
    ]
    return omega, np.array(rows), sigma


def _extent(spectra: list[Poles]) -> tuple[float, float]:
    frequencies = np.concatenate([poles.frequencies for poles in spectra])
    weights = np.concatenate([poles.weights for poles in spectra])
    seen = frequencies[weights >= _VISIBLE * weights.max(initial=0.0)]
    return (float(seen.min()), float(seen.max())) if len(seen) else (0.0, 0.0)


def _bands_of(group: Group, omega: NDArray[np.float64], sigma: float, options: Namespace) -> Any:
    """The errors [member, frequency] of the curves, if they were asked for."""
    if not options.band:
        return None
    if not all(is_known(member, sigma) for member in group.members):
        raise ValueError("this result does not know its error; compute it again, or drop --band")
    method = "self_energy_error" if options.self_energy else "error_band"
    return np.array([getattr(member, method)(omega, sigma) for member in group.members])


def shown_momentum(k: Any) -> str:
    if k is None:
        return ""
    parts = [_in_units_of_pi(float(component)) for component in np.atleast_1d(k)]
    return "k = " + (parts[0] if len(parts) == 1 else f"({', '.join(parts)})")


def _in_units_of_pi(value: float) -> str:
    share = Fraction(value / np.pi).limit_denominator(256)
    if not share or abs(float(share) * np.pi - value) > 1e-12:
        return f"{value:.6g}"
    factor = {1: "", -1: "-"}.get(share.numerator, str(share.numerator))
    return f"{factor}pi" + (f"/{share.denominator}" if share.denominator > 1 else "")


def _check_output(path: Path) -> None:
    """Plots and tables are made again in no time, so only a result is protected."""
    check_target(path)
    if path.exists() and (h5py.is_hdf5(path) or path.suffix.lower() == ".toml"):
        raise ValueError(f"{path} is a result or a job; choose another name")


def export(result: Result, options: Namespace) -> None:
    shaping = (options.depth, options.kernel, options.omega, options.points)
    if (solution := _chosen_solution(result, options)) is not None:
        groups, rows = [], presentation_of(solution).table(solution, options)
    elif options.sigma is None and any(option is not None for option in shaping):
        raise ValueError("--depth, --kernel, --omega and --points shape curves; give --sigma too")
    else:
        groups = _chosen_groups(result, options)
        rows = _table(groups, options)
    if options.output is None:
        csv.writer(sys.stdout, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(rows)
        return
    _check_output(options.output)
    # Without the mark, spreadsheets read anything beyond ASCII in a legacy code page.
    encoding = "ascii" if all(group.label.isascii() for group in groups) else "utf-8-sig"
    with (
        replacing(options.output) as partial,
        partial.open("w", encoding=encoding, newline="") as file,
    ):
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)


def as_text(label: str) -> str:
    """Marked by apostrophes, so that a spreadsheet sees no formula, number or date in it."""
    label = "".join(c if c.isprintable() else " " for c in label)
    # A spreadsheet set to another separator starts new cells inside the label.
    label = re.sub(r"(?<=[;,])(?=[\s\"]*[-+=@])", "'", label)
    is_plain = not label or (label[0].isalpha() and not _LOOKS_LIKE_DATA.fullmatch(label))
    return label if is_plain else "'" + label


def _table(groups: list[Group], options: Namespace) -> Iterator[list[Any]]:
    momenta = [[_components(member) for member in group.members] for group in groups]
    dimension = max(len(k) for listed in momenta for k in listed)
    axes = ["k"] if dimension == 1 else [f"k{'xyz'[i] if i < 3 else i}" for i in range(dimension)]
    columns = ["frequency", "weight", "error"]
    if options.sigma is not None:
        columns = ["omega", "real", "imaginary"] if options.self_energy else ["omega", "value"]
        columns += ["error"] * options.band
    tables = [_values(group, options) for group in groups]  # errors come before any output
    yield ["label", "index", *axes, "row", *columns]
    index = 0
    for group, table, listed in zip(groups, tables, momenta, strict=True):
        label = as_text(group.label)
        rows: list[Any] = group.rows or [None] * len(table)
        for values, k, row in zip(table, listed, rows, strict=True):
            start = [label, index, *k, *[None] * (dimension - len(k)), row]
            for line in np.column_stack(values).tolist():
                yield start + [None if np.isnan(value) else value for value in line]
            index += 1


def _values(group: Group, options: Namespace) -> list[tuple[Any, ...]]:
    """The columns of each member."""
    if options.sigma is None:
        return [_pole_columns(member, group, options) for member in group.members]
    omega, curves, sigma = _curves_of(group, options)
    columns = [curves.real, curves.imag] if options.self_energy else [curves]
    if options.band:
        columns.append(_bands_of(group, omega, sigma, options))
    return [(omega, *values) for values in zip(*columns, strict=True)]


def _pole_columns(member: Any, group: Group, options: Namespace) -> tuple[Any, ...]:
    poles = _poles_of(member, options)
    errors = _errors(poles)
    if group.is_greens and not options.self_energy:
        added, removed = member.addition, member.removal
        order = np.argsort(np.append(added.frequencies, -removed.frequencies), kind="stable")
        errors = np.append(_errors(added), _errors(removed))[order]
    return poles.frequencies, poles.weights, errors


def _errors(poles: Any) -> Any:
    errors = getattr(poles, "errors", None)
    return np.full(len(poles), np.nan) if errors is None else errors


def _components(member: Any) -> list[float]:
    k = getattr(member, "k", None)
    return [] if k is None else np.atleast_1d(k).tolist()


def plot(result: Result, options: Namespace) -> None:
    from matplotlib.figure import Figure  # slow to import, and needs no display

    output = options.output or options.result.with_suffix(".png")
    _check_output(output)
    if (solution := _chosen_solution(result, options)) is not None:
        drawings = presentation_of(solution).panels(solution, options)
    else:
        drawings = [
            partial(_panel, group=g, options=options) for g in _chosen_groups(result, options)
        ]
    if len(drawings) > _MOST_PANELS:
        raise ValueError(f"{len(drawings)} panels are too many; choose some with --label")
    columns = int(np.ceil(np.sqrt(len(drawings))))
    rows = -(-len(drawings) // columns)
    figure = Figure((columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1]), layout="constrained")
    if (kind := output.suffix[1:].lower()) not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"{output} must end in .png, .pdf or .svg")
    for index, draw in enumerate(drawings, 1):
        draw(ax=figure.add_subplot(rows, columns, index))
    if "title" in result.settings:
        figure.suptitle(printable(result.settings["title"]), parse_math=False)
    with replacing(output) as unfinished:
        figure.savefig(unfinished, format=kind, dpi=150)
    logger.info("wrote %s", output)


def _panel(ax: Any, group: Group, options: Namespace) -> None:
    names = [shown_momentum(getattr(member, "k", None)) for member in group.members]
    if group.rows is not None:
        names = [f"row {row}" for row in group.rows]
    is_few = len(names) <= _MOST_LINES
    if options.poles:
        for member, name in zip(group.members, names, strict=True):
            style: dict[str, Any] = {"label": name} if name and is_few else {}
            plots.poles(_poles_of(member, options), ax=ax, **style)
        ax.set_title(printable(group.label), parse_math=False)
        return
    omega, curves, sigma = _curves_of(group, options)
    if is_few:
        plots.line_cuts(
            omega,
            curves,
            labels=names if all(names) else None,
            errors=_bands_of(group, omega, sigma, options),
            ax=ax,
        )
    elif group.path is not None:
        ticks = group.path.ticks or None
        plots.path_map(omega, curves, positions=group.path.positions, ticks=ticks, ax=ax)
    elif group.rows is not None:
        order = np.argsort(group.rows)
        plots.path_map(omega, curves[order], positions=np.sort(group.rows), ax=ax)
        ax.set_xlabel("row")
    else:
        plots.path_map(omega, curves, ax=ax)
    ax.set_title(f"{printable(group.label)} (σ = {sigma:g})".strip(), parse_math=False)
