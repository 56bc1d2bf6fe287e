"""How A of the cylinder with tn depends on steps, bond_dim, sigma and depth."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from cylinder import OMEGA, ON_PATH, POINTS, SIGMA, TICKS, Cylinder
from matplotlib.axes import Axes
from study import Study

import tanspec as ts

study = Study(__doc__)
cylinder = Cylinder(study, "t-tn-U")
steps = cylinder.steps
cuts = {cylinder.paper // n: cylinder.cuts(cylinder.paper // n) for n in (8, 4, 2, 1)}
best = cuts[cylinder.paper]
cylinder.mu = best["Γ"].mu  # which spares three searches for ground states

warnings.simplefilter("ignore", ts.PhysicsWarning)  # most curves are poor on purpose


def shortened(green: ts.ModeGreensFunction, steps: int) -> ts.analysis.GreensFunction:
    parts = green.addition.after(steps), green.removal.after(steps)
    return ts.analysis.GreensFunction(*parts, mu=green.mu, eps=green.eps)


def as_in_the_paper(green: ts.analysis.GreensFunction) -> np.ndarray:
    return green.spectral_function(OMEGA, SIGMA, depth=2)


def distance(rough: ts.analysis.GreensFunction, fine: ts.analysis.GreensFunction) -> float:
    """As a share of the highest peak. The estimate describes a plain Gaussian, so this uses one."""
    one, other = (green.spectral_function(OMEGA, SIGMA, 0) for green in (rough, fine))
    return np.abs(one - other).max() / other.max()


def compare(ax: Axes, title: str, curves: dict[str, np.ndarray], converges: bool = True) -> None:
    ts.plot.line_cuts(OMEGA, list(curves.values()), labels=list(curves), ylabel="A", ax=ax, lw=1)
    ax.set(title=title, ylim=(0, 0.5))  # sharp peaks are cut off, to show the continuum
    if converges:
        *rough, finest = curves.values()
        moved = [np.abs(curve - finest).sum() * (OMEGA[1] - OMEGA[0]) / 2 for curve in rough]
        study.report(f"{title}: misplaced weight with {', '.join(list(curves)[:-1])}", moved)


figure, axes = plt.subplot_mosaic(
    "aaabbb;ccddee;fffggg;hhhhhh", figsize=(11, 12), layout="constrained"
)

for panel, name in zip("ab", "ΓX", strict=True):
    counts = (steps * tenths // 10 for tenths in (3, 6, 8, 10))
    compare(
        axes[panel],
        f"steps at {name}",
        {f"{n} steps": as_in_the_paper(shortened(best[name], n)) for n in counts},
    )

for panel, name in zip("cde", POINTS, strict=True):
    greens = {dim: cut[name] for dim, cut in cuts.items()}
    compare(
        axes[panel],
        f"multiplets at {name}",
        {str(dim): as_in_the_paper(g) for dim, g in greens.items()},
    )
    *rough, finest = greens.values()
    study.report(f"{name}: estimated errors", [g.estimated_error(SIGMA) for g in greens.values()])
    study.report(f"{name}: off the finest", [distance(green, finest) for green in rough])

depths = {f"depth {n}": best["Γ"].spectral_function(OMEGA, SIGMA, n) for n in (0, 2, 10)}
sigmas = {f"σ = {s}": best["Γ"].spectral_function(OMEGA, s, 2) for s in (0.2, 0.5, 1.0)}
compare(axes["f"], f"depth at Γ, σ = {SIGMA}", depths, converges=False)
compare(axes["g"], "σ at Γ, depth 2", sigmas, converges=False)

half, whole = cylinder.paper // 2, cylinder.paper
(rough, rough_errors), (fine, errors) = (cylinder.along_path(dim) for dim in (half, whole))
shares = {
    f"estimated error at {half}": rough_errors,
    f"estimated error at {whole}": errors,
    f"change from {half} to {whole}": np.array(list(map(distance, rough, fine))),
}
for label, share in shares.items():
    axes["h"].plot(100 * share, ".-", lw=1, label=label)
    study.report(f"map: {label}", share)
axes["h"].set(title="multiplets in the map", ylabel="% of the highest peak", ylim=(0, None))
axes["h"].set_xticks(list(TICKS), list(TICKS.values()))
axes["h"].legend()
study.report(
    "map: off the runs on one momentum",
    [distance(fine[index], best[point]) for point, index in ON_PATH.items()],
)
study.save(figure, "convergence")
