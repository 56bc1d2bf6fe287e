"""Photoemission of a doped Hubbard chain, without and with an attraction between neighbours."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm

import tanspec as ts

U, LENGTH, ELECTRONS, SIGMA = 8.0, 32, 28, 0.2

omega, places = np.linspace(-4.5, 0.8, 266), np.arange(1, LENGTH + 1)
k = np.pi * places / (LENGTH + 1)
waves = np.sqrt(2 / (LENGTH + 1)) * np.sin(np.outer(k, places))  # they stand between the ends

_, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, V in zip(axes, (0.0, -1.0), strict=True):
    model = ts.models.hubbard(ts.Chain(LENGTH), U=U, V=V)
    state = ts.ground_state(model, bond_dim=120, sector={"N": ELECTRONS})
    # One fixed run for all sites serves every momentum, which is far cheaper than refining each.
    matrix = ts.spectral_matrix(state, "C_up", steps=45)
    removal = [matrix.at(coefficients=wave) for wave in waves]
    binding = matrix.frequencies[0] - omega
    intensity = np.array([each.broaden(binding, SIGMA) for each in removal])
    error = max(each.error_band(binding, SIGMA).max() for each in removal) / intensity.max()
    print(f"V = {V:g}: the estimated error is {error:.1%} of the highest peak", flush=True)

    colours = PowerNorm(0.5, 0, 1.2)
    ts.plot.path_map(omega, intensity, positions=k / np.pi, label="A", ax=ax, norm=colours)
    ax.set(title=f"U = {U:g}, V = {V:g}", xlabel=r"$k / \pi$", ylabel=r"$\omega - E_F$")
plt.savefig(sys.argv[1] if sys.argv[1:] else "arpes.png", dpi=100)
