"""`show`, `plot` and `export` for impurities, DMFT lattices and embedded clusters."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec import plot as plots
from tanspec._runtime.checks import Reals
from tanspec._storage.result import Result, labelled
from tanspec.cpt._embedding import Embedding
from tanspec.impurity._solution import LatticeSolution, Solution, curves_of
from tanspec.lattices._lattice import wrapping_of
from tanspec.lattices._momenta import MomentumPath, checked_path, momentum_path

Panel = Callable[..., object]  # draws into `ax`

_NUMBERS = ("occupation", "double_occupancy", "quasiparticle_weight", "kondo_temperature")
_CURVES = ("hybridization", "green", "self_energy", "spin_susceptibility", "charge_susceptibility")
_WIDTH = 0.01  # of the range of the cluster's poles
_CORNERS = ("X", "M", "K", "Pi")  # those that a lattice names make its path
_MOST_VALUES = 110_000_000  # the longest path fits, with the default number of points


def chosen_solution(result: Result, options: Namespace) -> Solution | Embedding | None:
    """The one that --label names, or else the first if the result holds nothing else."""
    pairs = labelled(result, "solutions")
    if options.label is not None:
        pairs = [pair for pair in pairs if pair[0].casefold() == options.label.casefold()]
    elif result.spectra or result.greens_functions or result.matrices:
        return None
    if not pairs:
        return None
    item: Solution | Embedding = pairs[0][1]
    unused = ["depth", "kernel", "poles"]
    unused += ["self_energy", "band"] if isinstance(item, Embedding) else ["sigma", "points", "k"]
    if extra := [name for name in unused if getattr(options, name, None) not in (None, False)]:
        raise ValueError(f"--{extra[0].replace('_', '-')} does not apply to {item!r}")
    return item


def solution_lines(item: Solution | Embedding) -> Iterator[tuple[str, str]]:
    if isinstance(item, Embedding):
        yield (
            "filling",
            f"{item.filling(one_spin=not item.spins):.3f}" + ("" if item.spins else " of one spin"),
        )
        return
    for name in (*_NUMBERS, *(["energy"] if np.isfinite(item.energy) else [])):
        values, errors = (np.ravel(getattr(each, name)) for each in (item, item.errors))
        digits = 12 if name == "energy" else 5
        pairs = (f"{v:.{digits}g} +- {e:.1g}" for v, e in zip(values, errors, strict=True))
        yield "", f"{name.replace('_', ' ')} {', '.join(pairs)}"


def panels(item: Solution | Embedding, options: Namespace) -> list[Panel]:
    if isinstance(item, Embedding):
        path, omega, eta = _cut(item, options)
        found: list[Panel] = [
            partial(plots.bands, item, path, omega, eta),
            partial(plots.line_cuts, omega, item.density_of_states(omega, eta), ylabel="DOS"),
        ]
        if len(item.superlattice) == item.lattice.positions.shape[1] == 2:
            found.append(partial(plots.fermi_surface, item, eta))
        return found

    def curve(name: str, ax: Any, log: bool = False) -> None:
        plots.impurity(item, name, log=log, ax=ax)
        if options.omega and not log:
            ax.set_xlim(*options.omega)

    found = [partial(curve, "green"), partial(curve, "self_energy")]
    if item.lowest_scale and (item.omega > 0).sum() > 1:
        found += [partial(curve, name, log=True) for name in ("green", "spin_susceptibility")]
    if isinstance(item, LatticeSolution):
        found.append(partial(_history, item))
    return found


def solution_table(item: Solution | Embedding, options: Namespace) -> Iterator[list[Any]]:
    if isinstance(item, Embedding):
        path, omega, eta = _cut(item, options)
        values, momenta = item.spectral_function(path, omega, eta), path.momenta
        momenta = momenta.reshape(len(path), -1)
        axes = ["k"] if momenta.shape[1] == 1 else [f"k{'xyz'[i]}" for i in range(momenta.shape[1])]
        yield [*axes, "omega", "value"]
        for k, row in zip(momenta.tolist(), values.tolist(), strict=True):
            yield from ([*k, w, value] for w, value in zip(omega.tolist(), row, strict=True))
        return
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


def _history(item: LatticeSolution, ax: Any) -> None:
    ax.semilogy(np.arange(1, len(item.changes) + 1), item.changes, "o-")
    ax.set(xlabel="iteration", ylabel=r"relative change of $\Delta$")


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


def frequency_grid(low: float, high: float, points: int, curves: int) -> NDArray[np.float64]:
    if low >= high:
        raise ValueError("--omega takes the lower frequency first")
    if points * curves > _MOST_VALUES:
        raise ValueError(
            f"{curves} curves of {points} points exceed the limit of {_MOST_VALUES:,} values; "
            "lower --points"
        )
    return np.linspace(low, high, points)
