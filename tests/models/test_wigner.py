from itertools import product

import numpy as np

from support import dense
from tanspec._model.wigner import clebsch_gordan, coupled_spins, exchange


def test_clebsch_gordan_equals_lowered_highest_weight_states():
    for a, b in product([0, 1, 2, 3, 7], repeat=2):
        for c in coupled_spins(a, b):
            table = dense.clebsch_gordan(a, b, c).sum(axis=2)
            found = [
                [clebsch_gordan(a, ma, b, mb, c) for mb in range(b, -b - 1, -2)]
                for ma in range(a, -a - 1, -2)
            ]
            np.testing.assert_allclose(found, table, atol=1e-13)


def test_exchange_is_the_overlap_of_two_coupling_orders():
    cg = dense.clebsch_gordan
    for a, b, c in product(range(4), repeat=3):
        for ab, ac in product(coupled_spins(a, b), coupled_spins(a, c)):
            for total in coupled_spins(ab, c):
                first = np.einsum("abx,xc->abc", cg(a, b, ab), cg(ab, c, total)[..., 0])
                second = np.einsum("acx,xb->abc", cg(a, c, ac), cg(ac, b, total)[..., 0])
                assert abs(exchange(a, b, c, ab, ac, total) - np.vdot(first, second)) < 1e-13
