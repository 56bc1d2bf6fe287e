"""Whether neutron fits are unbiased, and how long those of the ladder BPCB take.

Name some of the rows to run only these, as in `python bench/fits.py ladder`.
"""

import sys
import time

import numpy as np

import tanspec as ts

FITS = 50
RUNG, LEG = 12.96, 3.30  # K


def measured(q, energy, curves, seed):
    """Counts with their noise: 400 in the brightest bin, over a background of 20."""
    counts = 20 + 400 * curves.ravel() / curves.max()
    noisy = np.random.default_rng(seed).normal(counts, np.sqrt(counts))
    return ts.neutron.Data(q.repeat(len(energy), 0), np.tile(energy, len(q)), noisy, counts**0.5)


def ising(J, h):
    model = ts.Model(ts.Chain(np.inf), ts.sites.Spin(0.5))
    model.add(-4 * J, ("Sx", 0), ("Sx", 1))
    model.add(-2 * h, ("Sz", 0))
    return model


def pulls():
    """The transverse Ising chain at h = 3 J, whose one magnon is known in closed form.

    q is nearly along the field, so that the neutron sees Sx, and Sy = [H, Sx] / 2ih.
    """
    J, h, sigma = 1.0, 3.0, 0.25
    k, energy = np.linspace(0.3, 2.8, 5), np.linspace(3, 9, 49)
    band = 2 * np.sqrt(J**2 + h**2 - 2 * J * h * np.cos(k))[:, None]
    curves = (1 + (band / (2 * h)) ** 2) / band * np.exp(-0.5 * ((energy - band) / sigma) ** 2)
    q, starts = np.outer(k, (1, 0, 0)) + np.array([0, 0, 1e3]), np.random.default_rng(0)
    found = []
    for seed in range(FITS):
        start = dict(zip("Jh", np.array([J, h]) * starts.uniform(0.85, 1.15, 2), strict=True))
        fit = ts.neutron.fit(ising, measured(q, energy, curves, seed), start, sigma)
        found.append((fit.best - (J, h)) / list(fit.errors.values()))
    means, shares = np.mean(found, axis=0), np.mean(np.abs(found) < 1, axis=0)
    is_met = (np.abs(means) < 2.5 / FITS**0.5).all() and (np.abs(shares - 0.68) < 0.17).all()
    pairs = zip("Jh", means, shares, strict=True)
    words = (
        f"{name} off by {mean:+.2f} error bars, {share:.0%} within one"
        for name, mean, share in pairs
    )
    return "; ".join(words), "unbiased, two thirds within one", is_met


def ladder(field, limit, of_data, of_fit):
    """The data come from a better run of tanspec, which is not timed."""
    cell = ts.lattices.UnitCell(
        [(1, 0), (0, 1)], None, {"leg": [(0, 0, (1, 0))], "rung": [(0, 0, (0, 1))]}
    )
    lattice = ts.lattices.tile(cell, [np.inf, 2])

    def build(rung, leg):
        model = ts.Model(lattice, ts.sites.Spin(0.5))
        ts.models.add_exchange(model, rung, "rung")
        ts.models.add_exchange(model, leg, "leg")
        ts.models.add_field(model, (0, 0, field), 2.06, unit="K")
        return model

    sigma, k = 0.5, (np.arange(20) + 0.5) * np.pi / 20
    q = np.column_stack([k, np.full(20, np.pi), 0 * k])
    energy = np.arange(1.5, 35 if field else 20, sigma / 2)
    state = ts.ground_state(build(RUNG, LEG), of_data.pop("bond_dim"))
    true = ts.neutron.cross_section(state, q, **of_data)
    data = measured(q, energy, ts.neutron.broaden(true, energy, sigma), 0)
    begin, cpu = time.perf_counter(), time.process_time()
    fit = ts.neutron.fit(build, data, {"rung": 12.0, "leg": 4.0}, sigma, **of_fit)
    seconds, cpu = time.perf_counter() - begin, time.process_time() - cpu
    is_right = (np.abs(fit.best - (RUNG, LEG)) < 3 * np.array(list(fit.errors.values()))).all()
    words = f"{repr(fit)[6:-1]}; {fit.runs} runs in {seconds:.0f} s, or {cpu:.0f} CPU s"
    return words, f"{limit} s", is_right and seconds < limit


ROWS = {
    "pulls": pulls,
    "ladder": lambda: ladder(0.0, 60, {"bond_dim": 24, "resolution": 0.5, "tolerance": 1e-3}, {}),
    "field": lambda: ladder(
        10.0, 600, {"bond_dim": 28, "steps": 80}, {"bond_dim": 16, "steps": 60}
    ),
}


def main():
    print("| row | result | target |\n| --- | --- | --- |")
    verdicts = []
    for name in sys.argv[1:] or ROWS:
        result, target, is_met = ROWS[name]()
        print(f"| `{name}` | {result} | {target}: {'met' if is_met else 'MISSED'} |", flush=True)
        verdicts.append(is_met)
    return int(not all(verdicts))


if __name__ == "__main__":
    raise SystemExit(main())
