"""How A of the cylinder with tn depends on steps, bond_dim, sigma and depth."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from cylinder import OMEGA, ON_PATH, POINTS, Cylinder
from matplotlib.axes import Axes
from study import Study

import tanspec as ts

study = Study(__doc__)
cylinder = Cylinder(study, "t-tn-U")
medium, steps = cylinder.medium, cylinder.steps
path = cylinder.along_path(medium, steps)


def shortened(green: ts.ModeGreensFunction, steps: int) -> ts.analysis.GreensFunction:
    parts = green.addition.after(steps), green.removal.after(steps)
    return ts.analysis.GreensFunction(*parts, mu=green.mu, eps=green.eps)


def compare(ax: Axes, title: str, curves: dict[str, np.ndarray], converges: bool = True) -> None:
    ts.plot.line_cuts(OMEGA, list(curves.values()), labels=list(curves), ylabel="A", ax=ax, lw=1)
    ax.set(title=title, ylim=(0, 0.5))  # sharp peaks are cut off, to show the continuum
    if converges:
        *rough, best = curves.values()
        moved = [np.abs(curve - best).sum() * (OMEGA[1] - OMEGA[0]) / 2 for curve in rough]
        study.report(f"{title}: misplaced weight with {', '.join(list(curves)[:-1])}", moved)


figure, axes = plt.subplot_mosaic("aaabbb;ccddee;fffggg", figsize=(11, 9), layout="constrained")

most = steps + steps // 5
for panel, name, k in (("a", "(9π/10, π/2)", (0.9 * np.pi, np.pi / 2)), ("b", "Γ", POINTS["Γ"])):
    green = cylinder.at(k, medium, most)
    counts = (most // 4, most // 2, steps, most)
    compare(
        axes[panel],
        f"steps at {name}",
        {f"{n} steps": shortened(green, n).spectral_function(OMEGA) for n in counts},
    )

for panel, (name, k) in zip("cde", POINTS.items(), strict=True):
    greens = {dim: cylinder.at(k, dim, steps) for dim in (medium // 4, medium // 2)}
    greens[medium] = path[ON_PATH[name]]
    if name == "X":
        greens[cylinder.large] = cylinder.at(k, cylinder.large, steps)
    compare(
        axes[panel],
        f"multiplets at {name}",
        {str(dim): g.spectral_function(OMEGA) for dim, g in greens.items()},
    )

green = cylinder.at(POINTS["X"], cylinder.large, steps)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", ts.PhysicsWarning)  # too sharp on purpose
    depths = {f"depth {n}": green.spectral_function(OMEGA, 0.5, n) for n in (0, 2, 10)}
    sigmas = {f"σ = {s}": green.spectral_function(OMEGA, s, 2) for s in (0.2, 0.5, 1.0)}
compare(axes["f"], "depth at X, σ = 0.5", depths, converges=False)
compare(axes["g"], "σ at X, depth 2", sigmas, converges=False)
study.save(figure, "convergence")
