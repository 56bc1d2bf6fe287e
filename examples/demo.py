"""The dynamical structure factor of a Heisenberg chain at k = pi."""

import matplotlib.pyplot as plt
import numpy as np

import tanspec as ts

state = ts.ground_state(ts.models.heisenberg(ts.Chain(32)), bond_dim=24)
print(f"Heisenberg chain of 32 sites: E = {state.energy:.9f}, variance {state.variance:.1e}")

spectrum = ts.spectrum(state, "Sz", k=np.pi, steps=60, expand=48, errors=True)
print(f"{'frequency':>10} {'weight':>10} {'delta':>9} {'residual':>9}")
for pole in np.flatnonzero(spectrum.weights > 0.02):
    print(
        f"{spectrum.frequencies[pole]:10.6f} {spectrum.weights[pole]:10.6f} "
        f"{spectrum.errors[pole]:9.1e} {spectrum.residuals[pole]:9.1e}"
    )

omega = np.linspace(-0.3, 3.5, 500)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
ts.plot.poles(spectrum, ax=left)
left.set(yscale="log", xlim=(-0.3, 3.5), ylim=(1e-4, 1))
ts.plot.line_cuts(
    omega, spectrum.broaden(omega, sigma=0.1, depth=0), ylabel=r"$S(\pi, \omega)$", ax=right
)
figure.savefig("demo.png", dpi=150)
print("The plot is in demo.png.")
