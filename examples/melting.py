"""The spinon continuum of the Heisenberg chain melts as the temperature rises."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import tanspec as ts

SIGMA = 0.3

model = ts.models.heisenberg(ts.Chain(20))
# Fixed sizes keep this quick, and each map prints its error.
states = ts.thermal_state(model, [0.15, 0.6, 3.0], bond_dim=20)
momenta = np.linspace(0, np.pi, 11)
omega = np.linspace(-3.5, 4, 151)

figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), sharey=True, layout="constrained")
for state, ax in zip(states, axes, strict=True):
    result = ts.spectral_map(state, "Sz", momenta, steps=35, expand=32)
    print(f"T = {state.temperature}: S = {state.entropy:.4f}, error", result.estimated_error(SIGMA))
    values = result.broaden(omega, SIGMA)
    ticks = {0: "0", np.pi / 2: "π/2", np.pi: "π"}
    ts.plot.path_map(omega, values, positions=momenta, ticks=ticks, label="S(k, ω)", ax=ax)
    k = np.linspace(0, np.pi, 100)
    for edge in (np.sin(k) / 2, np.sin(k / 2)):  # of two spinons, at zero temperature
        ax.plot(k, np.pi * edge, "--", color="tab:cyan")
    ax.set_title(f"T = {state.temperature} J")
plt.savefig(sys.argv[1] if sys.argv[1:] else "melting.png", dpi=90)
