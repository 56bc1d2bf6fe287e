"""How an embedding is plotted, summarised and exported."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tanspec._plots import axes_or_new, frequency_grid, line_cuts, path_map
from tanspec._runtime.checks import Reals
from tanspec.cpt._embedding import Embedding
from tanspec.lattices._lattice import wrapping_of
from tanspec.lattices._momenta import MomentumPath, checked_path, momentum_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNUSED_FLAGS = ("self_energy", "band")  # of the commands `plot` and `export`

_WIDTH = 0.01  # of the range of the cluster's poles
_CORNERS = ("X", "M", "K", "Pi")  # those that a lattice names make its path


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

    >>> state = ts.ground_state(ts.models.hubbard(ts.Chain(2), U=4.0))
    >>> embedding = ts.cpt.embed(ts.greens_matrix(state), state)
    >>> k, omega = np.linspace(0, np.pi, 11), np.linspace(-5, 5, 51)
    >>> ts.plot.bands(embedding, k, omega, eta=0.3).get_xlabel()
    '$k$'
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

    >>> cluster = ts.lattices.tile(ts.lattices.UnitCell(np.eye(2)), [2, 2])
    >>> state = ts.ground_state(ts.models.hubbard(cluster, U=2.0))
    >>> embedding = ts.cpt.embed(ts.greens_matrix(state), state)
    >>> ts.plot.fermi_surface(embedding, eta=0.3, points=11).get_aspect()
    1.0
    """
    kx, ky, values = embedding.fermi_surface(eta, points)
    defaults: dict[str, Any] = {"cmap": "magma_r", "vmin": 0, "rasterized": True}
    ax = axes_or_new(ax)
    mesh = ax.pcolormesh(kx / np.pi, ky / np.pi, values.T, shading="nearest", **(defaults | style))
    ax.figure.colorbar(mesh, ax=ax, label=r"$A(k, 0)$")
    ax.set(xlabel=r"$k_x / \pi$", ylabel=r"$k_y / \pi$", aspect="equal")
    return ax


def summary(item: Embedding) -> Iterator[tuple[str, str]]:
    filling = item.filling(one_spin=not item.spins)
    yield "filling", f"{filling:.3f}" + ("" if item.spins else " of one spin")


def panels(item: Embedding, options: Namespace) -> list[Callable[..., object]]:
    """Each draws into `ax`."""
    path, omega, eta = _cut(item, options)
    found: list[Callable[..., object]] = [
        partial(bands, item, path, omega, eta),
        partial(line_cuts, omega, item.density_of_states(omega, eta), ylabel="DOS"),
    ]
    if len(item.superlattice) == item.lattice.positions.shape[1] == 2:
        found.append(partial(fermi_surface, item, eta))
    return found


def table(item: Embedding, options: Namespace) -> Iterator[list[Any]]:
    path, omega, eta = _cut(item, options)
    values, momenta = item.spectral_function(path, omega, eta), path.momenta
    momenta = momenta.reshape(len(path), -1)
    axes = ["k"] if momenta.shape[1] == 1 else [f"k{'xyz'[i]}" for i in range(momenta.shape[1])]
    yield [*axes, "omega", "value"]
    for k, row in zip(momenta.tolist(), values.tolist(), strict=True):
        yield from ([*k, w, value] for w, value in zip(omega.tolist(), row, strict=True))


def _cut(item: Embedding, options: Namespace) -> tuple[MomentumPath, Reals, float]:
    """The momenta, the frequencies and the width, which is --sigma."""
    poles, lattice = item.cluster.poles, item.lattice
    seen = poles.frequencies[(np.abs(poles.amplitudes) ** 2).sum(axis=1) > 1e-2]
    reach = np.abs(item.hoppings).sum(axis=(0, 2)).max(initial=0)
    low, high = np.array([seen.min() - reach, seen.max() + reach]) + item.cluster.mu - item.mu
    eta = options.sigma or float(f"{_WIDTH * (high - low or 1.0):.1g}")
    low, high = options.omega or (low - 5 * eta, high + 5 * eta)
    if options.k:
        path = checked_path(lattice, options.k)
    elif len(item.superlattice) == 1:
        edge = np.pi * np.linalg.pinv(item.superlattice).ravel() * _cells_along(item)
        edge = wrapping_of(lattice).nearest_allowed(edge)
        path = momentum_path(lattice, [0 * edge, edge], spacing=np.linalg.norm(edge) / 100)
    else:
        named = lattice.points
        corners = list({tuple(named[n]): n for n in _CORNERS[::-1] if n in named}.values())[::-1]
        corners = corners or [name for name in named if name != "Gamma"][:2]
        spacing = np.linalg.norm(named[corners[0]]) / 50
        path = momentum_path(lattice, ["Gamma", *corners, "Gamma"], spacing=float(spacing))
    return path, frequency_grid(low, high, options.points or 401, len(path)), eta


def _cells_along(item: Embedding) -> int:
    """The unit cells along the one vector by which the cluster is repeated."""
    first = item.lattice.positions[item.sites[item.orbitals == 0]]
    return len(np.unique((first @ np.linalg.pinv(item.superlattice)).round(6)))
