"""Tiny results that, with the jobs of a release, cover all that a file can hold.

Each function returns the items of one file.
"""

import numpy as np
import pytest

import tanspec as ts
from tanspec.analysis import GreensFunction, MatrixGreensFunction, MatrixPoles, Poles

SHORT_RECURSION = ts.Resources(store_basis=False)


def _out_of_reach(state):
    with pytest.raises(ts.NotConverged) as failure:
        ts.spectrum(state, "Sz", np.pi, resolution=0.2, tolerance=1e-6, max_bond_dim=4)
    return failure.value.result


def grown():
    """A state that had to grow, kept bases of every kind, and a refinement that hit its limit."""
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(10)), 3)
    return [
        state,
        ts.spectrum(state, "Sz", np.pi, resolution=0.2, tolerance=1e-3),
        _out_of_reach(state),
        ts.spectrum(state, "Sz", 2.0, 4, keep_basis=True, resources=SHORT_RECURSION),
        ts.spectrum(state, "Sz", 2.0, 4, keep_basis=True, errors=[0, 2]),
        ts.spectrum(state, "Sz", 2.0, 4, keep_basis=True, expand=6),
        ts.spectrum(state, "Sz", 2.0, 4, keep_basis=True, precision="single"),
        ts.spectrum(state, "Sz", 2.0, 4, estimate=False),
        ts.spectrum(state, "Sz", np.pi, 12, errors=2),
        ts.spectral_matrix(state, "Sz", 2, sites=[0, 3], keep_basis=True),
    ]


def windows():
    """On a cylinder, with a path that has names, and a part that is the image of the other."""
    state = ts.ground_state(ts.models.hubbard(ts.Cylinder(2, 2), U=4.0), 16)
    path = ts.momentum_path(state.model.lattice, ["Gamma", "X"], spacing=np.pi)
    return [
        state,
        ts.greens_function(state, (1.0, 0.0), 4, window=(-3, 3)),
        ts.greens_map(state, path, 2, images=True),
    ]


def complex_ring():
    """An excited state with complex tensors, on a ring, and a matrix with complex parts."""
    ring = ts.models.twisted(ts.models.t_j(ts.Chain(4, periodic=True), J=0.5), [0.4])
    lowest = ts.ground_state(ring, 16, {"N": 2, "S": 0})
    state = ts.ground_state(ring, 16, {"N": 2, "S": 0}, orthogonal_to=[lowest])
    return [
        state,
        ts.spectrum(state, "N", np.pi / 2, 3, keep_basis=True),
        ts.greens_matrix(state, 2, 0.0, sites=[0, 1]),
    ]


def sectors():
    """A mixture of two sectors, which has also grown."""
    state = ts.ground_state(ts.models.aklt(ts.Chain(4)), 4, average=True)
    state.grown(8)
    return [state, ts.spectrum(state, "Sz", np.pi, 3, keep_basis=True)]


def reordered():
    """Fermions in another order than that of their lattice, which is periodic along one axis."""
    lattice = ts.Lattice([[0], [1], [2], [3]], [(0, 2), (1, 3), (0, 1)], periods=[[4]])
    model = ts.Model(lattice, ts.sites.Fermion())
    for i, j in lattice.bonds:
        model.add(-1 - 0.1 * i, ("Cdag", i), ("C", j), hc=True)
    state = ts.ground_state(model, 4, order=[2, 0, 1, 3])
    return [state, ts.greens_function(state, np.pi, 3)]


def bosons():
    """Mixed sites with a charge of the user's, and a state with a warning."""
    model = ts.Model(ts.Chain(4), [ts.sites.Spin(0.5), ts.sites.Boson(2)] * 2)
    for i in (0, 2):
        model.add(0.4, ("Sp", i), ("B", i + 1), hc=True)
    model.add(-0.3, ("Bdag", 1), ("B", 3), hc=True)
    model.conserve("Q", [("N" if i % 2 else "Sz", i) for i in range(4)])
    state = ts.ground_state(model, 2, {"Q": 1})
    return [state, ts.spectrum(state, "B", coefficients=[0, 1, 0, 0], steps=3)]


