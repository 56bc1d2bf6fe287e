"""Interacting problems that a computer can diagonalise."""

import numpy as np
import scipy.sparse.linalg
from scipy.sparse.csgraph import connected_components

import tanspec as ts
from problems.problem import DEGENERATE, Problem, drawn_bonds, drawn_mode, drawn_unit
from support.diagonalisation import matrix_of, site_sum
from tanspec.sites import Boson, Electron, Fermion, Spin

_DENSE = 1200  # states; in larger blocks only the lowest levels are found
_STEPS = 600


def magnet(random, sizes=(6, 12), thermal: bool = False) -> Problem:
    spin = 1.0 if random.random() < 0.2 else 0.5
    sites = int(random.integers(*sizes) / (1.6 if spin == 1 else 1))
    traits, unit = ["magnet"], drawn_unit(random)
    bonds, weak = drawn_bonds(random, sites, traits)
    is_small = (2 * spin + 1) ** sites < 2500  # enough to do without a symmetry
    jx = jy = jz = 1.0
    kinds = ["heisenberg", "xxz", "ferromagnet", "frustrated", "xyz"]
    kind = random.choice(kinds[: 5 if is_small else 4])
    if kind == "xxz":
        jz = random.uniform(-1.5, 3)
    elif kind == "ferromagnet":
        jx = jy = -1.0
        jz = random.choice([-1.0, -0.5, -1.3])
    elif kind == "xyz":
        jx, jy, jz = random.uniform(-1, 1, 3)
    elif kind == "frustrated":
        further = random.choice([0.5, random.uniform(0.2, 1)])
        bonds += [(i, (i + 2) % sites, further) for i in range(sites - 2 * ("ring" not in traits))]
    terms = [
        (strength * coupling, ((name, i), (name, j)))
        for i, j, strength in bonds
        for name, coupling in (("Sx", jx), ("Sy", jy), ("Sz", jz))
    ]
    if random.random() < 0.4:
        traits.append("field")
        axis = "Sx" if is_small and random.random() < 0.3 else "Sz"
        fields = random.uniform(0, 2.5) + random.choice([0, 0.5]) * random.normal(size=sites)
        terms += [(-h, ((axis, i),)) for i, h in enumerate(fields)]
    name, mode = str(random.choice(["Sz", "Sz", "Sp", "Sx"])), drawn_mode(random, sites, weak)
    temperature = 10 ** random.uniform(-1, 0.5) if thermal else None
    return _problem(traits, [Spin(spin)] * sites, terms, unit, name, mode, temperature=temperature)


def long_magnet(random) -> Problem:
    return magnet(random, (17, 20))


def warm_magnet(random) -> Problem:
    return magnet(random, (5, 10), thermal=True)


def electrons(random) -> Problem:
    sites, traits, unit = int(random.integers(3, 10)), ["electrons"], drawn_unit(random)
    bonds, weak = drawn_bonds(random, sites, traits)
    repulsion, terms = random.uniform(-4, 10), []
    for i, j, strength in bonds:
        for spin in ("up", "dn"):
            terms += _hop(-strength, f"Cdag_{spin}", f"C_{spin}", i, j)
    terms += [(repulsion, (("N_up", i), ("N_dn", i))) for i in range(sites)]
    if random.random() < 0.3:
        traits.append("field")
        terms += [(-h, (("Sz", i),)) for i, h in enumerate([random.uniform(0, 2)] * sites)]
    if random.random() < 0.25:
        traits.append("chemical potential")
        terms += [(level, (("N", i),)) for i, level in enumerate([-repulsion / 2] * sites)]
    name = random.choice(["Sz", "N", "Cdag_up", "C_dn", None])
    mode = drawn_mode(random, sites, weak)
    return _problem(traits, [Electron()] * sites, terms, unit, name, mode, particles=sites)


