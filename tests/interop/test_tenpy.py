"""Models and states made by TeNPy, checked against its own results and exact diagonalisation."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import (
    NO_STRAY_WARNINGS,
    Exact,
    matrix_of,
    plane_wave,
)
from tanspec.interop import from_tenpy, model_from_tenpy
from tanspec.lattices._lattice import displacement

tenpy = pytest.importorskip("tenpy")
pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning:tenpy"),
    NO_STRAY_WARNINGS,
]
Site, lattices = tenpy.networks.site, tenpy.models.lattice


def exact_state(model, product):
    """TeNPy's own diagonalisation, in the charge sector of a product state."""
    sites = model.lat.mps_sites()
    start = tenpy.MPS.from_product_state(sites, product, unit_cell_width=len(sites))
    solver = tenpy.ExactDiag(model, charge_sector=start.get_total_charge(True))
    solver.build_full_H_from_mpo()
    solver.full_diagonalization()
    energy, vector = solver.groundstate()
    return solver.full_to_mps(vector), energy


def dmrg(model, product, chi):
    sites = model.lat.mps_sites()
    psi = tenpy.MPS.from_product_state(sites, product, unit_cell_width=len(sites))
    options = {"trunc_params": {"chi_max": chi}, "mixer": False, "max_trunc_err": 1.0}
    tenpy.algorithms.dmrg.run(psi, model, options)
    return psi, model.H_MPO.expectation_value(psi)


class Custom(tenpy.CouplingMPOModel):
    """`fill(model)` adds the terms."""

    def __init__(self, lattice, fill, **options):
        self._fill = fill
        super().__init__({"lattice": lattice, **options})

    def init_terms(self, options):
        self._fill(self)


def chain(site, length, bc="open"):
    return lattices.Chain(length, site, bc=bc, bc_MPS="finite")


def flux_and_pairs(model):
    model.add_coupling(-np.exp(0.3j), 0, "Cd", 0, "C", 1, plus_hc=True)
    model.add_coupling(0.4, 0, "C", 0, "C", 2, plus_hc=True)
    model.add_multi_coupling(0.7, [("Cd", 3, 0), ("N", 2, 0), ("C", 0, 0)], plus_hc=True)
    model.add_onsite(np.linspace(0, 1, 6), 0, "dN")


def decaying(model):
    model.add_exponentially_decaying_coupling(0.5, 0.6, "Sp", "Sm", plus_hc=True)
    model.add_exponentially_decaying_coupling(1.0, 0.6, "Sz", "Sz")


def kondo():
    cell = [Site.SpinHalfFermionSite(None, None), Site.SpinSite(1, None)]

    def fill(model):
        for spin in "ud":
            model.add_coupling(-1, 0, f"Cd{spin}", 0, f"C{spin}", 1, plus_hc=True)
        for name in ("Sx", "Sy", "Sz"):
            model.add_coupling(1.5, 0, name, 1, name, 0)
        model.add_onsite(-0.3, 0, "Ntot")
        model.add_onsite(0.2, 1, "Sz Sz")

    return Custom(lattices.Ladder(2, cell, bc="open", bc_MPS="finite"), fill)


def spins(**options):
    return tenpy.SpinModel({"lattice": "Chain", "L": 4, "Jz": 0.7, **options})


def hubbard(**options):
    return tenpy.FermiHubbardModel({"lattice": "Chain", "L": 4, "U": 4.0, "mu": 1.7, **options})


