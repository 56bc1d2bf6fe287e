"""With nothing named, the state is the lowest one, and no larger than it needs to be."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.bethe import open_heisenberg
from support.curves import ACCURATE, curve_error, fermi_sea, wave
from support.diagonalisation import NO_STRAY_WARNINGS, Exact, plane_wave
from support.hard_models import distant_dimers
from support.jobs import tanspec, written
from support.thermal import Gibbs, hopping_model, open_chain

pytestmark = NO_STRAY_WARNINGS


@pytest.mark.parametrize(
    ("model", "energy", "sector"),
    [
        (ts.models.xxz(ts.Chain(40), h=3), 39 / 4 - 3 * 20, {"Sz": 20}),
        (ts.models.heisenberg(ts.Chain(12, periodic=True), J=-1), -12 / 4, {"S": 6}),
    ],
    ids=["saturated", "ferromagnet"],
)
def test_polarised_magnets(model, energy, sector):
    state = ts.ground_state(model)
    assert (state.energy, state.sector) == (pytest.approx(energy, abs=1e-9), sector)


def test_a_job_finds_the_polarised_state(tmp_path):
    text = '[lattice]\nkind = "chain"\nlength = 40\n[model]\nname = "xxz"\nh = 3\n'
    assert tanspec("run", written(tmp_path, text), "-o", tmp_path / "out.h5") == 0
    assert ts.load(tmp_path / "out.h5").ground_state.energy == pytest.approx(39 / 4 - 3 * 20)


@pytest.mark.slow
def test_a_rough_state_of_a_cylinder_in_a_field_has_the_right_sector():
    """Without the field it has SU(2) symmetry, and its triplet lies less than 0.5 up."""
    isotropic = ts.models.heisenberg(ts.Cylinder(8, 4))
    energies = [ts.ground_state(isotropic, 48, {"S": s}, checks=False).energy for s in range(3)]
    assert np.argmin(energies - 0.5 * np.arange(3)) == 1
    state = ts.ground_state(ts.models.xxz(ts.Cylinder(8, 4), h=0.5), 32)
    assert state.sector == {"Sz": 1}
    assert energies[1] - 0.5 < state.energy < energies[0]


@pytest.mark.slow
def test_the_default_state_of_a_cylinder_in_a_field_has_the_energy_of_the_triplet():
    isotropic = ts.models.heisenberg(ts.Cylinder(8, 4))
    triplet = ts.ground_state(isotropic, 200, {"S": 1}, checks=False)
    state = ts.ground_state(ts.models.xxz(ts.Cylinder(8, 4), h=0.5))
    assert state.sector == {"Sz": 1}
    assert state.energy == pytest.approx(triplet.energy - 0.5, abs=5e-4)
    assert state.energy < -21.273


@pytest.fixture(scope="module")
def with_potential():
    model = ts.models.hubbard(ts.Chain(4), U=4)
    for site in range(4):
        model.add(0.5, ("N", site))
    return model


def test_a_chemical_potential_makes_the_filling_ambiguous(with_potential):
    with pytest.raises(ValueError, match=r"N = 2 lies lower.*sector=\{'N': 4\}.*sector='lowest'"):
        ts.ground_state(with_potential)
    with pytest.raises(ValueError, match=r"ambiguous.*filling=1.*mu=0"):
        ts.thermal_state(with_potential, 0.5)


def test_both_ways_out_of_an_ambiguous_filling_work(with_potential):
    for sector, exact in (({"N": 4}, {"N": 4}), ("lowest", {})):
        energy = ts.ground_state(with_potential, sector=sector).energy
        assert energy == pytest.approx(Exact(with_potential, exact).energy, abs=1e-9)
    for way in ({"filling": 1}, {"mu": 0}):
        energy = ts.thermal_state(with_potential, 0.5, **way).energy
        assert energy == pytest.approx(Gibbs(with_potential, 0.5, **way).energy, abs=1e-5)


def test_the_lowest_state_of_all_keeps_the_chemical_potential_of_its_terms(with_potential):
    green = ts.greens_function(ts.ground_state(with_potential, sector="lowest"), 1.0)
    exact, sites, z = Exact(with_potential, {}), with_potential.sites, 0.3 + 0.5j
    added, removed = (
        exact.poles(plane_wave(sites, *each)) for each in (("Cdag_up", 1), ("C_up", -1))
    )
    assert green.mu == 0
    assert green(z) == pytest.approx(
        added[1] @ (1 / (z - added[0])) + removed[1] @ (1 / (z + removed[0]))
    )


def test_ground_and_thermal_states_are_both_half_filled():
    model = ts.models.hubbard(ts.Chain(4), U=8)
    warm = ts.thermal_state(model, 0.5)
    assert ts.ground_state(model).sector["N"] == 4
    assert warm.filling == pytest.approx(1, abs=1e-6)
    assert warm.energy == pytest.approx(Gibbs(model, 0.5, mu=4).energy, abs=1e-5)


def test_a_bad_order_of_the_sites_is_mended():
    state = ts.ground_state(distant_dimers())
    assert state.energy == pytest.approx(-10, abs=1e-9)
    assert_allclose(state.correlation("Cdag", "C"), np.tile(np.eye(10), (2, 2)) / 2, atol=1e-7)
    with pytest.raises(ValueError, match="reordered"):
        state.entanglement_entropy()


@pytest.mark.slow
def test_a_gapped_ladder_stays_small_and_scatters_from_its_triplon():
    ratio, rungs = 0.25, 16
    model = ts.Model(ts.Cylinder(rungs, 2), ts.sites.Spin(0.5))
    for i, j in model.lattice.bonds:
        ts.models.add_exchange(model, 1.0 if i // 2 == j // 2 else ratio, [(i, j)])
    state = ts.ground_state(model)
    (cut,) = ts.neutron.cross_section(state, [[np.pi / 2, np.pi, 0]])
    assert max(state.bond_dims) <= 16
    assert cut.bond_dim <= 32
    # To second order in the ratio r, the triplon has 1 + r cos k + r² (3 - cos 2k) / 4.
    assert cut.weights @ cut.frequencies / cut.weights.sum() == pytest.approx(
        1 + ratio**2, abs=0.02
    )
    mode = np.exp(1j * model.lattice.positions @ [np.pi / 2, np.pi])
    static = (mode.conj() @ state.correlation("Sz", "Sz") @ mode).real / (2 * rungs)
    assert cut.weights.sum() == pytest.approx(2 * 2**2 * static, rel=1e-3)  # two axes, and g = 2


def test_the_first_example_is_small_and_has_the_triplet_gap_as_its_pole():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(32)))
    spectrum, omega = ts.spectrum(state, "Sz", k=np.pi), np.linspace(-1, 5, 601)
    assert max(state.bond_dims) <= 16
    assert spectrum.bond_dim <= 48
    assert spectrum.steps <= 100
    assert state.energy == pytest.approx(open_heisenberg(32), abs=1e-5)
    gap = open_heisenberg(32, spin=1) - open_heisenberg(32)
    assert spectrum.frequencies[0] == pytest.approx(gap, abs=1e-3)
    # The curve is the plain sum of Gaussians, and its area the static structure factor.
    curve, mode = spectrum.broaden(omega), wave(32, np.pi).real
    assert curve.max() == pytest.approx(2.44, abs=0.025)
    assert curve.sum() * 0.01 == pytest.approx(
        mode @ state.correlation("Sz", "Sz") @ mode, rel=1e-3
    )


@pytest.mark.parametrize("bond_dim", [16, pytest.param(None, marks=pytest.mark.slow)])
def test_a_weakly_coupled_site_gets_entangled(bond_dim):
    hopping = open_chain(40)
    hopping[0, 1] = hopping[1, 0] = -0.003
    state, mode = ts.ground_state(hopping_model(hopping), bond_dim), np.eye(40)[0]
    spectrum = ts.spectrum(state, "Cdag", coefficients=mode, resolution=0.1)
    assert len(state.members) == 1
    assert spectrum.weights.sum() == pytest.approx(0.5, abs=0.01)
    assert curve_error(spectrum, fermi_sea(hopping).poles("Cdag", mode)) < ACCURATE


def test_an_excited_state_may_have_poles_below_it():
    model = ts.models.heisenberg(ts.Chain(8))
    lowest = ts.ground_state(model)
    excited, exact = ts.ground_state(model, orthogonal_to=[lowest]), Exact(model, {"S": 0}, 1)
    exact.assert_spectrum(ts.spectrum(excited, "Sz", 2.0), plane_wave(model.sites, "Sz", 2.0))
