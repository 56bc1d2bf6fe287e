"""`tanspec plot`: one panel for each section of a job."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

from tanspec import plot as plots
from tanspec._cli.series import (
    Group,
    bands_of,
    check_output,
    chosen_groups,
    curves_of,
    poles_of,
    shown_momentum,
)
from tanspec._cli.solutions import chosen_solution, panels
from tanspec._files.atomic import replacing
from tanspec._labels import printable
from tanspec._progress import logger
from tanspec._storage.result import Result

_MOST_LINES = 6  # more become a colour map
_MOST_PANELS = 24
_PANEL_INCHES = (5.5, 3.8)


def plot(result: Result, options: Namespace) -> None:
    from matplotlib.figure import Figure  # slow to import, and needs no display

    output = options.output or options.result.with_suffix(".png")
    check_output(output)
    if (solution := chosen_solution(result, options)) is not None:
        drawings = panels(solution, options)
    else:
        drawings = [
            partial(_panel, group=g, options=options) for g in chosen_groups(result, options)
        ]
    if len(drawings) > _MOST_PANELS:
        raise ValueError(f"{len(drawings)} panels are too many; choose some with --label")
    columns = int(np.ceil(np.sqrt(len(drawings))))
    rows = -(-len(drawings) // columns)
    figure = Figure((columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1]), layout="constrained")
    if (kind := output.suffix[1:].lower()) not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"{output} must end in .png, .pdf or .svg")
    for index, draw in enumerate(drawings, 1):
        draw(ax=figure.add_subplot(rows, columns, index))
    if "title" in result.settings:
        figure.suptitle(printable(result.settings["title"]), parse_math=False)
    with replacing(output) as unfinished:
        figure.savefig(unfinished, format=kind, dpi=150)
    logger.info("wrote %s", output)


def _panel(ax: Any, group: Group, options: Namespace) -> None:
    names = [shown_momentum(getattr(member, "k", None)) for member in group.members]
    if group.rows is not None:
        names = [f"row {row}" for row in group.rows]
    is_few = len(names) <= _MOST_LINES
    if options.poles:
        for member, name in zip(group.members, names, strict=True):
            style: dict[str, Any] = {"label": name} if name and is_few else {}
            plots.poles(poles_of(member, options), ax=ax, **style)
        ax.set_title(printable(group.label), parse_math=False)
        return
    omega, curves, sigma = curves_of(group, options)
    if is_few:
        plots.line_cuts(
            omega,
            curves,
            labels=names if all(names) else None,
            errors=bands_of(group, omega, sigma, options),
            ax=ax,
        )
    elif group.path is not None:
        ticks = group.path.ticks or None
        plots.path_map(omega, curves, positions=group.path.positions, ticks=ticks, ax=ax)
    elif group.rows is not None:
        order = np.argsort(group.rows)
        plots.path_map(omega, curves[order], positions=np.sort(group.rows), ax=ax)
        ax.set_xlabel("row")
    else:
        plots.path_map(omega, curves, ax=ax)
    ax.set_title(f"{printable(group.label)} (σ = {sigma:g})".strip(), parse_math=False)
