"""How states and results show themselves in a notebook: a table, and a sketch of the poles."""

from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import Any

import numpy as np

from tanspec._labels import printable
from tanspec._spectra.maps import GreensMap, SpectralMap
from tanspec._spectra.matrices import GreensMatrix, SpectralMatrix
from tanspec._spectra.parts import resolution_in_words, runs_of
from tanspec._spectra.spectrum import ModeGreensFunction, Spectrum
from tanspec._states.ground_state import GroundState, InfiniteState
from tanspec._states.thermal.thermal_state import ThermalState
from tanspec._storage.result import LISTS, Result, labelled
from tanspec.analysis import Poles
from tanspec.impurity._presentation import summary
from tanspec.impurity._solution import LatticeSolution, Solution

_Rows = Iterator[tuple[str, object]]

_HOOK = "_repr_html_"  # the method that IPython looks for
# Looking at a result must stay quick, and must not swell the notebook.
_MOST_MOMENTA = 64
_MOST_POLES = 60
_MOST_ENTRIES = 10
_WIDTH, _HEIGHT, _MARGIN = 420, 150, 24
_COLOUR = "#3f8fd2"  # reads well on light and on dark pages


def install() -> None:
    """The classes lie in several layers, and none of them should have to know HTML."""
    for kind in _TABLES:
        setattr(kind, _HOOK, _as_html)


def _as_html(item: Any) -> str:
    rows = next(table for kind, table in _TABLES.items() if isinstance(item, kind))(item)
    warnings = [("warning", message) for message in getattr(item, "warnings", ())[:_MOST_ENTRIES]]
    cells = "".join(
        f'<tr><th style="text-align: left">{escape(name)}</th>'
        f'<td style="text-align: left">{escape(_shown(value))}</td></tr>'
        for name, value in [*rows, *warnings]
    )
    # The class keeps Jupyter from reading a dollar sign in a label as the start of a formula.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<b>{escape(type(item).__name__)}</b><table>{cells}</table>{_sketch(item)}</div>"
    )


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_shown, value))})"
    return f"{value:.6g}" if isinstance(value, float) else printable(value)


def _ground_state(state: GroundState) -> _Rows:
    yield "energy", f"{state.energy:.12g}"
    yield "symmetry", _symmetry(state)
    yield "bond dimension", f"{max(state.bond_dims, default=1)} multiplets"
    yield "variance", f"{state.variance:.1e}"
    yield "discarded weight", f"{state.discarded_weight:.1e}"
    yield "converged", "yes" if state.converged else "no"
    if (count := len(state.members)) > 1:
        yield "averaged over", f"{count} states"


def _infinite_state(state: InfiniteState) -> _Rows:
    yield "energy per site", f"{state.energy_per_site:.12g}"
    yield "symmetry", _symmetry(state)
    yield "period", f"{state.period} site(s)"
    yield "bond dimension", f"{max(state.bond_dims)} multiplets"
    yield "variance per site", f"{state.variance:.1e}"
    yield "converged", "yes" if state.converged else "no"


def _symmetry(state: GroundState) -> str:
    return state.symmetry + "".join(f", {name} = {value:g}" for name, value in state.sector.items())


def _thermal_state(state: ThermalState) -> _Rows:
    yield "temperature", state.temperature
    if state.filling:
        yield from _attributes(state, "mu", "filling")
    for name in ("energy", "entropy", "specific_heat"):
        yield name.replace("_", " "), f"{getattr(state, name):.6g} ± {state.error(name):.1g}"
    yield "symmetry", state.symmetry
    yield "bond dimension", f"{max(state.bond_dims, default=1)} multiplets"


def _spectrum(spectrum: Spectrum) -> _Rows:
    yield from _attributes(spectrum, "k")
    yield "poles", f"{len(spectrum)}, of weight {spectrum.weights.sum():.6g}"
    if len(spectrum):
        yield "heaviest pole", f"ω = {spectrum.frequencies[spectrum.weights.argmax()]:.6g}"
    for name in ("elastic_weight", "lost_weight"):
        if (weight := getattr(spectrum, name)) > 1e-12 * spectrum.weights.sum():
            yield name.replace("_", " "), weight
    yield from _runs(spectrum)


def _greens_function(green: ModeGreensFunction) -> _Rows:
    yield from _attributes(green, "k", "mu", "E", "Delta", "occupation")
    yield from _runs(green)


def _map(result: SpectralMap | GreensMap) -> _Rows:
    yield "momenta", len(result)
    if result.path.ticks:
        yield "path", " – ".join(result.path.ticks.values())
    yield from _attributes(result, "mu")
    yield from _runs(result)


