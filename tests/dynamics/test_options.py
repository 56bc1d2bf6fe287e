"""Every option with every kind of result, on a system that is small enough to be exact."""

import contextlib
import inspect
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, Exact, correlator
from tanspec._dynamics.lanczos import Lanczos
from tanspec._dynamics.options import Options
from tanspec._jobs.requests import RequestSection
from tanspec._spectra.parts import runs_of

pytestmark = NO_STRAY_WARNINGS
MODEL = ts.models.hubbard(ts.Chain(4), U=3.0, tn=0.2)
MANY = np.linspace(0.2, 3, 7)  # enough for a block run
STEPS = 40


def dimer(k):
    return ts.operators.dimer(MODEL, k)


KINDS = {
    "spectrum": lambda state, **options: ts.spectrum(state, "Sz", 2.0, **options),
    "greens function": lambda state, **options: ts.greens_function(state, 1.0, **options),
    "map": lambda state, **options: ts.spectral_map(state, "Sz", MANY, **options),
    "map of bonds": lambda state, **options: ts.spectral_map(state, dimer, MANY[:4], **options),
    "greens map": lambda state, **options: ts.greens_map(state, MANY[:5], **options),
    "matrix": lambda state, **options: ts.spectral_matrix(state, "Sz", **options),
    "matrix of bonds": lambda state, **options: ts.spectral_matrix(
        state, [dimer(0.5), dimer(2.0)], **options
    ),
    "greens matrix": lambda state, **options: ts.greens_matrix(state, sites=[0, 2], **options),
}
LEAN = ts.Resources(store_basis=False)
OPTIONS = {
    "default": {},
    "errors": {"errors": True},
    "expand": {"expand": 4, "t_max": 2.0},
    "resolution": {"resolution": 0.3},
    "window": {"expand": 4, "window": (0.5, 2)},
    "single": {"precision": "single"},
    "no basis": {"resources": LEAN},
    "errors, no basis": {"errors": 2, "resources": LEAN},
    "resolution, no basis": {"resolution": 0.3, "resources": LEAN},
}
every_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture(scope="module")
def state():
    return ts.ground_state(MODEL, 16)


@pytest.fixture(scope="module")
def exact():
    return Exact(MODEL, {"N": 4, "S": 0})


@pytest.fixture
def products(monkeypatch):
    """Counts the vectors that H is applied to, and raises Ctrl-C at the step `stop`."""

    class Counter:
        count, stop = 0, None

    def counting(lanczos):
        Counter.count += len(lanczos.current)
        if lanczos.levels == Counter.stop:
            raise KeyboardInterrupt
        advance(lanczos)

    advance = Lanczos.advance
    monkeypatch.setattr(Lanczos, "advance", counting)
    return Counter


def spectra_of(result):
    """A matrix gives one complex combination of its rows."""
    for run in runs_of(result):
        size = len(run.origin.operators)
        is_matrix = isinstance(run, ts.SpectralMatrix)
        yield run.at(coefficients=np.exp(0.7j * np.arange(size))) if is_matrix else run


def assert_exact(result, exact, tolerance=1e-7):
    spectra = list(spectra_of(result))
    assert spectra
    for spectrum in spectra:
        exact.assert_spectrum(spectrum, spectrum.origin.operators[0], tolerance)
        assert spectrum.lost_weight < 1e-9


@every_kind
@pytest.mark.parametrize("option", OPTIONS)
def test_each_option_gives_the_exact_result(state, exact, kind, option, tmp_path):
    options = OPTIONS[option]
    ts.save(tmp_path / "result.h5", KINDS[kind](state, steps=STEPS, **options))
    loaded = ts.load(tmp_path / "result.h5")
    (result,) = loaded.maps or loaded.matrices or loaded.greens_functions or loaded.spectra
    assert_exact(
        result, exact, {"single": 1e-5}.get(option, 1e-3 if "resolution" in option else 1e-7)
    )
    for run in runs_of(result):
        assert (run.errors is not None) == ("errors" in options)
        assert run.errors is None or np.nanmax(run.errors) < 1e-6
        assert (run.accuracy is not None) == ("resolution" in options)
        assert run.accuracy is None or (run.accuracy.error < 1e-2 and run.accuracy.limit is None)


