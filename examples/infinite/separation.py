"""Spin-charge separation in the infinite doped Hubbard chain, against the Bethe ansatz."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq
from scipy.special import digamma

import tanspec as ts

U, FILLING = 8.0, 2 / 3
MOMENTA, BOND_DIM, EXPAND, SIGMA = 30, 96, 32, 0.15


def lieb_wu(edge):
    """The rapidities within ±edge, their shares of the filling, their dressed energies, and mu."""
    q, steps = (edge * each for each in np.polynomial.legendre.leggauss(100))
    q, steps = np.r_[-edge, q, edge], np.r_[0, steps, 0]
    # Without a field, the spins can be integrated out, which leaves this kernel.
    z = 1j * np.subtract.outer(np.sin(q), np.sin(q)) / U
    kernel = (digamma(1 + z) - digamma(0.5 + z)).real / (np.pi * U) * steps
    one = np.eye(len(q))
    density = np.linalg.solve(one - np.cos(q)[:, None] * kernel, np.full(len(q), 0.5 / np.pi))
    band, charge = np.linalg.solve(one - kernel * np.cos(q), np.c_[-2 * np.cos(q), one.sum(0)]).T
    mu = band[-1] / charge[-1]  # a holon at the edge costs nothing
    return q, steps, density, band - mu * charge, mu


def filling(edge):
    _, steps, density, *_ = lieb_wu(edge)
    return steps @ density


q, steps, density, holon, mu = lieb_wu(brentq(lambda edge: filling(edge) - FILLING, 0.01, np.pi))
energy, fermi = -2 * np.cos(q) @ (steps * density), np.pi * FILLING / 2
# A hole is a spinon and a holon. Along each line, one of the two rests at its Fermi point.
holon_k = 2 * np.pi * cumulative_trapezoid(density, q, initial=0) - fermi
angles = 2 * np.pi / U * np.subtract.outer(np.linspace(0, 2 * U, 200), np.sin(q))
spinon = 1 / (U * np.cosh(angles)) @ (steps * np.cos(q) * holon)
spinon_k = np.arctan(np.sinh(angles)) @ (steps * density)

state = ts.ground_state(ts.models.hubbard(ts.Chain(np.inf), U=U), BOND_DIM, {"N": FILLING})
print(f"energy per site {state.energy_per_site:.6f}; exact {energy:.6f}")

k, omega = np.pi * (np.arange(MOMENTA) + 0.5) / MOMENTA, np.linspace(-4, 0.6, 231)
removal = ts.spectral_map(state, "C_up", k, steps=70, expand=EXPAND, t_max=2 / SIGMA)
binding = -mu - omega
intensity = removal.broaden(binding, SIGMA)
error = removal.error_band(binding, SIGMA).max() / intensity.max()
print(f"the estimated error is {error:.1%} of the highest peak")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
ts.plot.path_map(omega, intensity, positions=k / np.pi, ax=left, norm=PowerNorm(0.4, 0, 1))
left.plot(spinon_k / np.pi, spinon, "--", color="tab:cyan", linewidth=1, label="spinon")
left.plot(abs(holon_k) / np.pi, holon, "--", color="tab:green", linewidth=1, label="holon")
left.set(xlabel=r"$k / \pi$", ylabel=r"$\omega - \mu$")
left.legend(loc="lower right")

cut = MOMENTA // 8
lines = np.interp(k[cut], spinon_k, spinon), *np.interp([-k[cut], k[cut]], holon_k, holon)
right.plot(omega, intensity[cut])
for line, colour in zip(lines, ("tab:cyan", "tab:green", "tab:green"), strict=True):
    right.axvline(line, linestyle="--", color=colour, linewidth=1)
right.set(xlabel=r"$\omega - \mu$", ylabel=r"$A(k, \omega)$", title=f"k = {k[cut] / np.pi:.2f} π")
plt.savefig(sys.argv[1] if sys.argv[1:] else "separation.png", dpi=100)
