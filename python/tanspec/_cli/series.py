"""A result as groups of single spectra, which is what can be plotted and exported."""

from argparse import Namespace
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tanspec import _checks
from tanspec._files.atomic import check_target
from tanspec._jobs.text import known_name
from tanspec._results.estimate import is_known
from tanspec._results.matrices import GreensMatrix, SpectralMatrix
from tanspec._storage.result import Result, labelled
from tanspec.analysis import GreensFunction, Poles
from tanspec.lattices._path import MomentumPath

_MOST_DEFAULT_POINTS = 20_001
_VISIBLE = 1e-4  # of the heaviest pole
_MOST_VALUES = 110_000_000  # the longest path fits, with the default number of points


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


def chosen_groups(result: Result, options: Namespace) -> list[Group]:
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


def poles_of(member: Any, options: Namespace) -> Poles:
    if not isinstance(member, GreensFunction):
        poles: Poles = member
        return poles
    return member.self_energy_poles if options.self_energy else member.poles


def curves_of(group: Group, options: Namespace) -> tuple[NDArray[np.float64], NDArray[Any], float]:
    """The frequencies, the values [member, frequency], and the width that was used."""
    low, high = _extent([poles_of(member, options) for member in group.members])
    sigma = options.sigma
    if sigma is None:
        sigma = max(member.resolution for member in group.members)
    margin = 5 * _checks.positive_real("--sigma", sigma)
    low, high = options.omega or (low - margin, high + margin)
    points = int(np.clip((high - low) / sigma + 1, 1001, _MOST_DEFAULT_POINTS))  # no peak is lost
    omega = frequency_grid(low, high, options.points or points, len(group.members))
    method = "self_energy" if options.self_energy else "spectral_function"
    given = {n: value for n in ("depth", "kernel") if (value := getattr(options, n)) is not None}
    rows = [
        getattr(member, method if group.is_greens else "broaden")(omega, sigma, **given)
        for member in group.members
    ]
    return omega, np.array(rows), sigma


def frequency_grid(low: float, high: float, points: int, curves: int) -> NDArray[np.float64]:
    if low >= high:
        raise ValueError("--omega takes the lower frequency first")
    if points * curves > _MOST_VALUES:
        raise ValueError(
            f"{curves} curves of {points} points exceed the limit of {_MOST_VALUES:,} values; "
            "lower --points"
        )
    return np.linspace(low, high, points)


def bands_of(group: Group, omega: NDArray[np.float64], sigma: float, options: Namespace) -> Any:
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


def check_output(path: Path) -> None:
    """Plots and tables are made again in no time, so only a result is protected."""
    check_target(path)
    if path.exists() and (h5py.is_hdf5(path) or path.suffix.lower() == ".toml"):
        raise ValueError(f"{path} is a result or a job; choose another name")


def _from_matrix(label: str, matrix: Any, momenta: list[list[float]] | None) -> Group:
    is_computed = isinstance(matrix, SpectralMatrix | GreensMatrix)
    if momenta and is_computed and matrix.sites:
        return Group(label, [matrix.at(k) for k in momenta])
    size = getattr(matrix, "addition", matrix).amplitudes.shape[1]
    rows = matrix.sites if is_computed and matrix.sites else list(range(size))
    return Group(label, [matrix.at(coefficients=unit) for unit in np.eye(size)], rows=rows)


def _extent(spectra: list[Poles]) -> tuple[float, float]:
    frequencies = np.concatenate([poles.frequencies for poles in spectra])
    weights = np.concatenate([poles.weights for poles in spectra])
    seen = frequencies[weights >= _VISIBLE * weights.max(initial=0.0)]
    return (float(seen.min()), float(seen.max())) if len(seen) else (0.0, 0.0)


def _in_units_of_pi(value: float) -> str:
    share = Fraction(value / np.pi).limit_denominator(256)
    if not share or abs(float(share) * np.pi - value) > 1e-12:
        return f"{value:.6g}"
    factor = {1: "", -1: "-"}.get(share.numerator, str(share.numerator))
    return f"{factor}pi" + (f"/{share.denominator}" if share.denominator > 1 else "")