@every_kind
@pytest.mark.parametrize("resources", [None, LEAN])
def test_a_result_goes_on_from_its_kept_basis(state, exact, kind, resources, products, tmp_path):
    plain = KINDS[kind](state, steps=1, resources=resources)
    longer = ts.continue_spectrum(state, plain, STEPS)
    assert type(longer) is type(plain)
    assert getattr(longer, "mu", 0) == getattr(plain, "mu", 0)
    assert_exact(longer, exact)

    ts.save(
        tmp_path / "kept.h5",
        KINDS[kind](state, steps=1, keep_basis=True, resources=resources, estimate=not resources),
    )
    loaded = ts.load(tmp_path / "kept.h5")
    (kept,) = loaded.maps or loaded.matrices or loaded.greens_functions or loaded.spectra
    products.count = 0
    direct = KINDS[kind](state, steps=2, keep_basis=True)
    whole, products.count = products.count, 0
    continued = ts.continue_spectrum(state, kept, 2)
    assert products.count <= whole / 3
    for found, expected in zip(spectra_of(continued), spectra_of(direct), strict=True):
        assert_allclose(correlator(found), correlator(expected), atol=1e-9)


@pytest.fixture(scope="module", params=["threads", "processes"])
def executor(request):
    spawn = multiprocessing.get_context("spawn")
    with (
        ThreadPoolExecutor(3)
        if request.param == "threads"
        else ProcessPoolExecutor(3, spawn) as pool
    ):
        yield pool


@every_kind
@pytest.mark.parametrize("option", ["default", "expand", "resolution"])
def test_executors_take_tasks_or_the_products_of_blocks(
    state, exact, kind, option, executor, monkeypatch
):
    submitted, submit = [], executor.submit
    monkeypatch.setattr(executor, "submit", lambda *call: submitted.append(1) or submit(*call))
    result = KINDS[kind](state, steps=STEPS, executor=executor, **OPTIONS[option])
    assert_exact(result, exact, 1e-3 if option == "resolution" else 1e-7)
    assert len(submitted) >= (1 if kind == "spectrum" else 2)


@every_kind
@pytest.mark.parametrize("option", ["default", "resolution", "errors, no basis"])
def test_checkpoints_resume_and_then_hold_the_result(
    state, exact, kind, option, products, tmp_path
):
    options = {"steps": STEPS, **OPTIONS[option]}
    stored = "resources" not in options
    options["resources"] = ts.Resources(
        store_basis=stored, checkpoint=tmp_path / "new", checkpoint_seconds=0
    )
    KINDS[kind](state, **options | {"resources": ts.Resources(store_basis=stored)})
    whole, products.count = products.count, 0
    products.stop = 1
    with contextlib.suppress(KeyboardInterrupt):
        KINDS[kind](state, **options)
        pytest.fail("it was not stopped")
    products.count, products.stop = 0, None
    options["resources"] = replace(options["resources"], checkpoint_seconds=60)
    assert_exact(KINDS[kind](state, **options), exact, 1e-3 if option == "resolution" else 1e-7)
    assert products.count < whole or not stored  # a second pass needs its own first one
    products.stop = 0
    assert_exact(KINDS[kind](state, **options), exact, 1e-3 if option == "resolution" else 1e-7)


def test_a_checkpoint_is_never_taken_for_another(state, tmp_path):
    resources = ts.Resources(checkpoint=tmp_path)
    models = [MODEL, ts.models.hubbard(ts.Chain(4), U=3.1, tn=0.2)]
    for model, bond_dim, k, steps in np.ndindex(2, 2, 2, 2):
        found, expected = (
            ts.spectrum(
                ts.ground_state(models[model], 3 + bond_dim, checks=False, resources=r),
                "N",
                k + 1,
                steps,
                resources=r,
            )
            for r in (resources, None)
        )
        assert found == expected


def test_dmrg_finds_its_finished_state(tmp_path, caplog):
    resources = ts.Resources(checkpoint=tmp_path)
    first = ts.ground_state(MODEL, 6, resources=resources)
    with caplog.at_level("DEBUG", "tanspec"):
        again = ts.ground_state(MODEL, 6, resources=resources)
        assert "DMRG" not in caplog.text
        ts.ground_state(MODEL, 6, seed=1, resources=resources)
        assert "DMRG" in caplog.text
    assert (again.energy, again._state.checksum) == (first.energy, first._state.checksum)


def test_an_option_has_one_name_everywhere():
    shared = {"steps", *Options.__annotations__}
    assert shared < set(inspect.signature(ts.greens_matrix).parameters)
    assert set(RequestSection.model_fields) == shared - {"resources", "executor"} | {"label"}


def test_a_misspelt_option_is_refused(state):
    with pytest.raises(TypeError, match="'resolutoin'"):
        ts.greens_map(state, [1.0], resolutoin=0.1)
