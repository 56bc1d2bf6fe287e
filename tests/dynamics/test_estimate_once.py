"""A result computes its estimate once for each width, and does not carry it along."""

import pickle

import numpy as np
import pytest

import tanspec as ts
from tanspec._spectra import estimate


@pytest.mark.filterwarnings("ignore::tanspec.PhysicsWarning")
def test_a_matrix_estimates_once_for_each_width(monkeypatch):
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(8)), 4)
    matrix, widths, original = ts.spectral_matrix(state, "Sz", steps=3), [], estimate.deviation_of
    size = len(pickle.dumps(matrix))
    monkeypatch.setattr(estimate, "deviation_of", lambda *a: widths.append(a[1]) or original(*a))
    for sigma in (0.2, 0.3):
        matrix.broaden(np.linspace(0, 3, 5), sigma)
    assert set(widths) == {0.2, 0.3}
    widths.clear()
    matrix.broaden(1.0, 0.2, depth=1)
    error = matrix.estimated_error(0.3)
    assert not widths
    assert len(pickle.dumps(matrix)) == size
    assert pickle.loads(pickle.dumps(matrix)).estimated_error(0.3) == error
