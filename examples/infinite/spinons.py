"""The spinon continuum of the infinite Heisenberg chain, against its exact edges."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm

import tanspec as ts

MOMENTA, BOND_DIM, SIGMA = 32, 48, 0.1

state = ts.ground_state(ts.models.heisenberg(ts.Chain(np.inf)), BOND_DIM)
print(f"energy per site {state.energy_per_site:.7f}; exact {0.25 - np.log(2):.7f}")

# These momenta leave out pi, where the exact curve is infinite.
k, omega = np.pi * (np.arange(MOMENTA) + 0.5) / MOMENTA, np.linspace(0, 3.6, 361)
spectra = ts.spectral_map(state, "Sz", k, steps=60, expand=BOND_DIM, t_max=2.5 / SIGMA)
intensity = spectra.broaden(omega, SIGMA)
errors = np.array([each.estimated_error(SIGMA) for each in spectra])
print(f"estimated errors: {np.median(errors):.2%} in the median, {errors.max():.1%} at worst")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
ts.plot.path_map(omega, intensity, positions=k / np.pi, ax=left, norm=PowerNorm(0.5, 0, 1.5))
line = np.linspace(0, np.pi, 200)
for edge in (np.pi / 2 * np.sin(line), np.pi * np.sin(line / 2)):
    left.plot(line / np.pi, edge, "--", color="tab:cyan", linewidth=1)
left.set(xlabel=r"$k / \pi$", ylabel=r"$\omega / J$")

cut = 3 * MOMENTA // 4
fine = np.arange(0.0005, 3.6, 0.001)
weights = 0.001 * ts.analysis.two_spinon_structure_factor(k[cut], fine)
two_spinons = ts.analysis.Poles(fine, weights).broaden(omega, SIGMA)
right.plot(omega, intensity[cut], label="tanspec")
right.plot(omega, two_spinons, "--", label="two spinons, exact")
right.set(xlabel=r"$\omega / J$", ylabel=r"$S(k, \omega)$", title=f"k = {k[cut] / np.pi:.2f} π")
right.legend()
plt.savefig(sys.argv[1] if sys.argv[1:] else "spinons.png", dpi=100)
