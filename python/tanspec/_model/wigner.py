"""SU(2) coupling coefficients. Every argument is twice a spin."""

from functools import lru_cache
from itertools import product
from math import comb, sqrt

import numpy as np
from numpy.typing import NDArray

from tanspec._runtime.native import core

_ACCIDENTAL_ZERO = 1e-16  # what rounding leaves of one would become an entry of the MPO


def coupled_spins(a: int, b: int) -> range:
    """The spins in the product of a and b."""
    return range(abs(a - b), a + b + 1, 2)


@lru_cache(maxsize=1 << 16)
def clebsch_gordan(a: int, ma: int, b: int, mb: int, c: int) -> float:
    """<a ma, b mb | c, ma + mb> with Condon-Shortley phases."""
    if abs(ma + mb) > c or c not in coupled_spins(a, b):
        return 0.0
    ab, ac, bc = (a + b - c) // 2, (a - b + c) // 2, (b - a + c) // 2
    lowered, raised = (a - ma) // 2, (b + mb) // 2
    total = sum(
        (-1) ** z * comb(ab, z) * comb(ac, lowered - z) * comb(bc, raised - z)
        for z in range(min(ab, lowered, raised) + 1)
    )
    states = comb(a, lowered) * comb(b, raised) * comb(c, (c - ma - mb) // 2)
    square = total**2 * comb(a, ab) * comb(b, ab) / (comb(ab + c + 1, ab) * states)
    return sqrt(square) if total >= 0 else -sqrt(square)


@lru_cache(maxsize=1024)
def coupling_table(a: int, b: int, c: int) -> NDArray[np.float64]:
    """CG[m_a, m_b, m_c], with each m ascending."""
    table = np.zeros((a + 1, b + 1, c + 1))
    for i, j in product(range(a + 1), range(b + 1)):
        if abs(m := 2 * i - a + 2 * j - b) <= c:
            table[i, j, (m + c) // 2] = clebsch_gordan(a, 2 * i - a, b, 2 * j - b, c)
    return table


def exchange(a: int, b: int, c: int, ab: int, ac: int, total: int) -> float:
    """The overlap <((a b) ab, c) total | ((a c) ac, b) total>, from the core's 6j symbol."""
    overlap = core.recoupling(b, a, c, total, ab, ac)
    sign = (-1) ** ((a + 2 * b - ab + ac - total) // 2 % 2)  # of moving b to the front, twice
    return sign * overlap if abs(overlap) > _ACCIDENTAL_ZERO else 0.0
