"""SU(2) coupling coefficients in exact arithmetic. Every argument is twice a spin."""

from fractions import Fraction
from functools import lru_cache
from math import comb, factorial, prod, sqrt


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


@lru_cache(maxsize=1 << 16)
def exchange(a: int, b: int, c: int, ab: int, ac: int, total: int) -> float:
    """The overlap <((a b) ab, c) total | ((a c) ac, b) total>, by Racah's 6j formula."""
    triads = ((a, b, ab), (a, c, ac), (ab, c, total), (ac, b, total))
    if any(z not in coupled_spins(x, y) for x, y, z in triads):
        return 0.0
    lower = [sum(triad) // 2 for triad in triads]
    upper = [(a + b + c + total) // 2, (b + c + ab + ac) // 2, (a + total + ab + ac) // 2]
    series = sum(
        Fraction(
            (-1) ** z * factorial(z + 1),
            prod(factorial(z - x) for x in lower) * prod(factorial(x - z) for x in upper),
        )
        for z in range(max(lower), min(upper) + 1)
    )
    square = series**2 * (ab + 1) * (ac + 1)
    for triad, half in zip(triads, lower, strict=True):
        square *= Fraction(prod(factorial(half - x) for x in triad), factorial(half + 1))
    return sqrt(square) if (series >= 0) == (upper[1] % 2 == 0) else -sqrt(square)
