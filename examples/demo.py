"""The dynamical structure factor of a Heisenberg chain at k = pi."""

import matplotlib.pyplot as plt
import numpy as np

import tanspec as ts

state = ts.ground_state(ts.models.heisenberg(ts.Chain(32)))
print(f"Heisenberg chain of 32 sites: E = {state.energy:.6f}, variance {state.variance:.1e}")

spectrum = ts.spectrum(state, "Sz", k=np.pi)
print(f"At the width {spectrum.resolution:g}, the error is {spectrum.estimated_error():.1%}.")
print(f"{'frequency':>10} {'weight':>8}")
for pole in np.flatnonzero(spectrum.weights > 0.02):
    print(f"{spectrum.frequencies[pole]:10.3f} {spectrum.weights[pole]:8.3f}")

omega = np.linspace(-0.3, 3.5, 500)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
ts.plot.poles(spectrum, ax=left)
left.set(yscale="log", xlim=(-0.3, 3.5), ylim=(1e-4, 1))
ts.plot.line_cuts(omega, spectrum.broaden(omega), ylabel=r"$S(\pi, \omega)$", ax=right)
figure.savefig("demo.png", dpi=150)
print("The plot is in demo.png.")
