"""Plots of spectra: as poles, as curves, as a setting grows, and as colour maps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tanspec._labels import add_legend, drawable, for_legend
from tanspec._runtime.checks import Reals, positive_real, real_array, real_vector
from tanspec._runtime.reporting import collecting, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OMEGA = r"$\omega$"
_MOST_VALUES = 110_000_000  # the longest path fits, with the default number of points


def poles(
    spectrum: Any, *, errors: ArrayLike | None = None, ax: Axes | None = None, **style: Any
) -> Axes:
    """The weights of `spectrum` against its frequencies, drawn into `ax`.

    `errors`, or else `spectrum.errors`, become horizontal bars. `style` goes to `Axes.errorbar`.

    >>> ax = ts.plot.poles(([1.0, 2.0], [0.75, 0.25]), errors=[0.01, 0.2], label="two poles")
    >>> ax.get_ylabel()
    'weight'
    """
    frequencies, weights, bars = _unpacked(spectrum, errors)
    ax = axes_or_new(ax)
    defaults: dict[str, Any] = {"fmt": "o", "markersize": 4, "capsize": 2}
    markers = ax.errorbar(frequencies, weights, xerr=bars, **(defaults | for_legend(style)))
    ax.vlines(frequencies, 0, weights, color=markers.lines[0].get_color(), linewidth=0.8, alpha=0.5)
    ax.set(xlabel=_OMEGA, ylabel="weight")
    if "label" in style:
        add_legend(ax)
    return ax


def line_cuts(
    omega: ArrayLike,
    curves: ArrayLike,
    *,
    labels: Sequence[str] | None = None,
    errors: ArrayLike | None = None,
    offset: float = 0.0,
    ylabel: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """One or several `curves` [curve, omega] against the frequencies `omega`, drawn into `ax`.

    Each lies `offset` above the one before, and has its entry of `labels` in the legend. `ylabel`
    names the vertical axis, and `style` goes to `Axes.plot`. A label may hold formulas between
    dollar signs; any other text is drawn as it is.

    Complex values, such as a self-energy, are drawn as minus their imaginary part. `errors`, such
    as the `error_band` of a result, are drawn as a band around each curve.

    >>> omega = np.linspace(0, 3, 61)
    >>> curves = [np.exp(-((omega - centre) ** 2)) for centre in (1, 2)]
    >>> len(ts.plot.line_cuts(omega, curves, labels=["low", "high"], offset=0.5).lines)
    2
    """
    grid, rows = _sorted_curves(omega, curves)
    bands = None if errors is None else np.atleast_2d(real_array("errors", errors))
    if bands is not None and bands.shape != rows.shape:
        raise ValueError(f"errors has the shape {bands.shape}; give that of the curves")
    if labels is not None and len(labels) != len(rows):
        raise ValueError(
            f"got {len(labels)} labels for {len(rows)} curves; give a list of one each"
        )
    ax = axes_or_new(ax)
    for i, row in enumerate(rows):
        raised = row + i * offset
        (line,) = ax.plot(
            grid, raised, **for_legend(style if labels is None else style | {"label": labels[i]})
        )
        if bands is not None:
            low, high = raised - bands[i], raised + bands[i]
            ax.fill_between(grid, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.set(xlabel=_OMEGA, ylabel=_quantity_of(curves) if ylabel is None else drawable(ylabel))
    if labels is not None or "label" in style:
        add_legend(ax)
    return ax


def convergence_with_steps(
    spectra: Sequence[Any],
    steps: ArrayLike | None = None,
    *,
    min_weight: float = 1e-4,
    ax: Axes | None = None,
) -> Axes:
    """The frequencies of several `spectra` against the number of Krylov steps, in `ax`.

    `steps` has one number for each spectrum, by default its own. The colour gives the weight, down
    to `min_weight` times the largest.

    >>> state = ts.ground_state(ts.models.heisenberg(ts.Chain(6)))
    >>> spectra = [ts.spectrum(state, "Sz", np.pi, steps) for steps in (1, 2, 4)]
    >>> ts.plot.convergence_with_steps(spectra).get_xlabel()
    'Krylov steps'
    """
    return _convergence(spectra, steps, "steps", min_weight, ax, "Krylov steps")


def convergence_with_bond_dim(
    spectra: Sequence[Any],
    bond_dim: ArrayLike | None = None,
    *,
    min_weight: float = 1e-4,
    ax: Axes | None = None,
) -> Axes:
    """The frequencies of several `spectra` and their errors against the bond dimension, in `ax`.

    `bond_dim` has one number for each spectrum, by default its own. The colour gives the weight,
    down to `min_weight` times the largest.

    >>> spectra = [([0.52, 1.9], [0.8, 0.2]), ([0.49, 1.7], [0.8, 0.2])]
    >>> ts.plot.convergence_with_bond_dim(spectra, [8, 16]).get_xlabel()
    'bond dimension'
    """
    return _convergence(spectra, bond_dim, "bond_dim", min_weight, ax, "bond dimension")


def path_map(
    omega: ArrayLike,
    values: ArrayLike,
    *,
    positions: ArrayLike | None = None,
    ticks: Mapping[float, str] | None = None,
    poles: Sequence[Any] | Reals | None = None,
    label: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A colour map of `values` [k, omega] at the frequencies `omega`, drawn into `ax`.

    Complex values are drawn as minus their imaginary part, and `label` names the colour bar.
    `positions` places the momenta on the axis (0, 1, 2, ... by default), and `ticks` maps positions
    to names.

    `poles` has one entry per momentum, drawn on top: a frequency, None, or a spectrum such as
    `sharp_self_energy_poles`. The heaviest poles are joined by a line. `style` goes to
    `Axes.pcolormesh`; by default the colours saturate at the 99.5th percentile.

    >>> k, omega = np.linspace(0, np.pi, 21), np.linspace(0, 2, 41)
    >>> values = np.exp(-50 * (omega - np.sin(k)[:, None]) ** 2)
    >>> ax = ts.plot.path_map(omega, values, positions=k, ticks={0: "Γ", np.pi: "X"})
    >>> [tick.get_text() for tick in ax.get_xticklabels()]
    ['Γ', 'X']
    """
    grid, rows = _sorted_curves(omega, values)
    x = (
        np.arange(len(rows), dtype=float)
        if positions is None
        else real_vector("positions", positions)
    )
    if len(x) != len(rows) or (np.diff(x) < 0).any():
        raise ValueError(f"positions must be {len(rows)} ascending numbers, one per momentum")
    if poles is not None and len(poles) != len(rows):
        raise ValueError(f"poles has {len(poles)} entries for {len(rows)} momenta; give one each")
    defaults: dict[str, Any] = {"cmap": "magma_r", "shading": "nearest", "rasterized": True}
    if "norm" not in style:
        top = np.quantile(rows, 0.995, method="lower")
        defaults |= {"vmin": 0.0, "vmax": top if top > 0 else np.abs(rows).max() or 1.0}
    ax = axes_or_new(ax)
    mesh = ax.pcolormesh(x, grid, rows.T, **(defaults | style))
    label = _quantity_of(values) if label is None else drawable(label)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(xlabel="$k$", ylabel=_OMEGA, xlim=ax.get_xlim(), ylim=ax.get_ylim())
    if poles is not None:
        _draw_pole_line(ax, x, poles)
    if ticks is not None:
        ax.set_xticks(list(ticks), list(map(drawable, ticks.values())))
        ax.grid(axis="x", color="0.5", linewidth=0.5)
    return ax


