"""How far down in energy the mesh must reach. Cheap trial runs find that out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tanspec._runtime.reporting import logger
from tanspec.impurity._average import Average
from tanspec.impurity._discrete import RESPONSES
from tanspec.impurity._mesh import linear_spacing
from tanspec.impurity._problem import Effort, Problem, deepest_scale
from tanspec.impurity._shifts import ShiftRunner

MARGIN = 20.0  # between the lowest scale and that of the Fermi liquid
SHALLOWEST = 5e-4  # of the span
_STRIDE = 8.0  # the most by which one trial goes deeper, since the steps grow with the depth
_HOPELESS = 0.25  # a moment is screened once the integral of its coupling is of order one


def with_depth(problem: Problem, effort: Effort, runner: ShiftRunner) -> Effort:
    if effort.lowest_scale or problem.is_discrete:
        return effort
    if effort.mesh == "linear":
        spacing = max(linear_spacing(bath, effort) for bath in problem.baths)
        return replace(effort, lowest_scale=spacing / 4)
    lowest = first_depth(problem)
    while True:
        trial = replace(effort.cheaper(), shifts=1, lowest_scale=lowest)
        found = Average(problem, trial, runner.solve(problem, [(trial, 0.5, tuple(RESPONSES))]))
        logger.info("impurity: down to %.2g, the lowest scale is %.2g", lowest, found.scale)
        # A repulsion keeps the charge from fluctuating at the Kondo scale, which saves steps.
        charge = min(1 / (2 * MARGIN * found.static("charge") or np.inf), first_depth(problem))
        effort = replace(effort, charge_scale=charge if charge > lowest / 4 else 0.0)
        wanted = next_depth(problem, lowest, found.scale)
        # A scale that lies well above the end of the mesh is measured well enough.
        if wanted >= lowest or found.scale > MARGIN / 4 * lowest:
            return replace(effort, lowest_scale=wanted)
        lowest = max(wanted, min(wanted * 3, lowest / 3), lowest / _STRIDE)


def first_depth(problem: Problem) -> float:
    gap = min(-problem.gap[0], problem.gap[1])
    lowest = min(SHALLOWEST * problem.span, gap / 8 or np.inf)
    return max(lowest, deepest_scale(problem.span))


def next_depth(problem: Problem, lowest: float, scale: float) -> float:
    """The depth that a run asks for, which had this lowest scale and found this one."""
    deepest, first = deepest_scale(problem.span), first_depth(problem)
    if min(-problem.gap[0], problem.gap[1]) >= 8 * first:
        return first
    if scale:
        return min(max(scale / MARGIN, deepest), first)
    if screening(problem, deepest, lowest) > _HOPELESS:
        return max(lowest / _STRIDE / 3, deepest)
    return lowest


def screening(problem: Problem, low: float, high: float) -> float:
    """The Kondo coupling 4 Gamma / (pi E), integrated over ln w between two scales.

    E is what it costs to change the charge of the atom, such as U / 2 at half filling.
    """
    steps = 2 * problem.half_filled_shift * np.linspace(0, 1, 2 * problem.orbitals)
    cost = max(np.abs(problem.levels[:, None] + steps).min(), 1e-3 * problem.interaction, low)
    omega = np.geomspace(low, high, 50)
    densities = [(b.density_at(omega) + b.density_at(-omega)).mean() / 2 for b in problem.baths]
    return float(4 * max(densities) * np.log(high / low) / cost)
