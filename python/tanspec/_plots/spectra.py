"""Single spectra, as poles or as curves."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tanspec._checks import real_array
from tanspec._labels import add_legend, drawable, for_legend
from tanspec._plots.inputs import OMEGA, axes_or_new, quantity_of, sorted_curves, unpacked

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def poles(
    spectrum: Any, *, errors: ArrayLike | None = None, ax: "Axes | None" = None, **style: Any
) -> "Axes":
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
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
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
