"""Single spectra: as poles, as curves, and as a setting grows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tanspec._labels import add_legend, drawable, for_legend
from tanspec._runtime.checks import Reals, positive_real, real_array, real_vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OMEGA = r"$\omega$"


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def unpacked(spectrum: Any, errors: ArrayLike | None = None) -> tuple[Reals, Reals, Reals | None]:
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


def sorted_curves(omega: ArrayLike, values: ArrayLike) -> tuple[Reals, Reals]:
    """The sorted grid, and the real rows on it."""
    grid = real_vector("omega", omega)
    rows = np.atleast_2d(
        real_array("values", -np.imag(values) if np.iscomplexobj(values) else values)
    )
    if rows.ndim != 2 or rows.shape[1] != len(grid) or not rows.size:
        raise ValueError(f"values have the shape {rows.shape}; give rows of {len(grid)}, as omega")
    order = np.argsort(grid)
    return grid[order], rows[:, order]


def quantity_of(values: ArrayLike) -> str:
    return "−Im Σ" if np.iscomplexobj(values) else "spectral function"


def poles(
    spectrum: Any, *, errors: ArrayLike | None = None, ax: Axes | None = None, **style: Any
) -> Axes:
    """The weights of `spectrum` against its frequencies, drawn into `ax`.

    `errors`, or else `spectrum.errors`, become horizontal bars. `style` goes to `Axes.errorbar`.
    """
    frequencies, weights, bars = unpacked(spectrum, errors)
    ax = axes_or_new(ax)
    defaults: dict[str, Any] = {"fmt": "o", "markersize": 4, "capsize": 2}
    markers = ax.errorbar(frequencies, weights, xerr=bars, **(defaults | for_legend(style)))
    ax.vlines(frequencies, 0, weights, color=markers.lines[0].get_color(), linewidth=0.8, alpha=0.5)
    ax.set(xlabel=OMEGA, ylabel="weight")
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
    """
    grid, rows = sorted_curves(omega, curves)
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
    ax.set(xlabel=OMEGA, ylabel=quantity_of(curves) if ylabel is None else drawable(ylabel))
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
    """
    return _convergence(spectra, bond_dim, "bond_dim", min_weight, ax, "bond dimension")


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
    parts = [unpacked(spectrum) for spectrum in spectra]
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
    ax.set(xlabel=xlabel, ylabel=OMEGA)
    return ax
