"""States that a sweep cannot leave by itself, and couplings of very different sizes."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, Exact, lowest_eigenvalue, lowest_energy
from support.hard_models import false_vacuum, gauge_chain

pytestmark = NO_STRAY_WARNINGS


def test_a_start_from_another_model_crosses_a_level():
    singlet = ts.ground_state(ts.models.xxz(ts.Chain(8), symmetry="none"), 16)
    polarised = ts.models.xxz(ts.Chain(8), h=3.0, symmetry="none")
    assert ts.ground_state(polarised, 16, start=singlet).energy == pytest.approx(7 / 4 - 12)


def test_an_excited_state_may_start_from_the_state_to_avoid():
    model = ts.models.heisenberg(ts.Chain(8))
    lowest = ts.ground_state(model, 16)
    excited = ts.ground_state(model, 16, start=lowest, orthogonal_to=[lowest])
    assert excited.energy == pytest.approx(Exact(model, {"S": 0}, 1).energy, abs=1e-9)


@pytest.mark.parametrize("length", [20, 40])
@pytest.mark.parametrize("seed", range(2))
def test_fields_alone_sort_the_spins(length, seed):
    fields = np.random.default_rng(seed).normal(size=length) + np.linspace(-seed, seed, length)
    model = ts.Model(ts.Chain(length), ts.sites.Spin(0.5))
    for site, field in enumerate(fields):
        model.add(field, ("Sz", site))
    exact = np.sort(fields) @ np.repeat([0.5, -0.5], length // 2)
    assert ts.ground_state(model, 64, {"Sz": 0}).energy == pytest.approx(exact, abs=1e-9)


def test_a_symmetry_that_is_not_used_traps_nothing():
    model = ts.models.xxz(ts.Chain(20), h=1.9, symmetry="none")
    reduced = ts.models.xxz(ts.Chain(20), h=1.9)
    lowest = min(ts.ground_state(reduced, 32, {"Sz": sz}).energy for sz in (7, 8, 9, 10))
    assert ts.ground_state(model, 32).energy == pytest.approx(lowest, abs=1e-8)


@pytest.mark.parametrize(
    ("model", "sector"),
    [
        (ts.models.hubbard(ts.Chain(6), U=1e3), {"N": 6, "S": 0}),
        (ts.models.xxz(ts.Chain(10), h=1e5), {"Sz": 0}),
    ],
)
def test_stiff_models(model, sector):
    assert ts.ground_state(model, 64, sector).energy == pytest.approx(
        Exact(model, sector).energy, abs=1e-8
    )


def test_a_nearly_degenerate_pair():
    """It is split by 2e-8."""
    model = ts.Model(ts.Chain(20), ts.sites.Spin(0.5))
    for site in range(20):
        model.add(-0.8, ("Sx", site))
    for site in range(19):
        model.add(-4.0, ("Sz", site), ("Sz", site + 1))
    # Free fermions, whose energies are the singular values of the couplings.
    exact = -np.linalg.svd(0.4 * np.eye(20) + np.eye(20, k=1), compute_uv=False).sum()
    assert ts.ground_state(model, 32).energy == pytest.approx(exact, abs=1e-7)


SLOW_SEEDS = [pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 1, 3, 4, 5)]


@pytest.fixture(scope="module")
def true_vacuum():
    """The chain is gapped, so each further site adds the same energy."""
    shorter, longer = (lowest_energy(false_vacuum(length)) for length in (12, 13))
    return shorter + (40 - 12) * (longer - shorter)


@pytest.fixture(scope="module")
def confined():
    """Under Gauss's law, the six fermions are the domain walls among the 13 links."""
    states = [s for s in product((1, -1), repeat=13) if np.count_nonzero(np.diff(s)) == 6]
    places, matrix = {s: place for place, s in enumerate(states)}, sp.dok_matrix((len(states),) * 2)
    for links, place in places.items():
        matrix[place, place] = -sum(links[1:-1]) / 2
        for j in range(1, 12):
            if links[j - 1] != links[j + 1]:
                matrix[place, places[*links[:j], -links[j], *links[j + 1 :]]] = -1
    return lowest_eigenvalue(matrix.tocsr())


@pytest.mark.parametrize("seed", [2, *SLOW_SEEDS])
def test_a_faint_field_chooses_the_vacuum(true_vacuum, seed):
    state = ts.ground_state(false_vacuum(), 64, seed=seed)
    assert state.energy == pytest.approx(true_vacuum, abs=1e-7)


@pytest.mark.parametrize("seed", [2, *SLOW_SEEDS])
def test_a_gauge_constraint_traps_nothing(confined, seed):
    state = ts.ground_state(gauge_chain(), 64, {"N": 6}, seed)
    assert state.energy == pytest.approx(confined, abs=1e-8)


def test_a_product_state_is_a_start_and_the_checks_leave_a_false_one():
    model, against = false_vacuum(28), ["down"] * 28
    trapped = ts.ground_state(model, 8, start=against, checks=False)
    freed = ts.ground_state(model, 8, start=against)
    assert trapped.expectation("Sz").max() < -0.45 < 0.45 < freed.expectation("Sz").min()
    assert trapped.energy - freed.energy == pytest.approx(0.002 * 28, rel=0.03)


@pytest.mark.parametrize(
    ("model", "start", "sector", "expected"),
    [
        (ts.models.heisenberg(ts.Chain(8)), ["up", "down"] * 4, None, {"S": 0}),
        (ts.models.heisenberg(ts.Chain(8)), ["up", "down"] * 4, {"S": 2}, {"S": 2}),
        (ts.models.xxz(ts.Chain(6), Jz=2), [0, 0, 1, 0, 1, 0], None, {"Sz": 1}),
        (ts.models.xxz(ts.Chain(6), Jz=0.3), [[1, 1j]] * 6, None, {"Sz": 0}),
        (
            ts.models.hubbard(ts.Chain(4), U=3),
            ["full", "empty", "down", "empty"],
            None,
            {"N": 3, "S": 0.5},
        ),
    ],
)
def test_a_product_state_sets_the_sector(model, start, sector, expected):
    state = ts.ground_state(model, sector=sector, start=start)
    assert state.sector == expected
    assert state.energy == pytest.approx(Exact(model, expected).energy, abs=1e-10)


@pytest.mark.parametrize(
    ("start", "sector", "message"),
    [
        (["up"] * 3, None, "each of the 4 sites"),
        (["up", "left", "up", "up"], None, r"start\[1\] must be one of"),
        ([0, 1, 2, 0], None, "from 0 to 1"),
        ([[0, 0]] * 4, None, "not all of them zero"),
        (["up"] * 4, {"S": 0}, "no weight in the sector S = 0"),
    ],
)
def test_bad_product_states_are_refused(start, sector, message):
    with pytest.raises(ValueError, match=message):
        ts.ground_state(ts.models.heisenberg(ts.Chain(4)), sector=sector, start=start)