NEEL = ["up", "down"] * 2
FERMIONS = ["full", "empty"] * 3
# model, a product state of the sector, the symmetry to be found, our source, TeNPy's name for it
CASES = {
    "spin-half": (
        lambda: tenpy.XXZChain({"L": 6, "Jz": 0.5}),
        ["up", *NEEL, "up"],
        "U1",
        "Sp",
        "Sp",
    ),
    "spin-one": (lambda: spins(S=1, D=0.3, conserve="Sz"), NEEL, "U1", "Sz", "Sz"),
    "no-charges": (lambda: spins(S=1.5, conserve=None), NEEL, "U1", "Sm", "Sm"),
    "Sz-parity": (lambda: spins(S=1, Jy=0.4, E=0.2, conserve="parity"), NEEL, "none", "Sx", "Sx"),
    "complex": (lambda: spins(hy=0.3, hx=0.1, hz=0.2, muz=0.5), NEEL, "none", "Sy", "Sy"),
    "ising": (lambda: tenpy.TFIChain({"L": 4, "g": 1.2}), ["up"] * 4, "none", "Sz", "Sz"),
    "decaying": (lambda: Custom(chain(Site.SpinHalfSite(), 4), decaying), NEEL, "U1", "Sp", "Sp"),
    "hubbard": (lambda: hubbard(V=0.5), ["up", "down", "up", "empty"], "U1xU1", "Cdag_dn", "Cdd"),
    "hubbard-hc": (lambda: hubbard(explicit_plus_hc=True), NEEL, "U1xU1", "C_up", "Cu"),
    "hubbard-bare": (lambda: hubbard(cons_N=None, cons_Sz=None), NEEL, "U1xU1", "C_dn", "Cd"),
    "hubbard-ring": (lambda: hubbard(bc_x="periodic", cons_Sz=None), NEEL, "U1xU1", "C_up", "Cu"),
    "pairing": (
        lambda: Custom(
            chain(Site.FermionSite("parity"), 6, "periodic"), flux_and_pairs, explicit_plus_hc=True
        ),
        FERMIONS,
        "none",
        "Cdag",
        "Cd",
    ),
    "bosons": (
        lambda: tenpy.BoseHubbardChain({"L": 4, "n_max": 3, "U": 2.0}),
        ["1"] * 4,
        "U1",
        "Bdag",
        "Bd",
    ),
    "kondo": (kondo, NEEL, "U1xU1", "Sp", "Sp"),
}


@pytest.mark.parametrize("name", CASES)
def test_an_imported_state_has_the_energy_and_the_correlations_of_tenpy(name):
    build, product, symmetry, ours, theirs = CASES[name]
    model = build()
    psi, energy = exact_state(model, product)
    state = from_tenpy(psi, model, bond_dim=32)
    assert state.symmetry == symmetry
    assert state.energy == pytest.approx(energy, abs=1e-10)
    assert state.variance < 1e-18
    adjoint = ts._model.names.adjoint_name(ours), psi.sites[0].get_hc_op_name(theirs)
    expected = psi.correlation_function(adjoint[1], theirs)
    assert_allclose(state.correlation(adjoint[0], ours), expected, atol=1e-10)

    exact = Exact(state.model, state.sector)
    exact = Exact(state.model, state.sector, np.abs(exact.levels - energy).argmin())
    k = 2 * np.pi / len(product)
    coefficients = np.exp(1j * k * np.arange(len(product))) / np.sqrt(len(product))
    result = ts.spectrum(state, ours, coefficients=coefficients, steps=35)
    exact.assert_spectrum(result, plane_wave(exact.sites, ours, k))


def hamiltonian(model):
    return matrix_of(model.sites, model._terms)


def assert_same_hamiltonian(converted, expected):
    difference = hamiltonian(converted) - hamiltonian(expected)
    assert abs(difference).max() < 1e-11
    assert converted.symmetry == expected.symmetry
    assert converted.mpo_width == expected.mpo_width


@pytest.mark.parametrize("spin", [0.5, 1, 2.5, 6])
def test_spins_of_any_size_keep_su2(spin):
    converted = model_from_tenpy(spins(S=spin, Jz=1.0, L=3))
    assert_same_hamiltonian(converted, ts.models.heisenberg(ts.Chain(3), spin=spin))
    assert len(converted._terms) == 6


def test_models_that_are_given_by_bonds():
    aklt = tenpy.AKLTChain({"L": 4})
    bonds_only = tenpy.NearestNeighborModel(aklt.lat, aklt.H_bond)
    for model in (aklt, bonds_only):
        assert_same_hamiltonian(model_from_tenpy(model), ts.models.aklt(ts.Chain(4)))


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_hubbard_cylinder_is_ours(unit):
    options = {"lattice": "Square", "Lx": 2, "Ly": 3, "bc_y": "cylinder", "t": unit, "U": 4 * unit}
    converted = model_from_tenpy(tenpy.FermiHubbardModel({**options, "sort_mpo_legs": True}))
    expected = ts.models.hubbard(ts.Cylinder(2, 3), t=unit, U=4 * unit)
    assert (converted.lattice, converted.symmetry) == (expected.lattice, "U1xSU2")
    assert abs(hamiltonian(converted) - hamiltonian(expected)).max() < 1e-12 * unit