def _matrix(matrix: SpectralMatrix | GreensMatrix) -> _Rows:
    yield (
        "rows",
        (matrix.addition if isinstance(matrix, GreensMatrix) else matrix).amplitudes.shape[1],
    )
    yield from _attributes(matrix, "mu")
    yield from _runs(matrix)


def _runs(result: Any) -> _Rows:
    runs = runs_of(result)
    for name, label in (("steps", "steps"), ("bond_dim", "bond dimension")):
        values = [getattr(run, name) for run in runs]
        low, high = min(values), max(values)
        yield label, low if low == high else f"{low} to {high}"
    if worst := result.accuracy:
        missed = f", limited by the {worst.limit}" if worst.limit else ""
        yield "estimated error", f"{worst.error:.2g} at sigma = {worst.resolution:g}{missed}"
    elif len(runs) <= _MOST_MOMENTA and (words := resolution_in_words(result)):
        yield "accuracy", words


def _solution(solution: Solution) -> _Rows:
    if isinstance(solution, LatticeSolution):
        yield from _attributes(solution, "U", "mu")
        yield "converged", "yes" if solution.converged else "no"
    yield from summary(solution)


def _file(result: Result) -> _Rows:
    if "title" in result.settings:
        yield "title", result.settings["title"]
    if result.failure:
        yield "not converged", result.failure
    yield from _attributes(result, "version", "model", "ground_state")
    lists = {"thermal_states": [("", state) for state in result.thermal_states]}
    for name, entries in (lists | {name: labelled(result, name) for name in LISTS}).items():
        for index, (label, item) in enumerate(entries[:_MOST_ENTRIES]):
            yield f"{name}[{index}]", f"{label} {item!r}".strip()
        if len(entries) > _MOST_ENTRIES:
            yield "", f"and {len(entries) - _MOST_ENTRIES} more"


def _attributes(item: object, *names: str) -> _Rows:
    return ((name, value) for name in names if (value := getattr(item, name, None)) is not None)


_TABLES: dict[type, Callable[[Any], _Rows]] = {
    InfiniteState: _infinite_state,
    GroundState: _ground_state,
    ThermalState: _thermal_state,
    Spectrum: _spectrum,
    ModeGreensFunction: _greens_function,
    SpectralMap: _map,
    GreensMap: _map,
    SpectralMatrix: _matrix,
    GreensMatrix: _matrix,
    Solution: _solution,
    Result: _file,
}


def _sketch(item: object) -> str:
    """Sticks for one spectrum. For a map, a row of dots for each momentum, the first on top."""
    if isinstance(item, SpectralMap | GreensMap):
        members: Sequence[Any] = item[:: -(-len(item) // _MOST_MOMENTA)]
    elif isinstance(item, Spectrum | ModeGreensFunction):
        members = [item]
    else:
        return ""
    spectra: list[Poles] = [getattr(member, "poles", member) for member in members]
    top = max(spectrum.weights.max(initial=0.0) for spectrum in spectra)
    poles = [
        (row, spectrum.frequencies[pole], spectrum.weights[pole] / top)
        for row, spectrum in enumerate(spectra)
        for pole in np.argsort(-spectrum.weights)[:_MOST_POLES]
        if spectrum.weights[pole] > 1e-3 * top
    ]
    if not poles:
        return ""
    frequencies = [0.0, *(frequency for _, frequency, _ in poles)]
    low, high = min(frequencies), max(frequencies)
    axis = _HEIGHT - _MARGIN

    def across(frequency: float) -> float:
        return _MARGIN + (_WIDTH - 2 * _MARGIN) * (frequency - low) / (high - low or 1.0)

    def mark(row: int, frequency: float, share: float) -> str:
        if len(spectra) == 1:
            return f'<path d="M{across(frequency):.1f} {axis}v{-share * (axis - 6):.1f}"/>'
        y = 8 + (axis - 16) * row / (len(spectra) - 1)
        return f'<circle cx="{across(frequency):.1f}" cy="{y:.1f}" r="{5 * share**0.5:.1f}"/>'

    labels = {_WIDTH / 2: "ω"} | {across(edge): f"{edge:.3g}" for edge in (low, high)}
    return (
        f'<svg width="{_WIDTH}" height="{_HEIGHT}" role="img" aria-label="the poles">'
        f'<g fill="{_COLOUR}" stroke="{_COLOUR}">{"".join(mark(*pole) for pole in poles)}</g>'
        f'<path d="M{_MARGIN} {axis}H{_WIDTH - _MARGIN}" stroke="currentColor"/>'
        '<g fill="currentColor" font-size="12" text-anchor="middle">'
        + "".join(f'<text x="{x:.0f}" y="{axis + 16}">{text}</text>' for x, text in labels.items())
        + "</g></svg>"
    )
