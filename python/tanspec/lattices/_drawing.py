"""Pictures of a lattice and of its Brillouin zone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tanspec._runtime.checks import Reals

LETTERS = {"Gamma": "Γ", "Pi": "Π"}
_NUMBERED_SITES = 100


def draw_sites(positions: Reals, bonds: Mapping[str, Reals], seams: Reals, ax: Any) -> Any:
    """`bonds` and `seams` hold lines [line, end, direction]."""
    canvas = _Canvas(np.vstack([positions, seams[:, 1]]), ax, "{}")
    for index, (name, lines) in enumerate(bonds.items()):
        canvas.lines(lines, color=f"C{index}", label=name)
    canvas.points(seams[:, 1], color="0.6", markerfacecolor="white")
    canvas.points(positions, color="black")
    if len(positions) <= _NUMBERED_SITES:
        canvas.names({str(site): position for site, position in enumerate(positions)})
    if len(bonds) > 1:
        canvas.ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return canvas.ax


def draw_zone(edges: Reals, cuts: Reals | None, points: Mapping[str, Reals], ax: Any) -> Any:
    corners = np.concatenate(edges)
    canvas = _Canvas(corners, ax, "$k_{}$")
    canvas.lines(edges, color="black")
    if cuts is not None:
        canvas.lines(cuts, color="C0")
        canvas.points(np.concatenate(cuts), color="C0", markersize=3)
    # A layer of a crystal has no use for the points above its plane.
    within = np.linalg.pinv(corners, 1e-9) @ corners
    shown = {LETTERS.get(n, n): k for n, k in points.items() if np.allclose(k @ within, k)}
    shown = dict({tuple(k.round(9)): (name, k) for name, k in reversed(shown.items())}.values())
    canvas.points(np.array(list(shown.values())), color="C3")
    canvas.names(shown)
    return canvas.ax


class _Canvas:
    """Flat axes if the points lie in a plane, and else axes in space."""

    def __init__(self, points: Reals, ax: Any, label: str) -> None:
        spread, dimension = points - points.mean(axis=0), points.shape[1]
        rank = np.linalg.matrix_rank(spread, 1e-9 * np.abs(spread).max())
        if rank > 3 or (rank == 3 and ax is not None and ax.name != "3d"):
            raise ValueError("this is not flat; leave out ax, or give axes with projection='3d'")
        count = 3 if rank == 3 or (ax is not None and ax.name == "3d") else 2
        sizes = np.append(np.abs(spread).max(axis=0), [0, 0])
        axes = np.sort(np.argsort(-sizes, kind="stable")[:count])
        self._frame = np.eye(dimension + 2)[:dimension, axes]
        is_aligned = np.allclose(spread @ self._frame @ self._frame.T, spread) and axes.max() < 3
        if not is_aligned:
            self._frame = np.linalg.svd(spread, full_matrices=False)[2][:count].T
        if ax is None:
            import matplotlib.pyplot as plt

            kind = {"projection": "3d"} if count == 3 else {}
            ax = plt.subplots(layout="constrained", subplot_kw=kind)[1]
        self.ax = ax
        if is_aligned:
            ax.set(
                **{f"{n}label": label.format("xyz"[a]) for n, a in zip("xyz", axes, strict=False)}
            )

    def lines(self, lines: Reals, **style: Any) -> None:
        gaps = np.full((len(lines), 1, self._frame.shape[1]), np.nan)
        broken = np.concatenate([lines @ self._frame, gaps], axis=1)
        self.ax.plot(*broken.reshape(-1, gaps.shape[2]).T, **style)

    def points(self, points: Reals, **style: Any) -> None:
        self.ax.plot(*(points @ self._frame).T, "o", **({"markersize": 5} | style))
        self.ax.set_aspect("equal", adjustable="datalim")

    def names(self, places: Mapping[str, Reals]) -> None:
        for name, place in places.items():
            self.ax.text(*place @ self._frame, f" {name}", va="bottom", fontsize=9)
