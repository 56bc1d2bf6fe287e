"""How A of the cylinder with tn depends on steps, bond_dim, sigma and depth."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from cylinder import OMEGA, POINTS, SIGMA, Cylinder
from matplotlib.axes import Axes
from study import Study

import tanspec as ts

study = Study(__doc__)
cylinder = Cylinder(study, "t-tn-U")
steps = cylinder.steps
cuts = {cylinder.paper // n: cylinder.cuts(cylinder.paper // n) for n in (8, 4, 2, 1)}
best = cuts[cylinder.paper]

warnings.simplefilter("ignore", ts.PhysicsWarning)  # most curves are poor on purpose


def shortened(green: ts.ModeGreensFunction, steps: int) -> ts.analysis.GreensFunction:
    parts = green.addition.after(steps), green.removal.after(steps)
    return ts.analysis.GreensFunction(*parts, mu=green.mu, eps=green.eps)


def as_in_the_paper(green: ts.analysis.GreensFunction) -> np.ndarray:
    return green.spectral_function(OMEGA, SIGMA, depth=2)


def compare(ax: Axes, title: str, curves: dict[str, np.ndarray], converges: bool = True) -> None:
    ts.plot.line_cuts(OMEGA, list(curves.values()), labels=list(curves), ylabel="A", ax=ax, lw=1)
    ax.set(title=title, ylim=(0, 0.5))  # sharp peaks are cut off, to show the continuum
    if converges:
        *rough, finest = curves.values()
        moved = [np.abs(curve - finest).sum() * (OMEGA[1] - OMEGA[0]) / 2 for curve in rough]
        study.report(f"{title}: misplaced weight with {', '.join(list(curves)[:-1])}", moved)


figure, axes = plt.subplot_mosaic("aaabbb;ccddee;fffggg", figsize=(11, 9), layout="constrained")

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
    # The estimate describes a plain Gaussian, so it is compared with one.
    *rough, finest = (g.spectral_function(OMEGA, SIGMA, 0) for g in greens.values())
    study.report(f"{name}: estimated errors", [g.estimated_error(SIGMA) for g in greens.values()])
    study.report(f"{name}: off the finest", np.abs(rough - finest).max(axis=1) / finest.max())

depths = {f"depth {n}": best["Γ"].spectral_function(OMEGA, SIGMA, n) for n in (0, 2, 10)}
sigmas = {f"σ = {s}": best["Γ"].spectral_function(OMEGA, s, 2) for s in (0.2, 0.5, 1.0)}
compare(axes["f"], f"depth at Γ, σ = {SIGMA}", depths, converges=False)
compare(axes["g"], "σ at Γ, depth 2", sigmas, converges=False)
study.save(figure, "convergence")
