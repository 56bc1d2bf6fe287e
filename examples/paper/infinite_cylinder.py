"""A, -Im Sigma and the dispersion of the Mott pole on the infinite Hubbard cylinder of width 4."""

import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from cylinder import HOPPINGS, OMEGA, SIGMA, U
from study import Study

import tanspec as ts

warnings.filterwarnings("ignore", ".*has an estimated error")  # it is reported

study = Study(__doc__)
WIDTH, SIZES, STEPS, POINTS = (4, (125, 250, 500), 40, 9) if study.is_full else (2, (12, 24), 6, 3)
# From Γ to X along ky = 0, and on to Π along ky = π.
PATH = np.array([(kx, ky) for ky in (0, np.pi) for kx in np.linspace(0, np.pi, POINTS)])
TICKS = {0: "Γ", POINTS - 0.5: "X", 2 * POINTS - 1: "Π"}
RESOURCES = ts.Resources(checkpoint=study.folder / "checkpoints", checkpoint_seconds=600)

figure, axes = plt.subplots(3, 2, figsize=(9, 9), height_ratios=(3, 3, 2), layout="constrained")
for (top, middle, bottom), (name, (t, tn)) in zip(axes.T, HOPPINGS.items(), strict=True):
    model = ts.models.hubbard(ts.Cylinder(np.inf, WIDTH), t=t, tn=tn, U=U)
    state, mu, curves = None, "mid_gap", []
    for size in SIZES:
        search = partial(state.grown, size) if state else partial(ts.ground_state, model, size)
        state = study.result(f"infinite-{name}-state-{size}", partial(search, resources=RESOURCES))
        study.report(f"infinite {name}, {size}: energy per site", state.energy_per_site)
        # xi is a ratio of low moments, which one Lanczos step gives. The gap is sought only once.
        steps = STEPS if size in SIZES[-2:] else 1
        options = {"precision": "single", "images": True, "resources": RESOURCES}
        solve = partial(ts.greens_map, state, PATH, steps, mu, **options)
        bands = study.result(f"infinite-{name}-map-{size}-{steps}", solve)
        mu = bands[0].mu
        if steps == STEPS:
            curves.append(bands.spectral_function(OMEGA, SIGMA))
        fit = ts.analysis.fit_dispersion(PATH, bands.xi, third_neighbour=study.is_full)
        study.report(f"infinite {name}, {size}: taus", [fit.tau, fit.tau2, fit.tau3])
    errors = [green.estimated_error(SIGMA) for green in bands]
    moved = np.ptp(curves, axis=0).max(axis=1) / curves[-1].max(axis=1)
    study.report(f"infinite {name}: the curves move by", np.percentile(moved, [0, 50, 100]))
    study.report(
        f"infinite {name}: least, median and largest error", np.percentile(errors, [0, 50, 100])
    )

    spectral, self_energy = curves[-1], bands.self_energy(OMEGA, SIGMA)
    ts.plot.path_map(OMEGA, spectral, ticks=TICKS, label="A", vmax=0.4, ax=top)
    ts.plot.path_map(OMEGA, self_energy, ticks=TICKS, label="−Im Σ", vmax=20, ax=middle)
    top.set(title=name, xlabel="")
    middle.set(xlabel="")
    bottom.plot(bands.xi, "o", ms=4)
    bottom.plot(fit(PATH), color="C0", linewidth=0.8)
    bottom.set(ylabel="ξ", xlim=top.get_xlim())
    bottom.set_xticks(list(TICKS), TICKS.values())
study.save(figure, "infinite_cylinder")