def spectral_map(
    result: Any,
    omega: ArrayLike,
    sigma: float | None = None,
    depth: int = 0,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """S(k, omega) or A(k, omega) of the map `result` along its path, drawn into `ax`.

    `omega`, `sigma` and `depth` are those of `Poles.broaden`.
    Poles too sharp for the grid are drawn as dots. `style` goes to `path_map`.

    >>> state = ts.ground_state(ts.models.heisenberg(ts.Chain(4)))
    >>> result = ts.spectral_map(state, "Sz", [np.pi / 2, np.pi])
    >>> ts.plot.spectral_map(result, np.linspace(0, 3, 61)).get_xlabel()
    '$k$'
    """
    is_green = hasattr(result, "spectral_function")
    curves = _map_method(result, "spectral_function" if is_green else "broaden")
    with _warning_only_of_errors():
        values = curves(omega, sigma, depth)
    defaults = {"label": r"$A(k, \omega)$" if is_green else r"$S(k, \omega)$"}
    ax = _along_path(result, omega, values, ax, defaults | style)
    _draw_dots(ax, result.path.positions, result.sharp_poles(omega, sigma, depth))
    return ax


def self_energy_map(
    result: Any,
    omega: ArrayLike,
    sigma: float | None = None,
    depth: int = 1,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """-Im Sigma(k, omega) of the `GreensMap` `result` with its sharp poles, drawn into `ax`.

    `omega`, `sigma` and `depth` are those of its `self_energy`. `style` goes to `path_map`.

    >>> state = ts.ground_state(ts.models.hubbard(ts.Chain(2), U=4.0))
    >>> result = ts.greens_map(state, [0.0, np.pi])
    >>> ts.plot.self_energy_map(result, np.linspace(-6, 6, 61)).get_xlabel()
    '$k$'
    """
    with _warning_only_of_errors():
        values = _map_method(result, "self_energy")(
            omega, "auto" if sigma is None else sigma, depth
        )
    sharp = result.sharp_self_energy_poles(omega, sigma, depth)
    return _along_path(result, omega, values, ax, {"poles": sharp} | style)


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _unpacked(spectrum: Any, errors: ArrayLike | None = None) -> tuple[Reals, Reals, Reals | None]:
    """Frequencies, weights and error bars. A bar may be NaN, for a pole without an estimate."""
    if hasattr(spectrum, "frequencies"):
        errors = getattr(spectrum, "errors", None) if errors is None else errors
        spectrum = spectrum.frequencies, spectrum.weights
    try:
        frequencies, weights = spectrum
    except (TypeError, ValueError):
        raise ValueError("expected a spectrum, or a pair (frequencies, weights)") from None
    frequencies, weights = real_vector("frequencies", frequencies), real_vector("weights", weights)
    bars = None if errors is None else np.asarray(errors, dtype=float)
    if any(array is not None and array.shape != frequencies.shape for array in (weights, bars)):
        raise ValueError("give one weight, and one error if any, per frequency")
    return frequencies, weights, bars


def _sorted_curves(omega: ArrayLike, values: ArrayLike) -> tuple[Reals, Reals]:
    """The sorted grid, and the real rows on it."""
    grid = real_vector("omega", omega)
    rows = np.atleast_2d(
        real_array("values", -np.imag(values) if np.iscomplexobj(values) else values)
    )
    if rows.ndim != 2 or rows.shape[1] != len(grid) or not rows.size:
        raise ValueError(f"values have the shape {rows.shape}; give rows of {len(grid)}, as omega")
    order = np.argsort(grid)
    return grid[order], rows[:, order]


def _quantity_of(values: ArrayLike) -> str:
    return "−Im Σ" if np.iscomplexobj(values) else "spectral function"


def _convergence(
    spectra: Sequence[Any],
    values: ArrayLike | None,
    name: str,
    min_weight: float,
    ax: Axes | None,
    xlabel: str,
) -> Axes:
    from matplotlib.colors import LogNorm

    if values is None and not all(hasattr(spectrum, name) for spectrum in spectra):
        raise ValueError(f"these spectra do not know their {name}; pass {name}=[...]")
    x = real_vector(name, [getattr(s, name) for s in spectra] if values is None else values)
    if len(x) != len(spectra) or not len(x):
        raise ValueError(f"give one or more spectra, and one value of {name} for each")
    if positive_real("min_weight", min_weight) >= 1:
        raise ValueError(
            f"min_weight is relative to the largest and must be below 1, not {min_weight}"
        )
    parts = [_unpacked(spectrum) for spectrum in spectra]
    top = max(weights.max(initial=0.0) for _, weights, _ in parts) or 1.0
    norm = LogNorm(min_weight * top, top)
    ax = axes_or_new(ax)
    for position, (frequencies, weights, bars) in zip(x, parts, strict=True):
        column, order = np.full(len(weights), position), np.argsort(weights)
        if bars is not None:
            ax.errorbar(column, frequencies, bars, fmt="none", color="0.6", capsize=2, zorder=1)
        colours = np.maximum(weights[order], min_weight * top)
        dots = ax.scatter(column, frequencies[order], 16, colours, norm=norm, cmap="viridis_r")
    ax.figure.colorbar(dots, ax=ax, label="weight")
    ax.set(xlabel=xlabel, ylabel=_OMEGA)
    return ax


@contextmanager
def _warning_only_of_errors() -> Iterator[None]:
    """The plot itself shows the poles that are too sharp for the grid."""
    with collecting() as messages:
        yield
    for message in messages:
        if "estimated error" in message:
            warn(message)


def _map_method(result: Any, name: str) -> Any:
    if not (hasattr(result, "path") and hasattr(result, name)):
        makers = "spectral_map(...) or greens_map(...)" if name == "broaden" else "greens_map(...)"
        raise ValueError(f"expected a result of {makers}; for plain arrays, use path_map")
    return getattr(result, name)


def _along_path(
    result: Any, omega: ArrayLike, values: ArrayLike, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    defaults = {"positions": result.path.positions, "ticks": result.path.ticks or None}
    return path_map(omega, values, ax=ax, **(defaults | style))


def _draw_dots(ax: Axes, x: Reals, spectra: Sequence[Any]) -> None:
    """Areas in proportion to the weights, on one scale for all momenta."""
    top = max(spectrum.weights.max(initial=0.0) for spectrum in spectra)
    for position, spectrum in zip(x, spectra, strict=True):
        if spectrum.weights.any():
            column = np.full(len(spectrum), position)
            ax.scatter(column, spectrum.frequencies, 30 * spectrum.weights / top, "tab:cyan")


def _draw_pole_line(ax: Axes, x: Reals, entries: Sequence[Any] | Reals) -> None:
    heaviest = np.full(len(x), np.nan)
    for i, entry in enumerate(entries):
        if entry is None or np.isscalar(entry):
            heaviest[i] = entry
            continue
        frequencies, weights, _ = _unpacked(entry)
        if weights.any():
            heaviest[i] = frequencies[weights.argmax()]
            ax.scatter(
                np.full(len(weights), x[i]), frequencies, 12 * weights / weights.max(), "0.4"
            )
    ax.plot(x, heaviest, ".-", color="0.4")


def frequency_grid(low: float, high: float, points: int, curves: int) -> Reals:
    """For so many curves of the commands `plot` and `export`."""
    if low >= high:
        raise ValueError("--omega takes the lower frequency first")
    if points * curves > _MOST_VALUES:
        raise ValueError(
            f"{curves} curves of {points} points exceed the limit of {_MOST_VALUES:,} values; "
            "lower --points"
        )
    return np.linspace(low, high, points)
