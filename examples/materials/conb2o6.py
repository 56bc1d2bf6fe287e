"""The E8 particles of CoNb2O6: a critical Ising chain in the weak field of its neighbours."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import tanspec as ts

J, G, SPACING, LENGTH = 1.94, 3.0, 2.52, 64  # meV, the g factor, Å, sites
MASSES = np.array([1, 1.618, 1.989, 2.405])
BOHR_MAGNETON = 0.0578838  # meV/T

# The chain lies along y and the Ising axis along z. The pure chain is critical at g mu_B B = J/2.
chain = ts.lattices.tile(ts.lattices.UnitCell([[0, SPACING, 0]]), LENGTH)
model = ts.Model(chain, ts.sites.Spin(0.5))
ts.models.add_exchange(model, (0, 0, -J))
ts.models.add_field(model, (J / 2 / (G * BOHR_MAGNETON), 0, 0.12), G)
for end in (0, LENGTH - 1):  # the mean field of the missing neighbours prevents edge states
    model.add(0.4 * J, ("Sz", end))
state = ts.ground_state(model)

# Moments that fade towards the ends excite only the longest standing wave of each particle.
window = np.sqrt(2) * np.sin(np.pi * (np.arange(LENGTH) + 0.5) / LENGTH)
g = G * window[:, None, None] * np.eye(3)
result = ts.neutron.cross_section(state, [(0.8, 0, 0)], g, "Co2+", resolution=0.018, window=(0, 1))

omega = np.linspace(0, 1, 1001)
intensity = ts.neutron.broaden(result, omega)[0]
masses = omega[intensity.argmax()] * MASSES
peaks = np.array([omega[(intensity * (abs(omega - m) < 0.04)).argmax()] for m in masses])
print(f"m1 = {peaks[0]:.3f} meV; the peaks over m1:", (peaks / peaks[0]).round(3))

ax = ts.plot.line_cuts(omega, intensity, ylabel="I (1/meV)")
for number, mass in enumerate(masses, 1):
    ax.axvline(mass, color="0.5", linestyle=":")
    ax.text(mass, 0.95, f" $m_{number}$", transform=ax.get_xaxis_transform())
ax.set(xlabel="energy (meV)", title="CoNb$_2$O$_6$")
plt.savefig(sys.argv[1] if sys.argv[1:] else "conb2o6.png", dpi=100)
