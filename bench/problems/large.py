"""Problems of 30 sites or more, which must be truncated. Free fermions solve most of them."""

from itertools import combinations

import numpy as np

import tanspec as ts
from problems.problem import DEGENERATE, Problem, drawn_bonds, drawn_mode, drawn_unit
from tanspec.sites import Electron, Fermion, Spin


def free_fermions(random) -> Problem:
    sites, traits, unit = int(random.integers(30, 49)), ["free fermions"], drawn_unit(random)
    bonds, weak = drawn_bonds(random, sites, traits, rings=0.1)
    if "ring" not in traits and weak is None and random.random() < 0.3:
        traits.append("ladder")
        further = random.uniform(0.2, 1)
        bonds += [(i, i + 2, further) for i in range(sites - 2)]
    hopping, levels = _hopping(sites, bonds), np.zeros(sites)
    if random.random() < 0.35:
        levels = random.uniform(0.1, 1.5) * random.uniform(-1, 1, sites)
        is_held = random.random() < 0.15  # the others have no mean, so the filling is plain
        traits.append("chemical potential" if is_held else "disorder")
        levels -= 0 if is_held else levels.mean()
    labels = np.arange(sites)
    if "ring" not in traits and random.random() < 0.1:
        traits.append("shuffled")
        labels = random.permutation(sites)
    model = ts.Model(ts.Chain(sites), Fermion())
    for i, j, strength in bonds:
        model.add(-unit * strength, ("Cdag", labels[i]), ("C", labels[j]), hc=True)
    for i in np.flatnonzero(levels):
        model.add(unit * levels[i], ("N", labels[i]))
    name, mode = random.choice(["N", "Cdag", "C", None]), drawn_mode(random, sites, weak)
    poles, is_degenerate = _free(unit * (hopping + np.diag(levels)), [sites // 2], name, mode, unit)
    return _problem(traits, model, name, mode[np.argsort(labels)], poles, is_degenerate)


def free_electrons(random) -> Problem:
    sites, traits, unit = 2 * int(random.integers(15, 19)), ["free electrons"], drawn_unit(random)
    bonds, weak = drawn_bonds(random, sites, traits, rings=0.0)
    model = ts.Model(ts.Chain(sites), Electron())
    for i, j, strength in bonds:
        for spin in ("up", "dn"):
            model.add(-unit * strength, (f"Cdag_{spin}", i), (f"C_{spin}", j), hc=True)
    name, mode = random.choice(["Sz", None]), drawn_mode(random, sites, weak)
    (frequencies, weights), is_degenerate = _free(
        unit * _hopping(sites, bonds), [sites // 2], name and "N", mode, unit, is_connected=True
    )
    return _problem(
        traits, model, name, mode, (frequencies, weights / (2 if name else 1)), is_degenerate
    )


def xx_chain(random) -> Problem:
    sites, traits, unit = int(random.integers(30, 45)), ["XX chain"], drawn_unit(random)
    bonds, weak = drawn_bonds(random, sites, traits, rings=0.0)
    fields = np.zeros(sites)
    if random.random() < 0.6:
        traits.append("field")
        fields += random.uniform(0, 1.1) + random.choice([0, 0.3]) * random.normal(size=sites)
    model = ts.Model(ts.Chain(sites), Spin(0.5))
    for i, j, strength in bonds:
        model.add(-unit * strength / 2, ("Sp", i), ("Sm", j), hc=True)
    for i in np.flatnonzero(fields):
        model.add(-unit * fields[i], ("Sz", i))
    hopping, mode = _hopping(sites, bonds) / 2 - np.diag(fields), drawn_mode(random, sites, weak)
    energies = np.linalg.eigvalsh(hopping)
    counts = range((energies < -DEGENERATE).sum(), (energies < DEGENERATE).sum() + 1)
    poles, is_degenerate = _free(unit * hopping, counts, "N", mode, unit, offset=0.5)
    return _problem(traits, model, "Sz", mode, poles, is_degenerate)


def ising_chain(random) -> Problem:
    """-J Sx Sx - h Sz, on both sides of its transition. Sz makes pairs of free fermions."""
    sites, traits, unit = int(random.integers(30, 49)), ["Ising chain", "field"], drawn_unit(random)
    bonds, weak = drawn_bonds(random, sites, traits, rings=0.0)
    field, model = random.uniform(0.25, 1.0), ts.Model(ts.Chain(sites), Spin(0.5))
    couplings = field * np.eye(sites)  # between the two Majorana fermions of all sites
    for i, j, strength in bonds:
        model.add(-unit * strength, ("Sx", i), ("Sx", j))
        couplings[i, j] = strength / 2
    for i in range(sites):
        model.add(-unit * field, ("Sz", i))
    left, energies, right = np.linalg.svd(couplings)
    mode = drawn_mode(random, sites, weak)
    matrix = (left.T * mode) @ right.T / 2
    zero = np.flatnonzero(energies < DEGENERATE)
    fillings = [list(each) for count in range(len(zero) + 1) for each in combinations(zero, count)]
    pairs, frequencies, weights = np.triu_indices(sites, 1), [], []
    for filled in fillings:
        signs = np.where(np.isin(np.arange(sites), filled), -1, 1)
        signed, own = matrix * signs, energies * signs
        frequencies += [np.add.outer(own, own)[pairs], [0.0]]
        weights += [
            np.abs(signed - signed.T)[pairs] ** 2,
            [abs(signed.trace()) ** 2 * bool(len(zero))],
        ]
    poles = unit * np.concatenate(frequencies), np.concatenate(weights) / len(fillings)
    return _problem(traits, model, "Sz", mode, poles, bool(len(zero)))


def haldane_shastry(random) -> Problem:
    sites = 2 * int(random.integers(15, 18))
    k = 2 * np.pi * random.integers(1, sites // 2 + 1) / sites
    exact, model = (
        ts.analysis.haldane_shastry_poles(sites, k),
        ts.models.haldane_shastry(ts.Chain(sites, periodic=True)),
    )
    mode = np.exp(1j * k * np.arange(sites)) / sites**0.5
    return Problem(
        ["Haldane-Shastry", "ring"], model, "Sz", mode, (exact.frequencies, exact.weights)
    )


def _problem(traits, model, name, mode, poles, is_degenerate: bool) -> Problem:
    traits += ["degenerate"] * is_degenerate
    return Problem(traits, model, name and str(name), mode, poles, is_degenerate)


def _hopping(sites: int, bonds) -> np.ndarray:
    hopping = np.zeros((sites, sites))
    for i, j, strength in bonds:
        hopping[i, j] = hopping[j, i] = -strength
    return hopping


def _free(hopping, counts, name, mode, unit, offset=0.0, is_connected=False):
    """The mean over all lowest Slater determinants of these numbers of particles."""
    energies, orbitals = np.linalg.eigh(hopping)
    fillings = []
    for count in counts:
        fermi = energies[max(count - 1, 0)]
        shell = np.flatnonzero(abs(energies - fermi) < DEGENERATE * unit)
        below = min(shell[0], count)
        fillings += [[*range(below), *each] for each in combinations(shell, count - below)]
    frequencies, weights, is_degenerate = [], [], len(fillings) > 1
    for filled in fillings:
        is_full = np.isin(np.arange(len(energies)), filled)
        full, empty = orbitals[:, is_full], orbitals[:, ~is_full]
        if name == "N":
            frequencies += [np.subtract.outer(energies[~is_full], energies[is_full]).ravel(), [0.0]]
            elastic = abs(mode @ ((full**2).sum(axis=1) - offset)) ** 2
            weights += [np.abs((empty.T * mode) @ full).ravel() ** 2]
            weights += [[elastic * (is_degenerate and not is_connected)]]
        if name in ("Cdag", None):
            frequencies.append(energies[~is_full])
            weights.append(np.abs(empty.T @ mode) ** 2)
        if name in ("C", None):
            frequencies.append(energies[is_full] * (-1 if name else 1))
            weights.append(np.abs(full.T @ mode) ** 2)
    return (np.concatenate(frequencies), np.concatenate(weights) / len(fillings)), is_degenerate
