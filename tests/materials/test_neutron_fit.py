"""Fits find the couplings from which dense matrices or closed forms made the data."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest

import tanspec as ts
from support.scattering import exact_map, gaussian, measured
from tanspec._cli.main import main

Q = np.outer(np.linspace(0.7, 5.5, 5), [1, 0, 0]) + np.array([0, 0, 0.4])
ENERGY, SIGMA = np.linspace(0.2, 2.4, 34), 0.1


def bonds(J1, J2, count=4):
    return [(i, i + 1, (J1, J2)[i % 2]) for i in range(count - 1)]


def alternating(J1, J2, h=0.0, count=4):
    model = ts.Model(ts.Chain(count), ts.sites.Spin(0.5))
    for i, j, J in bonds(J1, J2, count):
        model.add(J, ("Sz", i), ("Sz", j))
        model.add(J / 2, ("Sp", i), ("Sm", j), hc=True)
    for i in range(count if h else 0):
        model.add(-h, ("Sz", i))
    return model


def exact(J1=1.0, J2=0.5, count=4, q=Q, energy=ENERGY, sigma=SIGMA, **conditions):
    positions = np.outer(np.arange(count), [1.0, 0, 0])
    return exact_map(positions, bonds(J1, J2, count), q, energy, sigma, **conditions)


def only_scale(J, count=4):
    return alternating(J, J / 2, count=count)


def check(fit, **truth):
    for name, value in truth.items():
        assert abs(fit.values[name] - value) < 3.5 * fit.errors[name] < 0.1 * value
    assert fit.reduced_chi2 == pytest.approx(1, abs=4 * (2 / fit.degrees_of_freedom) ** 0.5)


@pytest.fixture(scope="module")
def data():
    return measured(Q, ENERGY, 3 * exact() + 2, 0.5)


@pytest.fixture(scope="module")
def fitted(data):
    return ts.neutron.fit(alternating, data, {"J1": 0.75, "J2": 0.15}, SIGMA)


def test_values_and_covariance_are_those_of_least_squares_on_the_exact_curves(data, fitted):
    from scipy.optimize import curve_fit

    def curves(_, J1, J2, scale, background):
        return scale * exact(J1, J2).ravel() + background

    best, covariance = curve_fit(curves, None, data.intensity, [1, 0.5, 3, 2], data.error, True)
    errors = np.sqrt(np.diag(covariance))
    found = [*fitted.values.values(), fitted.sets[0].scale, fitted.sets[0].background[0]]
    assert (np.abs(found - best) < 0.15 * errors).all()
    expected = covariance[:2, :2] * max(fitted.reduced_chi2, 1)
    np.testing.assert_allclose(fitted.covariance, expected, rtol=0.15)
    chi2 = np.sum(((curves(None, *best) - data.intensity) / data.error) ** 2)
    assert (fitted.chi2, fitted.degrees_of_freedom) == (pytest.approx(chi2, abs=1), len(data) - 4)
    assert fitted.runs <= 10


@pytest.mark.parametrize("start", [0.66, 1.5])
def test_the_energy_scale_takes_one_run_from_afar(data, start):
    fit = ts.neutron.fit(only_scale, data, {"J": start}, SIGMA)
    check(fit, J=1.0)
    assert fit.runs == 1


@pytest.mark.slow
def test_two_thirds_of_many_fits_lie_within_an_error_bar():
    curves, pulls = 3 * exact(1.0, 0.0, 2) + 2, []
    for seed in range(20):
        data = measured(Q, ENERGY, curves, np.sqrt(curves) / 2, seed)
        fit = ts.neutron.fit(partial(only_scale, count=2), data, {"J": 0.9}, SIGMA)
        pulls.append((fit.values["J"] - 1) / fit.errors["J"])
    assert abs(np.mean(pulls)) < 3 / 20**0.5
    assert 10 <= np.sum(np.abs(pulls) < 1) <= 17


@pytest.mark.parametrize("spread", [0.0, 0.3])
def test_dense_momenta_are_interpolated_and_smeared(spread):
    q = np.outer(np.linspace(0.5, 5, 90), [1, 0, 0]) + np.array([0, 0, 3.0])
    nodes, shares = np.polynomial.hermite_e.hermegauss(12)

    def width(energy):
        return 0.08 + 0.04 * np.abs(energy)

    smeared = [exact(count=6, q=q + np.array([spread * x, 0, 0]), sigma=width) for x in nodes]
    curves = np.average(smeared, axis=0, weights=shares)
    data, build = measured(q, ENERGY, curves, 0.02), partial(only_scale, count=6)
    fit = ts.neutron.fit(build, data, {"J": 1.1}, width, sigma_q=[(spread, 0, 0)], background=None)
    check(fit, J=1.0)
    assert np.abs(fit.sets[0].model - curves.ravel()).max() < 0.003 * curves.max()


def test_an_oblique_resolution_also_smears_across_a_ladder():
    positions = np.array([(0, 0, 0), (0, 1.5, 0), (1, 0, 0), (1, 1.5, 0)])
    pairs, spreads = [(0, 1), (2, 3), (0, 2), (1, 3)], np.array([(0.3, 0.4, 0), (0.2, 0, 0.1)])
    q, (nodes, shares) = Q + np.array([0, 1.2, 0]), np.polynomial.hermite_e.hermegauss(5)
    moves = [x * spreads[0] + y * spreads[1] for x in nodes for y in nodes]
    maps = [exact_map(positions, [(*p, 1) for p in pairs], q + m, ENERGY, SIGMA) for m in moves]
    curves = np.average(maps, axis=0, weights=np.outer(shares, shares).ravel())
    build = partial(ts.models.heisenberg, ts.Lattice(positions, pairs))
    fit = ts.neutron.fit(
        build, measured(q, ENERGY, curves, 0.01), {"J": 1.1}, SIGMA, sigma_q=spreads
    )
    assert np.abs(fit.sets[0].model - curves.ravel()).max() < 0.003 * curves.max()


def test_a_powder_gives_the_exchange_and_the_length_of_a_dimer():
    lengths = np.linspace(0.3, 3, 8)
    curves = np.outer(2 * (1 - np.sinc(3 * lengths / np.pi)), gaussian(ENERGY - 1.2, SIGMA))
    data = measured(lengths, ENERGY, curves + np.outer(lengths**2, ENERGY), 0.1, powder=True)
    fit = ts.neutron.fit(
        lambda J, d: ts.models.heisenberg(ts.Lattice([0, d], [(0, 1)]), J),
        *(data, {"J": 1.0, "d": 2.7}, SIGMA),
        background=lambda q, energy: [1, q**2 * energy],
        scale=1.0,
    )
    check(fit, J=1.2, d=3.0)


@pytest.mark.slow
def test_data_sets_in_a_field_and_at_a_temperature_share_parameters():
    warm = exact(1.0, 0.0, 2, sigma=0.15, temperature=0.6) + np.sin(5 * ENERGY)
    sets = [
        measured(Q, ENERGY, 2 * exact(1.0, 0.0, 2, field=0.33), 0.1),
        measured(Q, ENERGY, warm, 0.1, 1),
    ]
    builds = [lambda J, g, B=B: alternating(J, 0, g * B, 2) for B in (0.15, 0.0)]
    fit = ts.neutron.fit(
        *(builds, sets, {"J": 1.1, "g": 2.0}, [SIGMA, 0.15]),
        temperature=[0, 0.6],
        background=["flat", "energy"],
    )
    check(fit, J=1.0, g=2.2)
    assert [each.scale for each in fit.sets] == pytest.approx([2, 1], rel=0.03)
    np.testing.assert_allclose(fit.sets[1].background[:34], np.sin(5 * ENERGY), atol=0.25)


def test_no_model_is_built_beyond_a_bound(data):
    def build(J1, J2):
        assert 0.2 <= J2 <= 0.48
        return alternating(J1, J2)

    fit = ts.neutron.fit(build, data, {"J1": 1, "J2": 0.2}, SIGMA, bounds={"J2": (0.2, 0.48)})
    assert fit.values["J2"] == pytest.approx(0.48)


@pytest.mark.slow
def test_a_field_that_acts_only_in_second_order_is_not_invented():
    data, start = measured(Q, ENERGY, exact(), 0.1), {"J": 1.05, "h": 0.1}
    fit = ts.neutron.fit(
        lambda J, h: alternating(J, J / 2, h), data, start, SIGMA, bounds={"h": (0, 1)}
    )
    assert fit.values["h"] < 2 * fit.errors["h"]


def test_the_error_of_a_rough_spectrum_enters_the_error_bar():
    data = measured(Q, ENERGY, exact(1, 1, 8), 0.002)
    build = partial(ts.models.heisenberg, ts.Chain(8))
    rough, fine = (ts.neutron.fit(build, data, {"J": 1}, SIGMA, steps=n) for n in (3, 40))
    check(fine, J=1.0)
    assert np.mean(((rough.sets[0].model - data.intensity) / data.error) ** 2) > 100
    assert rough.reduced_chi2 < 1.5
    assert abs(rough.values["J"] - 1) < rough.errors["J"]
    assert 3 * fine.errors["J"] < rough.numerical[0] < rough.errors["J"] < 0.1


@pytest.mark.parametrize(
    ("build", "start", "options", "message"),
    [
        (alternating, {"J1": 0.75, "J2": 0.15}, {"max_runs": 2}, "not settled after 2 runs"),
        (lambda a, b: only_scale(a + b), {"a": 0.5, "b": 0.4}, {}, "determine a apart from b"),
        (only_scale, {"J": 30.0}, {}, "show nothing of the model"),
        (partial(only_scale, count=10), {"J": 1}, {"steps": 1, "resolution": 0.1}, "the steps"),
    ],
)
def test_a_fit_that_fails_says_so(data, build, start, options, message):
    with pytest.raises(ts.NotConverged, match=message) as caught:
        ts.neutron.fit(build, data, start, SIGMA, **options)
    assert caught.value.result.values.keys() == start.keys()


@pytest.mark.slow
def test_a_stopped_fit_goes_on_without_repeating_a_run(data, fitted, tmp_path, monkeypatch):
    from tanspec._dynamics.tasks import BlockTask, Task

    done, limit = [], 3

    def counted(task, *arguments, run):
        if len(done) == limit:
            raise KeyboardInterrupt
        done.append(task)
        return run(task, *arguments)

    for kind in (Task, BlockTask):
        if run := vars(kind).get("run"):
            monkeypatch.setattr(kind, "run", lambda *a, run=run: counted(*a, run=run))
    call = partial(ts.neutron.fit, alternating, data, {"J1": 0.75, "J2": 0.15}, SIGMA)
    with pytest.raises(KeyboardInterrupt):
        call(resources=ts.Resources(checkpoint=tmp_path))
    limit = None
    resumed = call(resources=ts.Resources(checkpoint=tmp_path))
    assert resumed.values == pytest.approx(fitted.values, rel=1e-6)
    assert len(done) == fitted.runs


def test_a_saved_fit_is_shown_and_exported(fitted, tmp_path, capsys):
    ts.save(path := str(tmp_path / "fit.h5"), fitted)
    (loaded,) = ts.load(path).solutions
    assert (loaded.values, loaded.errors, loaded.chi2) == (
        fitted.values,
        fitted.errors,
        fitted.chi2,
    )
    assert not main(["show", path])
    assert f"J2 {fitted.values['J2']:.6g} ±" in capsys.readouterr().out
    assert not main(["export", path, "-o", str(tmp_path / "fit.csv")])
    table = np.genfromtxt(tmp_path / "fit.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["model"], fitted.sets[0].model)


def test_the_plot_holds_data_model_and_residual(data, fitted):
    axes, (compared,) = ts.plot.fit(fitted), fitted.sets
    for ax, values in zip(axes, (data.intensity, compared.model, compared.residual), strict=True):
        np.testing.assert_allclose(ax.collections[0].get_array().T.ravel(), values)
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("q along (1, 0, 0)", "energy")
    plt.close(axes[0].figure)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"build": lambda J, K: only_scale(J), "start": {"J": 1, "K": 1}}, "depend on 'K'"),
        ({"build": only_scale(1.0)}, "build must be a function"),
        ({"build": lambda J: None}, "must be a Model"),
        ({"start": {"J": 0}}, "no terms"),
        ({"start": [1.0]}, "start must be such as"),
        ({"bounds": {"J": (2, 3)}}, "around its start"),
        ({"bounds": {"K": (2, 3)}}, "bounds must map"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"sigma": 1e-7}, "too fine"),
        ({"sigma_q": [0.1, 0.1, 0.1]}, "sigma_q lists 3 entries"),
        ({"background": lambda q, energy: energy}, "a list of shapes"),
        ({"background": "linear"}, "background must be one of"),
        ({"estimate": False}, "leave out estimate"),
        ({"data": ts.neutron.Data(Q[:3], 1, [1, 2, 3], 1)}, "3 bins are too few"),
    ],
)
def test_bad_arguments_are_refused(data, changes, message):
    given = {"build": only_scale, "data": data, "start": {"J": 1.0}, "sigma": SIGMA}
    with pytest.raises(ValueError, match=message):
        ts.neutron.fit(**given | changes)
