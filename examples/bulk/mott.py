"""The Mott transition on the Bethe lattice: python mott.py FOLDER [PICTURE].

The metal is followed to larger U and the insulator to smaller U, each from its last solution.
FOLDER keeps every point, so the script goes on where it was stopped. Energies are in units of the
half-bandwidth.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import tanspec as ts

BRANCHES = {
    "metal": [2.0, 2.4, 2.6, 2.7, 2.8],
    "insulator": [3.2, 2.8, 2.6, 2.5, 2.4, 2.35, 2.3],
}
# Next to a transition the error bars are large. With a named effort, that is only a warning.
SETTINGS = {"bond_dim": 20, "tolerance": 0.01, "max_iterations": 80}

folder = Path(sys.argv[1])
folder.mkdir(exist_ok=True)
omega = 0.02 * np.sinh(np.linspace(-6, 6, 1201))
found = {}
for branch, values in BRANCHES.items():
    last, found[branch] = branch, {}
    for U in values:
        if not (path := folder / f"{branch}-{U}.h5").exists():
            resources = ts.Resources(checkpoint=folder / "unfinished")
            ts.save(path, ts.impurity.dmft(omega, U, start=last, resources=resources, **SETTINGS))
        last = found[branch][U] = ts.load(path).solutions[0]
        print(
            f"from the {branch}: {last}, double occupancy {last.double_occupancy:.5f}", flush=True
        )

metals = [result for result in found["metal"].values() if result.is_metal]
line = np.polyfit([r.quasiparticle_weight for r in metals[-3:]], [r.U for r in metals[-3:]], 1)
stable = min(U for U, result in found["insulator"].items() if not result.is_metal)
unstable = max(U for U, result in found["insulator"].items() if result.is_metal)
print(f"U_c1 lies between {unstable} and {stable}; Z extrapolates to U_c2 = {line[1]:.3f}")

figure, (spectra, weights, pairs) = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
for branch, U in (("metal", 2.0), ("metal", 2.6), ("insulator", 2.6)):
    ts.plot.impurity(found[branch][U], ax=spectra, label=f"{branch}, U = {U}")
spectra.set(xlim=(-3, 3), ylim=(0, 0.85))
for (branch, results), marker in zip(found.items(), "os", strict=True):
    style = {"marker": marker, "fillstyle": "none", "label": f"from the {branch}"}
    for ax, name in ((weights, "quasiparticle_weight"), (pairs, "double_occupancy")):
        values = [getattr(result, name) for result in results.values()]
        errors = [getattr(result.errors, name) for result in results.values()]
        ax.errorbar(list(results), values, errors, linestyle="none", **style)
weights.plot(np.polyval(line, [0, 0.12]), [0, 0.12], "k:", linewidth=1)
for ax, label, top in ((weights, "Z", 0.3), (pairs, "double occupancy", 0.1)):
    ax.axvspan((stable + unstable) / 2, line[1], color="0.92", label="both exist")
    ax.set(xlabel="U", ylabel=label, xlim=(1.9, 3.3), ylim=(-0.02 * top, top))
    ax.legend()
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "mott.png", dpi=110)
