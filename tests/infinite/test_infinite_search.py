"""The search for the period, the densities and the size of an infinite state."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support import infinite as exact
from support.infinite import CHAIN, ZONE

BETHE = 0.25 - math.log(2)
LIEB_WU = {4: -0.5737293679, 8: -0.3275305344}


def ising_energy(g):
    return -exact.ising_band(g, ZONE).mean() / 2


def crystal(couplings, field, tunnelling=0.0, hopping=0.0):
    """Pauli matrices Z with `couplings` by distance, in the fields on Z and X."""
    model = ts.Model(CHAIN, ts.sites.Spin(0.5))
    for distance, coupling in enumerate(couplings, 1):
        model.add(4 * coupling, ("Sz", 0), ("Sz", distance))
    model.add(2 * field, ("Sz", 0))
    model.add(2 * tunnelling, ("Sx", 0))
    model.add(hopping, ("Sp", 0), ("Sm", 1), hc=True)
    return model


def classical(couplings, field):
    """The least energy of all patterns of up to 12 sites, and the shortest that has it."""
    found = []
    for length in range(1, 13):
        spins = np.array(list(product((1, -1), repeat=length)))
        felt = sum(each * np.roll(spins, n, 1) for n, each in enumerate(couplings, 1)) + field
        energies = (spins * felt).mean(axis=1)
        found.append((round(energies.min(), 10), length, spins[energies.argmin()] / 2))
    energy, _, pattern = min(found, key=lambda each: each[:2])
    return energy, pattern


def test_bethes_energy_at_32_multiplets():
    state = ts.ground_state(ts.models.heisenberg(CHAIN), 32)
    assert 0 < state.energy_per_site - BETHE < 1e-6
    energy, error = state.extrapolated_energy()
    assert abs(energy - BETHE) < 2 * error < 1e-6


@pytest.mark.parametrize("U", [4, pytest.param(8, marks=pytest.mark.long)])
def test_the_energy_of_lieb_and_wu_at_160_multiplets(U):
    state = ts.ground_state(ts.models.hubbard(CHAIN, U=U), 160)
    assert 0 < state.energy_per_site - LIEB_WU[U] < 1e-6
    energy, error = state.extrapolated_energy()
    assert abs(energy - LIEB_WU[U]) < 2 * error < 1e-6


def test_the_three_state_potts_chain_is_critical_and_self_dual():
    def energy(field):
        clock = np.diag(np.exp(2j * np.pi * np.arange(3) / 3))
        model = ts.Model(CHAIN, ts.sites.Custom({"Z": clock, "X": np.roll(np.eye(3), 1, 0)}))
        model.add(-1.0, ("Z", 0), ("Zdag", 1), hc=True)
        model.add(-field, ("X", 0), hc=True)
        return ts.ground_state(model).energy_per_site

    assert energy(1.0) == pytest.approx(-4 / 3 - 2 * math.sqrt(3) / math.pi, abs=5e-5)
    assert energy(0.5) == pytest.approx(energy(2.0) / 2, abs=1e-8)


@pytest.mark.parametrize("field", [0.02, 0.4, 0.5, 1.4])
def test_the_xx_chain_finds_its_magnetisation(field):
    state = ts.ground_state(ts.models.xxz(CHAIN, Jz=0.0, h=field))
    energy = np.minimum(np.cos(ZONE) - field, 0).mean() + field / 2
    assert state.energy_per_site == pytest.approx(energy, abs=3e-5)
    assert_allclose(state.expectation("Sz"), [math.asin(min(field, 1)) / math.pi], atol=5e-4)


@pytest.mark.parametrize(
    ("model", "period"),
    [
        (exact.ising(1.5), 1),
        (exact.ising(0.5), 1),
        (exact.fermions({(0, 1): 1.0, (1, 2): 0.5}), 2),
        (ts.models.heisenberg(CHAIN, spin=1), 1),
        (ts.models.heisenberg(CHAIN, J=-1.0), 1),
    ],
)
def test_the_period_is_no_longer_than_needed(model, period):
    assert ts.ground_state(model).period == period


@pytest.mark.parametrize("seed", range(3))
def test_a_faint_field_picks_the_true_vacuum(seed):
    model = exact.ising(0.9)
    model.add(1e-4, ("Sx", 0))
    moment = ts.ground_state(model, seed=seed).expectation("Sx")
    assert_allclose(moment, [-((1 - 0.9**2) ** 0.125) / 2], atol=2e-3)


def test_a_frustrated_chain_in_a_field_rests_on_the_plateau_of_one_third():
    model = ts.models.heisenberg(CHAIN, J={1: 1.0, 2: 0.8})
    model.add(-1.2, ("Sz", 0))
    state = ts.ground_state(model)
    assert (state.sector, state.period) == ({"Sz": pytest.approx(1 / 6)}, 3)


@pytest.mark.long
def test_a_ferrimagnet_has_the_moment_of_lieb_and_mattis():
    lattice = ts.lattices.tile(ts.lattices.UnitCell([[2]], [[0], [1]]), math.inf)
    model = ts.Model(lattice, [ts.sites.Spin(1), ts.sites.Spin(0.5)])
    ts.models.add_exchange(model, 1.0, [(0, 1), (1, 2)])
    assert abs(ts.ground_state(model).expectation("Sz").sum()) == pytest.approx(0.5)


def test_a_spiral_is_a_twisted_xxz_chain():
    model = ts.Model(CHAIN, ts.sites.Spin(0.5))
    ts.models.add_exchange(model, -1.0, 1, D=(0, 0, 0.4))
    state, plain = map(ts.ground_state, (model, ts.models.xxz(CHAIN, math.hypot(1, 0.4), -1.0)))
    assert state.energy_per_site == pytest.approx(plain.energy_per_site, abs=2e-5)
    turn = -state.correlation("Sp", "Sm", 2)[0, 1] / plain.correlation("Sp", "Sm", 2)[0, 1]
    assert abs(np.angle(turn)) == pytest.approx(math.atan(0.4), rel=1e-3)


@pytest.mark.parametrize(
    ("couplings", "field", "tunnelling"),
    [
        ([1.849569, 1.050641], 4.469882, 0.05),  # one cell can hold a sum over its translates
        ([0.955894, 0.281471, 0.200646], 1.694799, 0.02),
        ([-0.257192, 0.008142, -0.275603, 1.294064], 1.006724, 0.0),  # a rival of the same Sz
        ([-1.0, 0.7], 0.0, 0.03),
        ([1.0] * 4, 7.2, 0.03),
    ],
)
def test_a_crystal_has_its_classical_pattern_and_bragg_peak(couplings, field, tunnelling):
    state = ts.ground_state(crystal(couplings, field, tunnelling))
    energy, pattern = classical(couplings, field)
    assert energy - 0.01 < state.energy_per_site < energy + 1e-9
    assert state.period == len(pattern)
    peak = ts.spectrum(state, "Sz", 2 * np.pi / len(pattern), 2, estimate=False).elastic_weight
    assert peak == pytest.approx(abs(np.fft.fft(pattern)[1] / len(pattern)) ** 2, rel=0.06)


def test_a_short_period_that_settles_does_not_hide_a_longer_one():
    couplings, field = [0.722, 0.297, 0.869, 0.461], 0.732
    state, (_, pattern) = (
        ts.ground_state(crystal(couplings, field, 0.287)),
        classical(couplings, field),
    )
    assert state.period == len(pattern) == 6


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.long] * (seed > 1)) for seed in range(20)]
)
def test_no_pattern_lies_below_a_random_crystal(seed):
    random = np.random.default_rng(seed)
    couplings, field = random.normal(size=2 + seed % 3), random.normal()
    if seed % 2:  # repulsive, as between Rydberg atoms
        couplings = np.sort(couplings**2)[::-1]
        field = couplings.sum() * random.uniform(1, 2)
    state = ts.ground_state(crystal(couplings, field, 0.02 * (seed % 4 > 1)))
    assert state.energy_per_site < classical(couplings, field)[0] + 1e-9


@pytest.mark.long
@pytest.mark.parametrize("seed", range(10))
def test_a_random_spin_chain_is_the_bulk_of_a_long_one(seed):
    random = np.random.default_rng(seed)
    exchanges, field = (
        random.normal(size=(2, 3)) * [[1], [0.5]],
        random.normal(size=3) * [0.5, 0, 0.5],
    )

    def state(lattice, **options):
        model = ts.Model(lattice, ts.sites.Spin(0.5))
        for distance, exchange in enumerate(exchanges, 1):
            ts.models.add_exchange(model, exchange, distance)
        for site, (name, value) in product(
            range(len(lattice)), zip(("Sx", "Sy", "Sz"), field, strict=True)
        ):
            model.add(value, (name, site))
        return ts.ground_state(model, **options)

    short, long = (state(ts.Chain(n), bond_dim=12, average=False).energy for n in (24, 48))
    # An order that does not fit a finite chain raises its energy.
    assert -1e-3 < state(CHAIN).energy_per_site - (long - short) / 24 < 2e-4


def test_densities_that_separate_are_refused():
    attractive = exact.fermions({(0, 1): 1.0})
    attractive.add(-3.0, ("N", 0), ("N", 1))
    with pytest.raises(ValueError, match="separates into phases: regions of N = 0 and 1 "):
        ts.ground_state(attractive)
    with pytest.raises(ValueError, match="regions of Sz = -1/2 and 1/2 "):
        ts.ground_state(ts.models.xxz(CHAIN, Jz=-2.0), sector={"Sz": 0})
    with pytest.raises(ValueError, match="regions of N = 0 and 1 "):
        ts.ground_state(ts.models.t_j(CHAIN, J=4.0), sector={"N": 0.5})


def test_a_chain_close_to_a_ferromagnet_keeps_its_symmetry_and_does_not_separate():
    assert ts.ground_state(ts.models.xxz(CHAIN, Jz=-0.9), 16).symmetry == "U1"
    state = ts.ground_state(ts.models.xxz(CHAIN, Jz=-0.999), 16, {"Sz": 0})
    assert state.energy_per_site == pytest.approx(-0.25, abs=2e-3)


def test_a_start_leads_into_an_ordered_phase():
    state = ts.ground_state(exact.ising(0.5), start=ts.ground_state(exact.ising(1.5)), checks=False)
    assert state.energy_per_site == pytest.approx(ising_energy(0.5), abs=1e-8)
    assert_allclose(abs(state.expectation("Sx")), [0.75**0.125 / 2], atol=1e-6)


def test_a_start_never_overrides_what_is_named():
    level, tilted, saturated = (ts.models.xxz(CHAIN, Jz=0.0, h=h) for h in (0.0, 0.4, 1.4))
    lowest = ts.ground_state(saturated, 8, "lowest", start=ts.ground_state(level, 8), checks=False)
    assert lowest.energy_per_site == pytest.approx(-0.7)
    fixed = ts.ground_state(tilted, 8, {"Sz": 0}, start=ts.ground_state(tilted, 8), checks=False)
    assert fixed.sector == {"Sz": 0}
    neel = ts.models.xxz(CHAIN, Jz=3.0)
    single = ts.ground_state(neel, 8, start=fixed, checks=False, average=False)
    assert len(single.members) == 1


def test_a_target_variance_is_met_or_raises():
    model = ts.models.heisenberg(CHAIN)
    assert ts.ground_state(model, target_variance=1e-6, checks=False).variance < 1e-6
    with pytest.raises(ts.NotConverged, match="limit of 8 multiplets") as failure:
        ts.ground_state(model, 8, target_variance=1e-9)
    assert failure.value.result.energy_per_site == pytest.approx(BETHE, abs=1e-4)


def test_one_multiplet_is_mean_field_theory():
    assert ts.ground_state(exact.ising(1.5), 1).energy_per_site == pytest.approx(-25 / 16, abs=1e-3)
    assert ts.ground_state(ts.models.heisenberg(CHAIN), 1).energy_per_site == pytest.approx(-3 / 8)


@pytest.mark.parametrize("site", [ts.sites.Spin(0.5), ts.sites.Fermion()])
def test_a_model_without_terms(site):
    state = ts.ground_state(ts.Model(CHAIN, site))
    assert (state.energy_per_site, state.variance) == (0, 0)


def test_a_density_may_be_a_fraction_and_fill_the_sites():
    model = ts.models.hubbard(CHAIN, U=4.0)
    assert ts.ground_state(model, 8, {"N": Fraction(1, 2)}, checks=False).sector["N"] == 0.5
    assert ts.ground_state(model, sector={"N": 2}).energy_per_site == pytest.approx(4)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"sector": {"N": 3}}, "cannot hold"),
        ({"sector": {"N": 1e300}}, "cannot hold"),
        ({"sector": {"N": 0.5, "Sz": 0.4}}, "cannot hold"),
        ({"sector": {"N": 0.333}}, "such as 1/3"),
        ({"sector": {"S": 1}}, "name its Sz"),
        ({"sector": {"parity": 1}}, "name only N, Sz"),
        ({"bond_dim": 0}, "bond_dim must be"),
        ({"seed": 2**64 - 1}, "seed must be"),
        ({"order": "auto"}, "keep their order"),
        ({"start": ["up", "down"]}, "start must be"),
    ],
)
def test_bad_options_are_refused(options, reason):
    with pytest.raises(ValueError, match=reason):
        ts.ground_state(ts.models.hubbard(CHAIN, U=4.0), **options)


def test_a_chemical_potential_makes_the_filling_ambiguous():
    with pytest.raises(ValueError, match=r"ambiguous.*N = 0.61"):
        ts.ground_state(exact.fermions({(0, 1): 1.0}, 0.7))


@pytest.mark.slow
def test_a_cylinder_keeps_its_spin_although_its_rough_states_order():
    model = ts.models.hubbard(ts.Cylinder(math.inf, 4), t=1.68, U=12.6)
    assert ts.ground_state(model, 40).symmetry == "U1xSU2"


@pytest.mark.parametrize(
    ("g", "symmetry"), [(0.0, "none"), (0.5, "none"), (0.99, "none"), (1.5, "Z2")]
)
def test_the_parity_of_flips_is_used_unless_the_state_breaks_it(g, symmetry):
    state = ts.ground_state(exact.ising(g))
    assert state.symmetry == symmetry
    order = max(1 - g**2, 0) ** (1 / 8) / 2
    assert abs(state.expectation("Sx")[0]) == pytest.approx(order, abs=2e-3)