def parity():
    """A tiled lattice with a basis and named bonds, in a sector of a parity."""
    bonds = {"rung": [(0, 1, [0])], "leg": [(0, 0, [1]), (1, 1, [1])]}
    ladder = ts.lattices.tile(ts.lattices.UnitCell([(2, 0)], [(0, 0), (0, 1.5)], bonds), 2)
    model = ts.Model(ladder, ts.sites.Spin(0.5), symmetry="Z2")
    ts.models.add_exchange(model, (-1, 0, 0), bonds="leg")
    ts.models.add_exchange(model, (0, 0.5, 0), bonds="rung")
    for i in range(4):
        model.add(-0.8, ("Sz", i))
    state = ts.ground_state(model, 4)
    return [state, ts.neutron.cross_section(state, [(1.0, 0.5, 0.0)], steps=2)]


def thermal():
    """At a given chemical potential, with a spectrum, a kept basis and a matrix."""
    state = ts.thermal_state(ts.models.hubbard(ts.Chain(2), U=2.0), 1.0, 16, mu=0.3)
    return [
        state,
        ts.spectrum(state, "Sz", np.pi, 3, keep_basis=True),
        ts.greens_matrix(state, 2, sites=[0]),
    ]


def plain():
    """Results that no solver made, and a model with no state and no symmetry."""
    poles, matrix = Poles([0.5, 2.0], [0.3, 0.2]), MatrixPoles([1.0], [[0.6, 0.8j]])
    return [
        ts.models.kitaev(ts.lattices.honeycomb(2, 2, shift=1), Gamma=0.3),
        poles,
        GreensFunction(poles, Poles(1.0, 0.5), mu=0.2, eps=-0.1),
        matrix,
        MatrixGreensFunction(matrix, matrix, mu=0.1, hopping=[[0, 1j], [-1j, 0]]),
    ]


def impurity():
    """One orbital without a field, whose result has no axis for spins or orbitals."""
    bath = ts.impurity.Bath([-1.0, 0.0, 1.0], [0.3, 0.4, 0.3])
    return [ts.impurity.solve(np.linspace(-3, 3, 11), bath, U=2.0, eps=-1.0, broadening=0.2)]


def refined():
    """With no setting named: a mode that hops into another, and a current with its stress."""
    state = ts.ground_state(ts.models.hubbard(ts.Chain(4, periodic=True), U=4.0), sector={"N": 2})
    return [
        state,
        ts.greens_function(state, coefficients=[1, 0, 0, 0]),
        ts.spectrum(state, ts.operators.current(state.model)),
    ]


def open_cutoff():
    state = ts.ground_state(ts.models.bose_hubbard(ts.Chain(3), U=4.0))
    return [state, ts.spectrum(state, "Bdag", 1.0)]


def infinite():
    """Doped, with a period of three cells, a kept and adapted basis, and a refined map."""
    state = ts.ground_state(ts.models.hubbard(ts.Chain(np.inf), U=4.0), 8, {"N": 2 / 3})
    return [
        state,
        ts.spectrum(state, "Sz", 1.0, 3, keep_basis=True, expand=4),
        ts.greens_map(state, [0.3, 2.0], resolution=2.0, tolerance=0.05),
    ]


def infinite_order():
    """A mixture of two translates, with its Bragg peak."""
    state = ts.ground_state(ts.models.xxz(ts.Chain(np.inf), Jz=4.0), 8)
    return [state, ts.spectrum(state, "Sz", np.pi, 3)]


def infinite_thermal():
    state = ts.thermal_state(ts.models.heisenberg(ts.Chain(np.inf)), 2.0, 4)
    return [state, ts.spectrum(state, "Sz", 1.0, 3)]


def fitted():
    energy = np.linspace(1, 3, 21)
    data = ts.neutron.Data([(3, 0, 0)] * 21, energy, np.exp(-8 * (energy - 2) ** 2), 0.01)
    return [ts.neutron.fit(lambda J: ts.models.heisenberg(ts.Chain(2), J), data, {"J": 1.8}, 0.25)]


SAMPLES = [
    *(grown, windows, complex_ring, sectors, reordered),
    *(bosons, parity, thermal, plain, impurity, refined, open_cutoff),
    *(infinite, infinite_order, infinite_thermal, fitted),
]
