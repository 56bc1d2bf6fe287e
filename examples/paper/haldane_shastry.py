"""S_pi(w) of the Haldane-Shastry ring against its exact poles, with delta as error bars."""

import matplotlib.pyplot as plt
import numpy as np
from study import Study

import tanspec as ts

study = Study(__doc__)
length, bond_dims = (40, (64, 128, 256, 700)) if study.is_full else (16, (8, 12, 24))
STEPS = 30
model = ts.models.haldane_shastry(ts.Chain(length, periodic=True))
exact = ts.analysis.haldane_shastry_poles(length, np.pi)


def solve(bond_dim: int) -> ts.Spectrum:
    state = study.result(
        f"ring-state-{bond_dim}",
        lambda: ts.ground_state(model, bond_dim, {"S": 0}, order=range(length), average=False),
    )
    return ts.spectrum(state, "Sz", k=np.pi, steps=STEPS, errors=len(exact.weights))


spectra = [study.result(f"ring-{dim}", lambda dim=dim: solve(dim)) for dim in bond_dims]


def partners(spectrum: ts.Spectrum) -> np.ndarray:
    """The heaviest poles, as many as there are exact ones, in ascending order."""
    return np.sort(np.argsort(spectrum.weights)[-len(exact.weights) :])


best, own = spectra[-1], partners(spectra[-1])
study.report("exact frequencies", exact.frequencies)
study.report("errors of the frequencies", best.frequencies[own] - exact.frequencies)
study.report("relative errors of the weights", best.weights[own] / exact.weights - 1)
study.report("delta", best.errors[own])
study.report("Ritz residuals", best.residuals[own])

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
left.plot(exact.frequencies, exact.weights, "o", mfc="none", ms=9, color="k", label="exact")
ts.plot.poles(best, ax=left, label=f"{bond_dims[-1]} multiplets")
left.set(yscale="log", xlim=(0, 1.2 * exact.frequencies[-1]), ylim=(1e-3, 2))

deltas = np.array([spectrum.errors[partners(spectrum)] for spectrum in spectra])
study.report("delta of the lowest pole, by bond dimension", deltas[:, 0])
for pole in range(4):
    middle.loglog(bond_dims, deltas[:, pole], "o-", label=f"pole {pole + 1}")
middle.set(xlabel="multiplets", ylabel="δ")
middle.set_xticks(bond_dims, map(str, bond_dims))
middle.set_xticks([], minor=True)
middle.legend()

ts.plot.convergence_with_steps([best.after(n) for n in range(best.steps + 1)], ax=right)
right.hlines(exact.frequencies, 0, STEPS, "0.7", linewidth=0.6, zorder=0)
right.set(ylim=(0, 1.3 * exact.frequencies[-1]))
study.save(figure, "haldane_shastry")
