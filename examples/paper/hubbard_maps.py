"""A and -Im Sigma of the Hubbard cylinder, with and without density-assisted hopping."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from cylinder import HOPPINGS, OMEGA, ON_PATH, PATH, SIGMA, TICKS, Cylinder, U
from scipy.signal import find_peaks
from study import Study

import tanspec as ts

VISIBLE = 0.01  # the least weight of a pole

warnings.filterwarnings("ignore", ".*poles of the self-energy too sharp")  # they are drawn


def gap(path: list[ts.analysis.GreensFunction]) -> float:
    """Between the innermost poles that can be seen."""
    visible = np.concatenate([g.poles.frequencies[g.poles.weights > VISIBLE] for g in path])
    return visible[visible > 0].min() - visible[visible < 0].max()


study = Study(__doc__)
greens = {}
for name in HOPPINGS:
    cylinder = Cylinder(study, name)
    greens[name], errors = cylinder.along_path(cylinder.paper)
    study.report(f"{name}: estimated errors at Γ, X and Π", errors[list(ON_PATH.values())])
    study.report(f"{name}: median and largest on the path", [np.median(errors), errors.max()])
    study.report(f"{name}: gap from DMRG", np.ptp(cylinder.edges(cylinder.medium)))
    study.report(f"{name}: gap between the peaks", gap(greens[name]))

# For each scheme: A [k, omega], Sigma [k, omega], and the poles of Sigma that the grid misses.
schemes = {
    name: (
        np.array([g.spectral_function(OMEGA, SIGMA, depth=2) for g in path]),
        np.array([g.self_energy(OMEGA, SIGMA, depth=2) for g in path]),
        [g.sharp_self_energy_poles(OMEGA, SIGMA, depth=2) for g in path],
    )
    for name, path in greens.items()
}
corrections = [
    ts.analysis.hopping_correction(g, OMEGA, sigma=SIGMA, depth=2, k=k, U=U, tn=0.68)
    for g, k in zip(greens["t-U"], PATH, strict=True)
]
schemes["t-U-δΣ"] = (
    np.array([correction.spectral_function for correction in corrections]),
    np.array([correction.self_energy for correction in corrections]),
    schemes["t-U"][2],  # the correction changes only their weights
)

cuts = {
    name: {point: spectral[index] for point, index in ON_PATH.items()}
    for name, (spectral, _, _) in schemes.items()
}

figure, axes = plt.subplots(3, 3, figsize=(11, 9), height_ratios=(3, 3, 2), layout="constrained")
for (top, middle), (name, (spectral, self_energy, poles)) in zip(
    axes[:2].T, schemes.items(), strict=True
):
    ts.plot.path_map(OMEGA, spectral, ticks=TICKS, label="A", vmax=0.4, ax=top)
    ts.plot.path_map(OMEGA, self_energy, ticks=TICKS, poles=poles, vmax=20, ax=middle)
    top.set(title=name, xlabel="")
    middle.set(xlabel="")
for ax, point in zip(axes[2], ON_PATH, strict=True):
    curves = [cut[point] for cut in cuts.values()]
    ts.plot.line_cuts(OMEGA, curves, labels=list(cuts), ylabel=f"A at {point}", ax=ax)
study.save(figure, "hubbard_maps")

fit = ts.analysis.fit_dispersion(PATH, [g.xi for g in greens["t-U"]], third_neighbour=study.is_full)
study.report("t-U: taus from the map", [fit.tau, fit.tau2, fit.tau3])

# c† creates a hole, so holes lie at omega > 0. Their band runs from X to Π, and that of the
# particles from X to Γ.
for name, cut in cuts.items():
    for kind, side, end in (("particles", OMEGA < 0, "Γ"), ("holes", OMEGA > 0, "Π")):
        near, far = (cut[point] * side for point in ("X", end))
        study.report(
            f"{name}: bandwidth of {kind}", abs(OMEGA[far.argmax()] - OMEGA[near.argmax()])
        )
        peaks, found = find_peaks(far, prominence=0.01, width=0)
        inner, main = np.abs(OMEGA[peaks]).argmin(), far[peaks].argmax()
        widths = found["widths"][[inner, main]] * (OMEGA[1] - OMEGA[0])
        study.report(f"{name}: widths of the inner and the main peak of {kind}", widths)
