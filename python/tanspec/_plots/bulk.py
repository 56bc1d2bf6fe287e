"""Impurities, DMFT and cluster perturbation theory."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tanspec._plots.curves import axes_or_new, line_cuts
from tanspec._plots.maps import path_map
from tanspec._runtime.checks import choice
from tanspec.cpt._embedding import Embedding
from tanspec.impurity._solution import Solution, curves_of
from tanspec.lattices._momenta import checked_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_IMPURITY_CURVES = {  # the factor of the imaginary part, and the label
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
    """
    if not isinstance(solution, Solution):
        raise ValueError("solution must be what impurity.solve or impurity.dmft returns")
    factor, ylabel = _IMPURITY_CURVES[choice("quantity", quantity, _IMPURITY_CURVES)]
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


def bands(
    embedding: Embedding,
    path: Any,
    omega: ArrayLike,
    eta: float,
    *,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """A(k, omega) of an `embedding`, the result of cluster perturbation theory, drawn into `ax`.

    `path` is a `momentum_path` or a list of momenta. `omega` holds the frequencies, and `eta` is
    the half width of the Lorentzian. `style` goes to `path_map`.
    """
    path = checked_path(embedding.lattice, path)
    place = {"positions": path.positions, "ticks": path.ticks or None, "label": r"$A(k, \omega)$"}
    return path_map(omega, embedding.spectral_function(path, omega, eta), ax=ax, **(place | style))


def fermi_surface(
    embedding: Embedding, eta: float, points: int = 81, *, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """A(k, 0) of an `embedding`, the result of cluster perturbation theory, drawn into `ax`.

    `eta` is the half width of the Lorentzian, and each side has `points` momenta. `style` goes to
    `Axes.pcolormesh`.
    """
    kx, ky, values = embedding.fermi_surface(eta, points)
    defaults: dict[str, Any] = {"cmap": "magma_r", "vmin": 0, "rasterized": True}
    ax = axes_or_new(ax)
    mesh = ax.pcolormesh(kx / np.pi, ky / np.pi, values.T, shading="nearest", **(defaults | style))
    ax.figure.colorbar(mesh, ax=ax, label=r"$A(k, 0)$")
    ax.set(xlabel=r"$k_x / \pi$", ylabel=r"$k_y / \pi$", aspect="equal")
    return ax
