"""A Lanczos run that is saved and taken up again."""

import contextlib
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.checkpoints import Interrupted
from tanspec._dynamics import run
from tanspec._dynamics.functions import source_operator
from tanspec._dynamics.run import Context, KrylovRun
from tanspec._runtime.checkpoints import FolderCheckpoint
from tanspec._runtime.resources import Budget

STEPS = 40


# Single precision makes the cleaning large enough to be missed.
@pytest.mark.parametrize("precision", ["double", "single"])
def test_vectors_that_are_cleaned_after_a_save_are_not_lost(precision):
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(16)), 12)
    operator, _ = source_operator(state.model, "Sz", np.pi, None)
    sources = state._state.excite([operator], ts.Resources()).using(
        is_rounded=precision == "single", samples_leaks=False
    )
    whole = KrylovRun(sources, STEPS, Context(ts.Resources()))
    whole.advance_to(STEPS)
    checkpoint = Interrupted(4)
    for _ in range(STEPS):
        resumed = KrylovRun(sources, STEPS, Context(ts.Resources(), checkpoint))
        with contextlib.suppress(KeyboardInterrupt):
            resumed.advance_to(STEPS)
    assert checkpoint.saves > STEPS
    assert_allclose(resumed.lanczos.storage, whole.lanczos.storage, rtol=0, atol=1e-12)


def test_resuming_reads_a_basis_in_scratch_a_chunk_at_a_time(tmp_path, monkeypatch):
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(32)), 24)
    operator, _ = source_operator(state.model, "Sz", np.pi, None)
    sources = state._state.excite([operator], ts.Resources())
    monkeypatch.setattr(run, "_CHUNK_BYTES", 2 * sources.rows.nbytes)
    monkeypatch.setattr(Budget, "place", lambda *_: str(tmp_path))
    means = Context(ts.Resources(), FolderCheckpoint(tmp_path / "saved", 1e9))
    first = KrylovRun(sources, 80, means)
    first.advance_to(79)
    first.save()
    tracemalloc.start()
    resumed = KrylovRun(sources, 80, means)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sources.rows.nbytes < peak < 20 * sources.rows.nbytes
    assert_allclose(resumed.lanczos.storage[:81], first.lanczos.storage[:81], rtol=0, atol=0)


def test_a_checkpoint_of_other_sources_is_not_resumed():
    """Another processor may choose another basis for the momenta that share a block."""
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(8)), 8)
    operators = [source_operator(state.model, "Sz", None, row)[0] for row in np.eye(8)[:2]]
    means = Context(ts.Resources(store_basis=False), Interrupted(1000))
    KrylovRun(state._state.excite(operators, ts.Resources()), 5, means).advance_to(2)
    for listed, levels in ((operators, 3), (operators[::-1], 0)):
        sources = state._state.excite(listed, ts.Resources())
        assert KrylovRun(sources, 5, means).lanczos.levels == levels
