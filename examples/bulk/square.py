"""The hole-doped square lattice from clusters of 6 x 4 sites: python square.py FILE [PICTURE].

FILE keeps the cluster's Green's matrix, which takes nearly all the time.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import tanspec as ts

ELECTRONS, ETA = 22, 0.4

cluster = ts.lattices.tile(ts.lattices.UnitCell(np.eye(2)), [6, 4])
model = ts.models.hubbard(cluster, U=8, tp=-0.3)
if not (path := Path(sys.argv[1])).exists():
    # An accuracy of 1% is out of reach here, so this is one run of a fixed size.
    state = ts.ground_state(model, 300, {"N": ELECTRONS, "S": 0}, average=False)
    print(state, f"discarded weight {state.discarded_weight:.1e}", flush=True)
    limit = ts.Resources(memory="8 GB")
    green = ts.greens_matrix(state, steps=40, mu=0.0, precision="single", resources=limit)
    ts.save(path, green)
green = ts.load(path).matrices[0]
lattice = ts.cpt.embed(green, model, filling=ELECTRONS / len(cluster))
print(lattice, f"filling {lattice.filling():.3f}", green.estimated_error(ETA))

omega = np.linspace(-7, 11, 241)
figure, (bands, surface, density) = plt.subplots(
    1, 3, figsize=(13, 3.8), layout="constrained", width_ratios=[1.4, 1, 0.8]
)
path = ts.momentum_path(cluster, ["Gamma", "X", "M", "Gamma"], spacing=0.06)
ts.plot.bands(lattice, path, omega, ETA, ax=bands).axhline(0, color="0.4", linewidth=0.5)
ts.plot.fermi_surface(lattice, ETA, ax=surface)
ts.plot.line_cuts(
    omega, lattice.density_of_states(omega, ETA), ylabel="density of states", ax=density
)
density.axvline(0, color="0.4", linewidth=0.5)
figure.savefig(sys.argv[2] if sys.argv[2:] else "square.png", dpi=110)
