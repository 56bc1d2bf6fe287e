"""The exchange of the spin-3/2 chain CsVCl3, from a measured map and by spin waves.

    python examples/materials/csvcl3.py CsVCl3_processed_data_Ei_102meV.txt [picture.png]

The data were taken at 20 K on the spectrometer HRC at J-PARC. Taro Nakajima published them under
the MIT licence, in the repository taro-nakajima/NMschool_2021_handson_HRC_day3 on GitHub.
"""

import sys

import numpy as np
from scipy.optimize import minimize_scalar

import tanspec as ts

SPIN, SPACING = 1.5, 3.0  # Å; only the form factor feels the spacing
SIGMA, SIGMA_L = 2.5, 0.04  # a guess of the resolution, in meV and in reciprocal lattice units

if len(sys.argv) < 2:
    sys.exit(__doc__)

# The crystal's cell holds two ions of the chain, so its momentum is pi L.
crystal = ts.lattices.UnitCell(np.diag([1, 1, 2 * SPACING]))
columns = ["L", "energy", "intensity", "error"]
data = ts.neutron.read(sys.argv[1], crystal, columns, fixed={"H": 0, "K": 0})

# This leaves out the elastic line, and a streak from the detectors.
L = data.q[:, 2] * SPACING / np.pi
data = data[(np.abs(L - 1) < 0.27) & (data.energy > 15) & (data.energy < 55)]

chain = ts.lattices.tile(ts.lattices.UnitCell([(0, 0, SPACING)]), np.inf)
fit = ts.neutron.fit(
    lambda J: ts.models.heisenberg(chain, J, SPIN),
    data,
    {"J": 20.0},
    SIGMA,
    sigma_q=SIGMA_L * np.pi / SPACING,
    background="energy",  # for the phonons
    ion="V2+",
    # Fixed sizes are much quicker than refining a gapless chain. Their error enters that of J.
    bond_dim=32,
    steps=40,
)


def spin_wave_misfit(J):
    """The chi² of magnons at 2 J S |sin k| with the weight |tan(k / 2)|, seen in the same way."""
    x = np.linspace(-4, 4, 161)[:, None]
    k = data.q[:, 2] * SPACING + np.pi * SIGMA_L * x
    weights = np.exp(-(x**2) / 2) * np.abs(np.tan(k / 2))
    weights *= ts.neutron.form_factor("V2+", k / SPACING) ** 2
    peaks = np.exp(-0.5 * ((data.energy - 2 * J * SPIN * np.abs(np.sin(k))) / SIGMA) ** 2)
    shapes = np.vstack(
        [(weights * peaks).sum(axis=0), np.unique(data.energy)[:, None] == data.energy]
    )
    return np.linalg.lstsq((shapes / data.error).T, data.intensity / data.error, rcond=None)[1][0]


spin_waves = minimize_scalar(spin_wave_misfit, bounds=(15, 40))
verdict = (
    f"J = {fit.values['J']:.2f} ± {fit.errors['J']:.2f} meV, at a reduced χ² of "
    f"{fit.reduced_chi2:.1f}; spin waves give {spin_waves.x:.1f} meV"
)
print(verdict)
axes = ts.plot.fit(fit)
for ax in axes:
    ax.set(xlabel="q along the chain (1/Å)", ylabel="energy (meV)")
figure = axes[0].figure
figure.suptitle(f"CsVCl$_3$: {verdict}")
figure.supxlabel("Data from HRC at J-PARC, published by Taro Nakajima", fontsize="small")
figure.savefig(sys.argv[2] if sys.argv[2:] else "csvcl3.png", dpi=90)
