"""How good a state is for its bond dimension, and what another one would give.

The variance says how wrong a state is, but not for which operator. Near a Fermi momentum a weight
can be a thousand times as sensitive as elsewhere. So the state is solved once more with fewer
multiplets, and the change of each weight is scaled down to what the state itself still lacks.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.couplings import default_resolution
from tanspec._model.operator import Operator
from tanspec._runtime.linalg import inner
from tanspec._runtime.native import core
from tanspec._runtime.reporting import warn
from tanspec._runtime.resources import Resources, TooLargeError
from tanspec._states.dmrg import Run, search
from tanspec._states.engine import footprint, pack
from tanspec._states.solved import Solved
from tanspec._states.tangent import Tangent

_SHARE = 0.7  # of the multiplets
_SWEEPS = 2  # the first cuts the state, and the second lets its slow modes follow
_WHAT, _MEND = "the error estimate", "lower bond_dim, or pass estimate=False"

# A state is poor above either limit. The variance is per site, in squared local energies.
_POOR_WEIGHT, _POOR_VARIANCE = 2e-3, 1e-2
_DOUBTFUL_WEIGHT = 1e-4  # below, the variance is not worth the seventh of a run that it costs
_CUT = 1e-10  # a run that discards less was slow, but truncation did not hold it back
_USUAL_GAP = 5.0  # in default resolutions, over the sites: below that of any critical chain
_ROUNDING = 1e-13  # of the energy, per site
_SHARES = (0.5, 0.7)  # of the bond dimension, for the extrapolation
_MARGIN = 0.5  # of the extrapolated step, for the curvature that three points do not show


class Coarse:
    """A coarser copy of the state of a tangent space. It keeps no environments between calls."""

    def __init__(self, fine: Tangent, variance: float, resources: Resources) -> None:
        """`variance` is that of the state, in the core's units."""
        self._variance = variance
        self._factor: float | None = None
        engine, bond_dim = fine.engine, max(1, int(_SHARE * fine.bond_dim))
        size = footprint(engine.reduced, bond_dim)
        if not fine.budget(resources).fits(size.tangent_space + 2 * size.environments):
            fine.forget_plans()
        budget = fine.budget(resources)
        budget.require(3 * size.tensors + size.step, _WHAT, _MEND)
        scratch = budget.place(size.environments, _WHAT, _MEND)
        start = engine.unpack(pack(fine.bases.left))
        solver = engine.numeric.Dmrg(engine.hamiltonian, start, False, [], 0.0, scratch)
        settings = core.SweepSettings(
            bond_dim=bond_dim,
            expansion=0,
            cutoff=1e-14,
            mixing=0.0,
            noise=0.0,
            products=8,
            tolerance=1e-13,
            reduction=0.05,
            seed=0,
        )
        for _ in range(_SWEEPS):
            solver.sweep(settings)
        self._bases = solver.filled_bases(bond_dim, 0)

    def weight_shifts(
        self, fine: Tangent, operators: Sequence[Operator], resources: Resources
    ) -> NDArray[Any]:
        """The likely error of the matrix <op_i† op_j>, without its elastic part."""
        before = _weights(fine, operators)
        coarse = Tangent(fine.engine, self._bases, resources, fine)
        if self._factor is None:
            larger = max(sum(coarse.space.variance()), self._variance)
            self._factor = math.sqrt(self._variance / larger)
        return np.asarray(self._factor * (_weights(coarse, operators) - before))


def _weights(tangent: Tangent, operators: Sequence[Operator]) -> NDArray[Any]:
    projected = [tangent.project(operator).vectors for operator in operators]
    weights = np.zeros((len(operators),) * 2, complex)
    for component in sorted({key for vectors in projected for key in vectors}):
        present = [j for j, vectors in enumerate(projected) if component in vectors]
        rows = np.array([projected[j].pop(component) for j in present])
        weights[np.ix_(present, present)] += inner(rows, rows)
    return weights


def variance_of(solved: Solved, resources: Resources) -> float:
    solved.tangent(resources)  # within the budget
    return sum(solved.variances)


def warn_if_poor(solved: Solved, run: Run, resources: Resources) -> None:
    """`run` has found the state, or a larger copy of it."""
    reduced, weight = solved.engine.reduced, solved.summary.discarded_weight
    signs, is_poor = f"the discarded weight is {weight:.1e}", weight > _POOR_WEIGHT
    if weight > _DOUBTFUL_WEIGHT:
        with suppress(TooLargeError):
            variance = variance_of(solved, resources)
            signs += f" and the variance {variance:.2g}"
            is_poor |= variance > _POOR_VARIANCE * len(reduced.sites) * reduced.scale**2
    if is_poor:
        warn(
            f"the bond dimension {solved.summary.bond_dim} is far too small: {signs}, so the "
            "energy and all spectra are unreliable; raise bond_dim, or leave it out"
        )
    elif run.schedule.has_crept and run.schedule.rank >= run.problem.bond_dim and weight > _CUT:
        warn(
            f"the energy crept down for {run.schedule.sweeps} sweeps and may have stalled well "
            f"above the lowest one, as {signs}; raise bond_dim, or leave it out"
        )


def admixture(solved: Solved, gap: float) -> float:
    """The weight that the state may have in a level that lies unusually close, by a `gap`.

    Truncation spoils a state at high energies, unless leaving out a close level costs still less.
    Nor does DMRG ever take up a level whose coupling is fainter than what it discards. Without
    truncation, sweeps remove a close level so slowly that they may end before it is gone.
    """
    sites, scale = len(solved.model.sites), solved.engine.scale
    is_cut = max(solved.bond_dims, default=0) >= solved.summary.bond_dim
    if gap * sites > _USUAL_GAP * default_resolution(solved.model, scale):
        return 0.0
    if is_cut:
        return min(solved.summary.discarded_weight * scale / gap * max(sites, scale / gap), 1.0)
    return 0.0 if solved.summary.converged else min(sum(solved.variances) / gap**2, 1.0)


def extrapolated_energy(solved: Solved, resources: Resources) -> tuple[float, float]:
    """Near an eigenstate, the error of the energy is proportional to the variance."""
    summary = solved.summary
    if summary.is_excited:
        raise ValueError("an excited state cannot be found again alone, so it has no extrapolation")
    variance, reduced = variance_of(solved, resources), solved.engine.reduced
    rounding = _ROUNDING * len(reduced.sites) * reduced.scale
    if variance < rounding * reduced.scale:
        return summary.energy, rounding
    sizes = {round(share * summary.bond_dim) for share in _SHARES} - {0, summary.bond_dim}
    states = [
        search(solved.model, size, None, summary.seed, start=solved, resources=resources)
        for size in sorted(sizes)
    ]
    rises = np.array([state.summary.energy - summary.energy for state in states])
    growths = np.array([variance_of(state, resources) - variance for state in states])
    if len(rises) and abs(rises).min() < 10 * rounding:  # a smaller state is just as good
        return summary.energy, 20 * rounding
    if len(states) < len(_SHARES) or min(rises.min(), growths.min()) <= 0:
        raise ValueError(
            "the energy and the variance do not yet fall together as the bond dimension grows, "
            "so there is nothing to extrapolate; raise bond_dim"
        )
    step = variance * float(rises @ growths / (growths @ growths))
    spread = variance * float(np.ptp(rises / growths))
    return summary.energy - step, _MARGIN * step + spread + rounding
