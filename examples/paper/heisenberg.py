"""S_pi(w) and S_pi(t) of the Heisenberg chain, against two spinons, DMRG and time evolution."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from study import Study

import tanspec as ts

REFERENCE = Path(__file__).parents[2] / "tests" / "reference" / "heisenberg_time.json"
SITES = 64  # those of the reference

study = Study(__doc__)
other_sites, bond_dim, steps = (128, 512, 100) if study.is_full else (32, 24, 30)
small_dim, expand, t_max = (32, 64, 25) if study.is_full else (12, 12, 4)
triplet_dim, triplet_count = (64, 4) if study.is_full else (16, 2)


def chain(sites: int) -> ts.Model:
    return ts.models.heisenberg(ts.Chain(sites))


def ground(sites: int, dim: int) -> ts.GroundState:
    return study.result(
        f"chain{sites}-state-{dim}",
        lambda: ts.ground_state(chain(sites), dim, {"S": 0}, average=False),
    )


def plain_spectrum(sites: int, **options: object) -> ts.Spectrum:
    return study.result(
        f"chain{sites}-{bond_dim}",
        lambda: ts.spectrum(ground(sites, bond_dim), "Sz", k=np.pi, steps=steps, **options),
    )


def staggered_weight(triplet: ts.GroundState, singlet: ts.GroundState) -> float:
    """|<triplet, Sz = 0| Sz_pi |singlet>|², contracted in NumPy alone."""
    # The arrays hold the member with Sz = 1, which Sp reaches with twice that weight.
    bras, kets = ts.interop.to_arrays(triplet), ts.interop.to_arrays(singlet)
    raising = np.array([[0.0, 1.0], [0.0, 0.0]])
    before, behind = np.ones((1, 1)), np.zeros((1, 1))  # [bra, ket], left of Sp or right of it
    for site, (bra, ket) in enumerate(zip(bras, kets, strict=True)):

        def cross(left: np.ndarray, operator: np.ndarray, bra=bra, ket=ket) -> np.ndarray:
            return np.einsum("xa,xty,ts,asb->yb", left, bra, operator, ket, optimize="optimal")

        behind = cross(behind, np.eye(2)) + (-1) ** site * cross(before, raising)
        before = cross(before, np.eye(2))
    return behind.item() ** 2 / (2 * len(kets))


plain = plain_spectrum(SITES)
# The Krylov basis of the long chain would take over 20 GB.
other = plain_spectrum(other_sites, precision="single", resources=ts.Resources(store_basis=False))
adapted = study.result(
    f"chain{SITES}-{small_dim}+{expand}",
    lambda: ts.spectrum(ground(SITES, small_dim), "Sz", np.pi, 60, expand=expand, t_max=t_max),
)
singlet, triplets = ground(SITES, triplet_dim), []
for level in range(triplet_count):
    triplets.append(
        study.result(
            f"chain{SITES}-triplet{level}",
            lambda: ts.ground_state(
                chain(SITES), triplet_dim, {"S": 1}, orthogonal_to=triplets, average=False
            ),
        )
    )
levels = np.array([triplet.energy - singlet.energy for triplet in triplets])
weights = np.array([staggered_weight(triplet, singlet) for triplet in triplets])
study.report("DMRG frequencies", levels)
study.report("DMRG weights", weights)
low = (plain.frequencies < 1.05 * levels[-1]) & (plain.weights > 1e-4)
study.report("TaSK frequencies", plain.frequencies[low])
study.report("TaSK weights", plain.weights[low])

figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
(curve, peaks), (in_time, by_steps) = axes
omega = np.linspace(0.02, np.pi, 400)
two_spinons = ts.analysis.two_spinon_structure_factor(np.pi, omega)
curve.plot(omega, two_spinons, "k--", label="two spinons, infinite chain")
for sites, spectrum in ((SITES, plain), (other_sites, other)):
    binned = ts.analysis.bin_satellites(spectrum, closeness=0.5, min_weight=1e-4)
    x, y = ts.analysis.rescale_by_spacing(binned)
    ratios = y[x < 2] / ts.analysis.two_spinon_structure_factor(np.pi, x[x < 2])
    study.report(
        f"{sites} sites over two spinons, quartiles", np.quantile(ratios, [0.25, 0.5, 0.75])
    )
    curve.plot(x, y, "o", ms=4, label=f"{sites} sites")
curve.set(xscale="log", yscale="log", xlim=(0.02, 4), ylim=(3e-3, 50), xlabel="ω", ylabel="S(π, ω)")
curve.legend()

peaks.plot(levels, weights, "o", mfc="none", ms=9, color="k", label="excited states by DMRG")
ts.plot.poles(plain, ax=peaks, label=f"{SITES} sites")
peaks.set(yscale="log", xlim=(0, 1), ylim=(1e-4, 2))

reference = json.loads(REFERENCE.read_text())
times = np.array(reference["t"])
exact = np.array(reference["re"]) + 1j * np.array(reference["im"])
times, exact = times[times <= t_max], exact[times <= t_max]
for name, spectrum in ((f"{bond_dim} plain", plain), (f"{small_dim} + {expand} adapted", adapted)):
    error = np.abs(spectrum.in_time(times) - exact)
    in_time.semilogy(times, error, label=f"error of {name}")
    study.report(f"error in time, {name.split()[-1]}", error.max())
in_time.semilogy(times, np.abs(exact), "k", label="|S(π, t)| by TEBD")
in_time.set(xlabel="t")
in_time.legend()

ts.plot.convergence_with_steps([plain.after(n) for n in range(0, steps + 1, 2)], ax=by_steps)
by_steps.set(ylim=(0, 2))
study.save(figure, "heisenberg")
