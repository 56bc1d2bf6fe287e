"""The spinon continuum of KCuF3, whose copper ions form Heisenberg chains along c."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import tanspec as ts

J, SPACING = 33.5, 3.914  # meV and Å

chain = ts.lattices.tile(ts.lattices.UnitCell([[0, 0, SPACING]]), 48)
# Fixed sizes are much quicker here than refining each momentum to 1%.
state = ts.ground_state(ts.models.heisenberg(chain, J), bond_dim=32)
path = ts.neutron.path(chain, [0, 0.5, 1, 1.5], spacing=0.03)
result = ts.neutron.cross_section(state, path, g=2.0, ion="Cu2+", steps=40)

omega = np.linspace(0, 120, 241)
intensity = ts.neutron.broaden(result, omega, sigma=[(0, 5.0), (120, 3.5)])
ax = ts.plot.path_map(
    omega, intensity, positions=path.positions, ticks=path.ticks, label="I (1/meV)"
)
phase = path.momenta[:, 2] * SPACING
for edge in (np.abs(np.sin(phase)) / 2, np.abs(np.sin(phase / 2))):  # of two spinons
    ax.plot(path.positions, np.pi * J * edge, "--", color="tab:cyan")
ax.set(xlabel="q along the chain (r.l.u.)", ylabel="energy (meV)", title="KCuF$_3$")
plt.savefig(sys.argv[1] if sys.argv[1:] else "kcuf3.png", dpi=100)
