"""Colour maps over momentum and frequency."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tanspec._labels import drawable
from tanspec._plots.curves import OMEGA, axes_or_new, quantity_of, sorted_curves, unpacked
from tanspec._runtime.checks import Reals, real_vector
from tanspec._runtime.reporting import collecting, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def path_map(
    omega: ArrayLike,
    values: ArrayLike,
    *,
    positions: ArrayLike | None = None,
    ticks: Mapping[float, str] | None = None,
    poles: Sequence[Any] | Reals | None = None,
    label: str | None = None,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """A colour map of `values` [k, omega] at the frequencies `omega`, drawn into `ax`.

    Complex values are drawn as minus their imaginary part, and `label` names the colour bar.
    `positions` places the momenta on the axis (0, 1, 2, ... by default), and `ticks` maps positions
    to names.

    `poles` has one entry per momentum, drawn on top: a frequency, None, or a spectrum such as
    `sharp_self_energy_poles`. The heaviest poles are joined by a line. `style` goes to
    `Axes.pcolormesh`; by default the colours saturate at the 99.5th percentile.
    """
    grid, rows = sorted_curves(omega, values)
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
    label = quantity_of(values) if label is None else drawable(label)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(xlabel="$k$", ylabel=OMEGA, xlim=ax.get_xlim(), ylim=ax.get_ylim())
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
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """S(k, omega) or A(k, omega) of the map `result` along its path, drawn into `ax`.

    `omega`, `sigma` and `depth` are those of `Poles.broaden`.
    Poles too sharp for the grid are drawn as dots. `style` goes to `path_map`.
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
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """-Im Sigma(k, omega) of the `GreensMap` `result` with its sharp poles, drawn into `ax`.

    `omega`, `sigma` and `depth` are those of its `self_energy`. `style` goes to `path_map`.
    """
    with _warning_only_of_errors():
        values = _map_method(result, "self_energy")(
            omega, "auto" if sigma is None else sigma, depth
        )
    sharp = result.sharp_self_energy_poles(omega, sigma, depth)
    return _along_path(result, omega, values, ax, {"poles": sharp} | style)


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
    result: Any, omega: ArrayLike, values: ArrayLike, ax: "Axes | None", style: dict[str, Any]
) -> "Axes":
    defaults = {"positions": result.path.positions, "ticks": result.path.ticks or None}
    return path_map(omega, values, ax=ax, **(defaults | style))


def _draw_dots(ax: "Axes", x: Reals, spectra: Sequence[Any]) -> None:
    """Areas in proportion to the weights, on one scale for all momenta."""
    top = max(spectrum.weights.max(initial=0.0) for spectrum in spectra)
    for position, spectrum in zip(x, spectra, strict=True):
        if spectrum.weights.any():
            column = np.full(len(spectrum), position)
            ax.scatter(column, spectrum.frequencies, 30 * spectrum.weights / top, "tab:cyan")


def _draw_pole_line(ax: "Axes", x: Reals, entries: Sequence[Any] | Reals) -> None:
    heaviest = np.full(len(x), np.nan)
    for i, entry in enumerate(entries):
        if entry is None or np.isscalar(entry):
            heaviest[i] = entry
            continue
        frequencies, weights, _ = unpacked(entry)
        if weights.any():
            heaviest[i] = frequencies[weights.argmax()]
            ax.scatter(
                np.full(len(weights), x[i]), frequencies, 12 * weights / weights.max(), "0.4"
            )
    ax.plot(x, heaviest, ".-", color="0.4")
