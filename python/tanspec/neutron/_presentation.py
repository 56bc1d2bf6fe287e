"""How a fit is plotted, summarised and exported."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec.neutron._data import Data
from tanspec.neutron._fitted import Comparison, Fit
from tanspec.neutron._momenta import in_space

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNUSED_FLAGS = ("sigma", "points", "k", "omega")  # of the commands `plot` and `export`

_TITLES = ("data", "model", "residual")
_RESIDUAL = "(data − model) / error"
_BRIGHTEST = 0.995  # the quantile at which the colours saturate
_LARGEST_RESIDUAL = 4  # error bars
_SPARSEST = 10  # cells of a grid for each bin; on a sparser one the bins are drawn as dots


def fit(result: Fit, index: int = 0, *, axes: "Sequence[Axes] | None" = None) -> "list[Axes]":
    """The data, the model and the residual of the fit `result`, drawn into three `axes`.

    `index` chooses among its data sets. A slice gives colour maps, and a cut gives curves.

    >>> energy = np.linspace(1, 3, 21)
    >>> data = ts.neutron.Data([(3, 0, 0)] * 21, energy, np.exp(-8 * (energy - 2) ** 2), 0.01)
    >>> fit = ts.neutron.fit(lambda J: ts.models.heisenberg(ts.Chain(2), J), data, {"J": 1.8}, 0.25)
    >>> [ax.get_title() for ax in ts.plot.fit(fit)]
    ['data', 'model', 'residual']
    """
    sets = _checks.instance("result", result, Fit).sets
    compared = sets[_checks.integer("index", index, 0, len(sets) - 1)]
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")[1]
    if len(chosen := _checks.entries(axes)) != len(_TITLES):
        raise ValueError(f"axes must list three axes, not {_checks.shown(axes)}")
    for title, ax in zip(_TITLES, chosen, strict=True):
        _panel(compared, title, ax)
    return chosen


def _panel(compared: Comparison, title: str, ax: Any) -> None:
    (xlabel, x), *others = _coordinates(compared.data)
    ax.set(title=title, xlabel=xlabel)
    if others:
        ax.set_ylabel(others[0][0])
        _draw_map(compared, title, x, others[0][1], ax)
    else:
        ax.set_ylabel(_RESIDUAL if title == "residual" else "intensity")
        _draw_cut(compared, title, x, ax)


def _draw_cut(compared: Comparison, title: str, x: Reals, ax: Any) -> None:
    data, order = compared.data, np.argsort(x)
    if title == "residual":
        ax.plot(x, compared.residual, "o", markersize=3)
        ax.axhline(0, color="0.5", linewidth=0.8)
        return
    ax.errorbar(x, data.intensity, data.error, fmt="o", ms=3, alpha=0.3 if title == "model" else 1)
    if title == "model":
        ax.plot(x[order], compared.model[order], label="model")
        ax.plot(x[order], compared.background[order], "--", label="background")
        ax.legend()


def _draw_map(compared: Comparison, title: str, x: Reals, y: Reals, ax: Any) -> None:
    values = compared.model if title == "model" else compared.data.intensity
    top = np.quantile(compared.data.intensity, _BRIGHTEST)
    style = {"cmap": "magma_r", "vmin": min(compared.model.min(), top, 0), "vmax": top}
    if title == "residual":
        values = compared.residual
        style = {"cmap": "RdBu_r", "vmin": -_LARGEST_RESIDUAL, "vmax": _LARGEST_RESIDUAL}
    (xs, columns), (ys, rows) = (np.unique(each.round(9), return_inverse=True) for each in (x, y))
    if len(xs) * len(ys) <= _SPARSEST * len(values):
        picture = np.full((len(ys), len(xs)), np.nan)
        picture[rows, columns] = values
        drawn = ax.pcolormesh(xs, ys, picture, shading="nearest", rasterized=True, **style)
    else:
        drawn = ax.scatter(x, y, c=values, marker="s", s=12, rasterized=True, **style)
    ax.figure.colorbar(drawn, ax=ax, label=_RESIDUAL if title == "residual" else "intensity")


def _coordinates(data: Data) -> list[tuple[str, Reals]]:
    """The one or two that vary, with their names. Momenta that fill more room are numbered."""
    q = data.q.reshape(len(data), -1)
    energies = [("energy", data.energy)] if np.ptp(data.energy) else []
    offsets, least = q - q[0], 1e-6 * np.abs(q).max()
    rank = np.linalg.matrix_rank(offsets, least * len(q) ** 0.5)
    if rank + len(energies) > 2:
        numbers = np.unique(q, axis=0, return_inverse=True)[1].ravel().astype(float)
        return [("number of the momentum", numbers), *(energies or [("energy", data.energy)])]
    momenta = []
    for _ in range(rank):
        lengths = np.linalg.norm(offsets, axis=1)
        nearest = offsets[np.where(lengths > 10 * least, lengths, np.inf).argmin()]
        unit = nearest / np.linalg.norm(nearest) * np.sign(nearest[np.abs(nearest).argmax()])
        name = "|q|" if data.powder else f"q along {_checks.shown_vector(unit.round(2))}"
        momenta.append((name, q @ unit))
        offsets = offsets - np.outer(offsets @ unit, unit)
    return momenta + energies or [("energy", data.energy)]


def summary(item: Fit) -> Iterator[tuple[str, str]]:
    for name, value in item.values.items():
        yield name, f"{value:.6g} ± {item.errors[name]:.2g}"
    yield "reduced chi²", f"{item.reduced_chi2:.3g}"


def panels(item: Fit, options: Namespace) -> list[Callable[..., object]]:
    """Each draws into `ax`."""
    return [partial(_panel, compared, title) for compared in item.sets for title in _TITLES]


def table(item: Fit, options: Namespace) -> Iterator[list[Any]]:
    """A powder has its length as qx."""
    yield ["set", "qx", "qy", "qz", "energy", "intensity", "error", "model", "background"]
    for index, each in enumerate(item.sets):
        data, q = each.data, in_space(each.data.q.reshape(len(each.data), -1))
        columns = q, data.energy, data.intensity, data.error, each.model, each.background
        yield from ([index, *row] for row in np.column_stack(columns).tolist())