def test_long_strings_of_operators_stay_single_terms():
    def fill(model):
        model.add_multi_coupling(1.0, [("Sigmax", j, 0) for j in range(12)])

    converted = model_from_tenpy(Custom(chain(Site.SpinHalfSite(None), 12), fill))
    assert len(converted._terms) == 1


def test_lattices_keep_their_positions_bonds_and_periods():
    def converted(**options):
        model = tenpy.SpinModel(options)
        return model_from_tenpy(model).lattice, model.lat

    assert converted(lattice="Chain", L=5)[0] == ts.Chain(5)
    assert converted(lattice="Chain", L=5, bc_x="periodic")[0] == ts.Chain(5, periodic=True)
    folded, _ = converted(lattice="Chain", L=4, bc_x="periodic", order="folded")
    assert (folded.positions.ravel().tolist(), folded.periods.tolist()) == ([0, 3, 1, 2], [[4]])
    honeycomb, source = converted(lattice="Honeycomb", Lx=2, Ly=3, bc_y="cylinder")
    assert_allclose(honeycomb.positions, source.position(source.order))
    assert (len(honeycomb.bonds), honeycomb.periods.tolist()) == (15, [[0, 3]])
    lengths = [np.linalg.norm(displacement(honeycomb, *bond)) for bond in honeycomb.bonds]
    assert_allclose(lengths, 3**-0.5)
    shifted = tenpy.Triangular(4, 3, Site.SpinHalfSite(None), bc=["periodic", 1])
    torus, _ = converted(lattice=shifted)
    assert_allclose([np.linalg.norm(displacement(torus, *bond)) for bond in torus.bonds], [1] * 36)


@pytest.fixture(scope="module")
def truncated():
    model = tenpy.XXZChain({"L": 12})
    return model, *dmrg(model, ["up", "down"] * 5 + ["up", "up"], chi=8)


@pytest.mark.parametrize("form", ["A", "B", "C", "G", "Th", "mixed", "charged", "not canonical"])
def test_a_truncated_dmrg_state_passes_in_any_form(truncated, form):
    model, psi, energy = truncated
    changed = psi.copy()
    if form == "charged":
        changed.gauge_total_charge(qtotal=[[j] for j in range(12)])
    elif form == "not canonical":
        changed.form = [None] * 12
    else:
        changed.convert_form(["A"] * 5 + ["G", "Th"] + ["B"] * 5 if form == "mixed" else form)
    state = from_tenpy(changed, model)
    assert state.sector == {"Sz": 1}
    assert state.energy == pytest.approx(energy, abs=1e-10)
    assert state.variance == pytest.approx(model.H_MPO.variance(psi), rel=1e-6)
    assert_allclose(state.expectation("Sz"), psi.expectation_value("Sz"), atol=1e-10)


def test_a_state_can_come_with_our_own_model_and_the_wrong_one_is_noticed(truncated):
    _, psi, energy = truncated
    state = from_tenpy(psi, ts.models.heisenberg(ts.Chain(12)), bond_dim=32)
    assert state.energy == pytest.approx(energy, abs=1e-10)
    with pytest.warns(ts.PhysicsWarning, match="not stationary"):
        from_tenpy(psi, tenpy.XXZChain({"L": 12, "Jz": 1.3}))


def test_what_cannot_be_imported_is_refused(truncated):
    model, psi, _ = truncated
    infinite = tenpy.XXZChain({"L": 2, "bc_MPS": "infinite"})
    grouped = psi.copy()
    grouped.group_sites(2)
    mixed = tenpy.PurificationMPS.from_infiniteT(psi.sites, unit_cell_width=12)
    for arguments, message in [
        ((model, psi), "psi must be a TeNPy MPS"),
        ((psi, model.H_MPO), "model must be a TeNPy model"),
        ((psi, infinite), "bc_MPS='finite'"),
        ((psi.extract_segment(2, 5), model), "bc_MPS='finite'"),
        ((psi, spins()), "use the model of psi"),
        ((grouped, model), "group_split"),
        ((mixed, model), "pure state"),
        ((psi, tenpy.tJChain({"L": 12})), "SpinHalfHoleSite cannot be imported"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_tenpy(*arguments)


def test_the_package_does_not_import_tenpy():
    script = "import sys, tanspec; tanspec.interop.from_tenpy; assert 'tenpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
