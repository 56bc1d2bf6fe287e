from fractions import Fraction

import numpy as np
import pytest

from support.dense import local_matrices
from tanspec.sites import Boson, Electron, Fermion, Spin


@pytest.mark.parametrize("site", [Spin(0.5), Spin(2), Electron(), Fermion(), Boson(3)], ids=repr)
def test_matrices_equal_those_of_the_oracle(site):
    expected = local_matrices(site)
    assert site.dimension == len(expected["P"])
    for name in expected.keys() - {"P"}:
        np.testing.assert_allclose(site.matrix(name), expected[name], atol=1e-14)


def test_equal_sites_compare_equal():
    assert Spin(Fraction(3, 2)) == Spin(np.float32(1.5)) != Spin(1)
    assert Electron() == Electron() != Fermion()


@pytest.mark.parametrize("value", [0, -1, 0.3, 10**9, 10**400, np.nan, "1/2", [], True, 1j])
@pytest.mark.parametrize(("kind", "name"), [(Spin, "spin"), (Boson, "n_max")])
def test_bad_sizes_are_refused(kind, name, value):
    with pytest.raises(ValueError, match=name):
        kind(value)
