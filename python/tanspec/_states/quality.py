"""How good a state is for its bond dimension, and what a larger one would give."""

from contextlib import suppress

import numpy as np

from tanspec._mpo.energies import default_resolution
from tanspec._resources import Resources, TooLargeError
from tanspec._states.run import Run
from tanspec._states.search import search
from tanspec._states.solved import Solved
from tanspec._warnings import warn

# A state is poor above either limit. The variance is per site, in squared local energies.
_POOR_WEIGHT, _POOR_VARIANCE = 2e-3, 1e-2
_DOUBTFUL_WEIGHT = 1e-4  # below, the variance is not worth the seventh of a run that it costs
_CUT = 1e-10  # a run that discards less was slow, but truncation did not hold it back
_USUAL_GAP = 5.0  # in default resolutions, over the sites: below that of any critical chain
_ROUNDING = 1e-13  # of the energy, per site
_SHARES = (0.5, 0.7)  # of the bond dimension, for the extrapolation
_MARGIN = 0.5  # of the extrapolated step, for the curvature that three points do not show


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
    Nor does DMRG ever take up a level whose coupling is fainter than what it discards.
    """
    sites, scale = len(solved.model.sites), solved.engine.scale
    is_cut = max(solved.bond_dims, default=0) >= solved.summary.bond_dim
    if not is_cut or gap * sites > _USUAL_GAP * default_resolution(solved.model, scale):
        return 0.0
    return min(solved.summary.discarded_weight * scale / gap * max(sites, scale / gap), 1.0)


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
