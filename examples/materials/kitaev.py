"""A ferromagnetic Kitaev cylinder in a field across its plane, beside linear spin waves."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import tanspec as ts

K, B, SIGMA = -1.0, 8.0, 0.08  # meV, tesla, meV

lattice = ts.lattices.honeycomb(8, 3)
model = ts.models.kitaev(lattice, K, axes="octahedral")
ts.models.add_field(model, (0, 0, B))
# The field nearly polarises the spins, so that a small run of fixed size shows the magnons.
state = ts.ground_state(model, bond_dim=16)

# Along the allowed cut through M, to the centre of the next zone.
path = ts.neutron.path(lattice, ["Gamma", "M", (1, 0)], spacing=0.08)
result = ts.neutron.cross_section(state, path, steps=20)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), width_ratios=(1, 2), layout="constrained")
lattice.draw_zone(left).plot(*path.momenta.T, ".", color="C1")
omega = np.linspace(0, 2.5, 201)
intensity = ts.neutron.broaden(result, omega, SIGMA)
style = {"positions": path.positions, "ticks": path.ticks, "label": "I (1/meV)"}
ts.plot.path_map(omega, intensity, ax=right, **style)

# Magnons hop along the three bonds, and are made in pairs with phases that turn with the bond.
turns = np.exp(2j * np.pi * np.arange(3) / 3)
waves = np.exp(1j * path.momenta @ [turns.real, turns.imag])
hop, pair, twin = (K / 6 * waves @ phases for phases in (turns**0, turns, turns.conj()))
level, zero = 0 * hop + 2 * 0.0578838 * B - K / 2, 0 * hop
bogoliubov = [
    [level, hop, zero, pair],
    [hop.conj(), level, twin.conj(), zero],
    [zero, -twin, -level, -hop],
    [-pair.conj(), zero, -hop.conj(), -level],
]
bands = np.sort(np.linalg.eigvals(np.moveaxis(bogoliubov, -1, 0)).real)[:, 2:]
right.plot(path.positions, bands, "--", color="tab:cyan")
right.set(xlabel="q", ylabel="energy (meV)")
plt.savefig(sys.argv[1] if sys.argv[1:] else "kitaev.png", dpi=100)
