"""How a solution is plotted, summarised and exported."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tanspec._plots import axes_or_new, line_cuts
from tanspec._runtime.checks import choice
from tanspec.impurity._solution import LatticeSolution, Solution, curves_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNUSED_FLAGS = ("sigma", "points", "k")  # of the commands `plot` and `export`

_NUMBERS = ("occupation", "double_occupancy", "quasiparticle_weight", "kondo_temperature")
_CURVES = ("hybridization", "green", "self_energy", "spin_susceptibility", "charge_susceptibility")
_DRAWN = {  # the factor of the imaginary part, and the label
    "green": (-1 / np.pi, r"$A(\omega)$"),
    "self_energy": (-1, r"$-\mathrm{Im}\,\Sigma(\omega)$"),
    "hybridization": (-1, r"$-\mathrm{Im}\,\Delta(\omega)$"),
    "spin_susceptibility": (1, r"$\mathrm{Im}\,\chi_s(\omega)$"),
    "charge_susceptibility": (1, r"$\mathrm{Im}\,\chi_c(\omega)$"),
}


def impurity(
    solution: Solution,
    quantity: str = "green",
    *,
    log: bool = False,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """The spectrum of an impurity or a DMFT `solution` with its error band, drawn into `ax`.

    `quantity` names the function whose imaginary part is drawn, for each spin and orbital. `log`
    shows the positive frequencies on a logarithmic axis. `style` goes to `line_cuts`.

    >>> bath = ts.impurity.Bath([0.0], [0.5])
    >>> solution = ts.impurity.solve(np.linspace(-3, 3, 61), bath, U=2.0, eps=-1.0)
    >>> len(ts.plot.impurity(solution, "self_energy").lines)
    1
    """
    if not isinstance(solution, Solution):
        raise ValueError("solution must be what impurity.solve or impurity.dmft returns")
    factor, ylabel = _DRAWN[choice("quantity", quantity, _DRAWN)]
    ax, shown = axes_or_new(ax), solution.omega > (solution.lowest_scale / 30 if log else -np.inf)
    if not log and quantity == "self_energy":  # the pole of a Mott insulator is not a curve
        shown &= (solution.omega != 0) | bool(np.min(solution.quasiparticle_weight))
    for label, values, errors in curves_of(solution, quantity):
        band = None if errors is None else abs(factor) * errors[shown]
        named: dict[str, Any] = ({"label": label} if label else {}) | style
        curve = factor * values.imag[shown]
        line_cuts(solution.omega[shown], curve, errors=band, ylabel=ylabel, ax=ax, **named)
    ax.set_xscale("log" if log else "linear")
    return ax


def summary(item: Solution) -> Iterator[tuple[str, str]]:
    for name in (*_NUMBERS, *(["energy"] if np.isfinite(item.energy) else [])):
        values, errors = (np.ravel(getattr(each, name)) for each in (item, item.errors))
        digits = 12 if name == "energy" else 5
        pairs = (f"{v:.{digits}g} ± {e:.1g}" for v, e in zip(values, errors, strict=True))
        yield name.replace("_", " "), ", ".join(pairs)


def panels(item: Solution, options: Namespace) -> list[Callable[..., object]]:
    """Each draws into `ax`."""

    def curve(name: str, ax: Any, log: bool = False) -> None:
        impurity(item, name, log=log, ax=ax)
        if options.omega and not log:
            ax.set_xlim(*options.omega)

    found: list[Callable[..., object]] = [partial(curve, "green"), partial(curve, "self_energy")]
    if item.lowest_scale and (item.omega > 0).sum() > 1:
        found += [partial(curve, name, log=True) for name in ("green", "spin_susceptibility")]
    if isinstance(item, LatticeSolution):
        found.append(partial(_history, item))
    return found


def _history(item: LatticeSolution, ax: Any) -> None:
    ax.semilogy(np.arange(1, len(item.changes) + 1), item.changes, "o-")
    ax.set(xlabel="iteration", ylabel=r"relative change of $\Delta$")


def table(item: Solution, options: Namespace) -> Iterator[list[Any]]:
    columns = {"omega": item.omega}
    for name in _CURVES:
        for label, curve, errors in curves_of(item, name):
            title = f"{name} {label}".strip()
            columns |= {f"real {title}": curve.real, f"imaginary {title}": curve.imag}
            columns |= {} if errors is None else {f"error {title}": errors}
    low, high = options.omega or (-np.inf, np.inf)
    yield list(columns)
    yield from (
        row for row in np.column_stack(list(columns.values())).tolist() if low <= row[0] <= high
    )
