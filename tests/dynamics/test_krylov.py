"""A Lanczos run that is saved and taken up again."""

import contextlib

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.checkpoints import Interrupted
from tanspec._dynamics.krylov import KrylovRun
from tanspec._dynamics.sources import project_sources
from tanspec._dynamics.spectrum import source_operator

STEPS = 40


# Single precision makes the cleaning large enough to be missed.
@pytest.mark.parametrize("precision", ["double", "single"])
def test_vectors_that_are_cleaned_after_a_save_are_not_lost(precision):
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(16)), 12)
    operator, _ = source_operator(state, "Sz", np.pi, None)
    sources = project_sources(state._tangent(), [operator], precision)
    whole = KrylovRun(sources, STEPS, ts.Resources())
    whole.advance_to(STEPS)
    checkpoint = Interrupted(4)
    for _ in range(STEPS):
        resumed = KrylovRun(sources, STEPS, ts.Resources(), checkpoint)
        with contextlib.suppress(KeyboardInterrupt):
            resumed.advance_to(STEPS)
    assert checkpoint.saves > STEPS
    assert_allclose(resumed.lanczos.storage, whole.lanczos.storage, rtol=0, atol=1e-12)
