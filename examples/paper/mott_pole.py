"""The dispersion xi_k of the self-energy's pole, in two Fourier conventions."""

from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
from cylinder import HOPPINGS, PATH, TICKS, Cylinder
from study import Study

import tanspec as ts

Wave = Callable[[float], np.ndarray]

study = Study(__doc__)
length = Cylinder(study, "t-U").lattice.length
x = np.arange(length)


def sine(k: float) -> np.ndarray:
    return np.sin(k * (x + 1)) * np.sqrt(2 / (length + 1))


def xi(cylinder: Cylinder, bond_dim: int, wave: Wave, momenta: np.ndarray) -> np.ndarray:
    """It is a ratio of low moments, which one Lanczos step gives."""
    values, mu = [], cylinder.mu
    for ky in (0, np.pi):
        added, removed = (cylinder.rings(bond_dim, name, ky, 1) for name in ("Cdag_up", "C_up"))
        for kx in momenta[momenta[:, 1] == ky, 0]:
            parts = added.at(coefficients=wave(kx)), removed.at(coefficients=wave(kx).conj())
            values.append(ts.analysis.GreensFunction(*parts, mu=mu, eps=0).xi)
    return np.array(values)


standing = np.array([(np.pi * m / (length + 1), ky) for ky in (0, np.pi) for m in x + 1])
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
for ax, name in zip(axes, HOPPINGS, strict=True):
    cylinder = Cylinder(study, name)
    for wave, momenta, colour in ((cylinder.plane, PATH, "C0"), (sine, standing, "C1")):
        for bond_dim in (cylinder.medium, cylinder.large):
            values = xi(cylinder, bond_dim, wave, momenta)
            fit = ts.analysis.fit_dispersion(momenta, values, third_neighbour=length > 3)
            study.report(
                f"{name}, {wave.__name__}, {bond_dim}: taus", [fit.tau, fit.tau2, fit.tau3]
            )
        even, odd = np.split(values, 2)
        study.report(f"{name}, {wave.__name__}: tau around the cylinder", np.mean(odd - even) / 4)
        ax.plot(
            momenta.sum(axis=1), values, "o", ms=4, color=colour, label=f"{wave.__name__} waves"
        )
        ax.plot(PATH.sum(axis=1), fit(PATH), color=colour, linewidth=0.8)
    ax.set(title=name, ylabel="ξ")
    ax.set_xticks(np.pi * np.arange(3), TICKS.values())
    ax.legend()
study.save(figure, "mott_pole")