def fermions(random) -> Problem:
    sites, traits, unit = 2 * int(random.integers(3, 10)), ["fermions"], drawn_unit(random)
    bonds, weak = drawn_bonds(random, sites, traits)
    repulsion, terms = random.uniform(-1.5, 5), []
    for i, j, strength in bonds:
        terms += [*_hop(-strength, "Cdag", "C", i, j), (repulsion * strength, (("N", i), ("N", j)))]
    name, mode = random.choice(["N", "Cdag", "C", None]), drawn_mode(random, sites, weak)
    return _problem(traits, [Fermion()] * sites, terms, unit, name, mode, particles=sites // 2)


def bosons(random) -> Problem:
    """No cutoff is named. The exact one leaves room for every boson."""
    sites, traits, unit = int(random.integers(3, 7)), ["bosons"], drawn_unit(random)
    count = int(random.integers(2, 7))
    bonds, weak = drawn_bonds(random, sites, traits)
    terms = [term for i, j, strength in bonds for term in _hop(-strength, "Bdag", "B", i, j)]
    repulsion = random.choice([0.0, random.uniform(0, 6)])
    terms += [(repulsion / 2, (("Bdag", i), ("N", i), ("B", i))) for i in range(sites)]
    name, mode = random.choice(["N", "Bdag", "B"]), drawn_mode(random, sites, weak)
    problem = _problem(traits, [Boson(count + 1)] * sites, terms, unit, name, mode, count)
    problem.model, problem.sector = _model([Boson()] * sites, terms, unit), {"N": count}
    return problem


def polarons(random) -> Problem:
    """Two sites with a phonon each, whose cutoff is not named."""
    unit, frequency, coupling = drawn_unit(random), random.uniform(0.5, 2), random.uniform(0.3, 1.3)
    terms = _hop(-1.0, "Cdag", "C", 0, 2)
    for site in (0, 2):
        terms += [(frequency, (("N", site + 1),))]
        terms += [(coupling * frequency, (("N", site), (name, site + 1))) for name in ("B", "Bdag")]
    name, mode = random.choice(["Cdag", "C", None]), np.array([1, 0, random.choice([-1, 0, 1]), 0])
    mode = mode / np.linalg.norm(mode)
    problem = _problem(["bosons"], [Fermion(), Boson(24)] * 2, terms, unit, name, mode, 1)
    problem.model = _model([Fermion(), Boson()] * 2, terms, unit)
    return problem


def _hop(value: float, creator: str, annihilator: str, i: int, j: int) -> list:
    return [(value, ((creator, a), (annihilator, b))) for a, b in ((i, j), (j, i))]


def _model(sites, terms, unit: float) -> ts.Model:
    model = ts.Model(ts.Chain(len(sites)), sites)
    for value, factors in terms:
        model.add(unit * value, *factors)
    return model


def _problem(traits, sites, terms, unit, name, mode, particles=None, temperature=None) -> Problem:
    hamiltonian = matrix_of(sites, terms)
    hamiltonian.eliminate_zeros()
    labels = connected_components(abs(hamiltonian) > 1e-14)[1]
    blocks = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    allowed = blocks
    if particles is not None:
        kind = type(sites[0])
        numbers = matrix_of(sites, site_sum(sites, "N", [type(s) is kind for s in sites]))
        allowed = [rows for rows in blocks if round(numbers[rows[0], rows[0]]) == particles]
    levels = [level for rows in allowed for level in _levels(hamiltonian, rows)]
    energies = np.array([energy for energy, *_ in levels])
    excess = energies - energies.min()
    shares = np.exp(-excess / temperature) if temperature else 1.0 * (excess < DEGENERATE)
    shares /= shares.sum()
    suffix = "_up" * isinstance(sites[0], Electron)
    parts = [(str(name), mode, 1)]
    if name is None:
        parts = [("Cdag" + suffix, mode, 1), ("C" + suffix, mode.conj(), -1)]
    is_degenerate = bool(np.count_nonzero(shares) > 1 and not temperature)
    frequencies, weights, solved = [[0.0]], [[0.0]], {}
    for each, coefficients, sign in parts:
        operator, mean = matrix_of(sites, site_sum(sites, each, coefficients)), 0.0
        for share, (energy, rows, vector) in zip(shares, levels, strict=True):
            if share > 1e-9:
                source = operator[:, rows] @ vector
                mean += share * np.vdot(vector, source[rows])
                for values, found in _poles(hamiltonian, blocks, source, solved):
                    frequencies.append(sign * (values - energy))
                    weights.append(share * found)
        weights[0][0] -= 0 if is_degenerate else abs(mean) ** 2
    traits += ["degenerate"] * is_degenerate + ["thermal"] * bool(temperature)
    poles = unit * np.concatenate(frequencies), np.concatenate(weights)
    model, operator = _model(sites, terms, unit), name and str(name)
    return Problem(
        traits, model, operator, mode, poles, is_degenerate, temperature and unit * temperature
    )


def _levels(hamiltonian, rows):
    block = hamiltonian[rows][:, rows]
    if len(rows) <= _DENSE:
        values, vectors = np.linalg.eigh(block.toarray())
    else:
        start = np.random.default_rng(0).normal(size=len(rows))
        values, vectors = scipy.sparse.linalg.eigsh(block, 5, which="SA", v0=start, ncv=40)
        vectors = np.linalg.qr(vectors)[0]
    return [(value, rows, vector) for value, vector in zip(values, vectors.T, strict=True)]


def _poles(hamiltonian, blocks, source, solved):
    for index, rows in enumerate(blocks):
        if np.linalg.norm(part := source[rows]) < 1e-12:
            continue
        if len(rows) > _DENSE:
            yield _lanczos(hamiltonian[rows][:, rows], part)
            continue
        if index not in solved:
            solved[index] = np.linalg.eigh(hamiltonian[rows][:, rows].toarray())
        yield solved[index][0], np.abs(solved[index][1].conj().T @ part) ** 2


def _lanczos(matrix, source):
    diagonals, couplings = [], [np.linalg.norm(source)]
    before, vector = 0, source / couplings[0]
    while len(diagonals) < _STEPS and couplings[-1] > 1e-12:
        product = matrix @ vector - couplings[-1] * before
        diagonals.append(np.vdot(vector, product).real)
        product -= diagonals[-1] * vector
        couplings.append(np.linalg.norm(product))
        before, vector = vector, product / (couplings[-1] or 1)
    values, vectors = scipy.linalg.eigh_tridiagonal(
        diagonals, couplings[1:-1], lapack_driver="stev"
    )
    return values, (couplings[0] * vectors[0]) ** 2
