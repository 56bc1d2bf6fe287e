"""Spin-charge separation in the half-filled Hubbard chain, by cluster perturbation theory."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import j0, j1

import tanspec as ts

U, LENGTHS = 4.0, np.array([8, 16, 32])

# The Bethe ansatz of Lieb and Wu: the gap, and the energies and momenta of a spinon and a holon.
x, step = np.arange(0.005, 40, 0.01)[:, None], 0.01
rapidity, angle = np.linspace(0, 8, 200), np.linspace(0, 2 * np.pi, 400)
spin, charge = step / (x * np.cosh(x * U / 4)), step / (x * (1 + np.exp(x * U / 2)))
gap = U - 4 + 8 * (charge * j1(x)).sum()
spinon = 2 * (spin * j1(x) * np.cos(x * rapidity)).sum(axis=0)
spinon_k = (spin * j0(x) * np.sin(x * rapidity)).sum(axis=0)
holon = U / 2 + 2 * np.cos(angle) + 4 * (charge * j1(x) * np.cos(x * np.sin(angle))).sum(axis=0)
holon_k = np.pi / 2 - angle - 2 * (charge * j0(x) * np.sin(x * np.sin(angle))).sum(axis=0)

gaps, near = [], np.linspace(0.3, 1.2, 901)
for length in LENGTHS.tolist():
    # The gap needs only the lowest poles, which converge long before a curve this sharp does.
    state = ts.ground_state(ts.models.hubbard(ts.Chain(length), U=U), bond_dim=100)
    lattice = ts.cpt.embed(ts.greens_matrix(state, steps=30, mu=U / 2), state)
    edge = -lattice.green(np.pi / 2, near + 0.002j).imag
    gaps.append(2 * near[np.argmax((edge[:-1] > edge[1:]) & (edge[:-1] > 0.1 * edge.max()))])
    print(f"{length} sites: gap {gaps[-1]:.3f}", flush=True)
print(f"extrapolated in 1 / length: {np.polyfit(1 / LENGTHS, gaps, 2)[-1]:.3f}; exact {gap:.4f}")

path = ts.momentum_path(lattice.lattice, ["Gamma", "Pi"], spacing=0.02)
ax = ts.plot.bands(lattice, path, np.linspace(-5, 5, 501), eta=0.15, vmax=0.8)
ax.plot(spinon_k, -gap / 2 - spinon, "--", color="tab:blue", linewidth=1, label="spinon")
folded = np.arccos(np.cos(holon_k))
ax.plot(folded, -holon, "--", color="tab:green", linewidth=1, label="holon")
ax.set_title(f"Hubbard chain, U = {U:g}, clusters of {length} sites")
ax.legend(loc="upper left")
plt.savefig(sys.argv[1] if sys.argv[1:] else "chain.png", dpi=100)
