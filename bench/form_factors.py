"""Check the table of magnetic form factors against Hartree-Fock ions, or print a row for it.

    python bench/form_factors.py          compares every ion of charge 2 or more, in a minute
    python bench/form_factors.py Ru3+     prints the row of that ion

The ion is free, has one open shell and takes the mean energy of that configuration. Relativity
enters by the zeroth-order regular approximation, without spin-orbit coupling. Units are atomic.
"""

import sys
from functools import cache
from math import factorial

import gemmi
import numpy as np
import scipy

from tanspec.neutron._form_factors import gaussians, table

LIGHT, BOHR = 137.036, 0.529177
Q = np.linspace(0, 12, 61)  # in 1/Å
SHELLS = ["1s", "2s", "2p", "3s", "3p", "3d", "4s", "4p", "4d", "5s", "5p", "4f", "5d", "6s", "6p"]
# By the last element: the open shell, and how many of the SHELLS are closed below it.
SERIES = {30: ("3d", 5), 48: ("4d", 8), 71: ("4f", 11), 80: ("5d", 12), 103: ("5f", 15)}

DEGREE, RADIUS = 6, 20.0
EDGES = 2e-4 * np.expm1(np.linspace(0, np.log1p(RADIUS / 2e-4), 60))
NODES, SHARES = np.polynomial.legendre.leggauss(9)
R = (EDGES[:-1, None] + np.outer(np.diff(EDGES), NODES + 1) / 2).ravel()
W = np.outer(np.diff(EDGES), SHARES / 2).ravel()
SPLINES = scipy.interpolate.BSpline(
    np.pad(EDGES, DEGREE, "edge"), np.eye(len(EDGES) + DEGREE - 1)[:, 1:], DEGREE
)
B, SLOPES = SPLINES(R), SPLINES(R, 1)


def matrix(values, left=B, right=B):
    return left.T @ ((W * values)[:, None] * right)


@cache
def coulomb(k):
    """The C for which min(r, s)^k / max(r, s)^(k + 1) is B(r) C B(s) / (r s)."""
    laplace = matrix(1, SLOPES, SLOPES) + matrix(k * (k + 1) / R**2)
    laplace[-1, -1] += k / RADIUS
    return (2 * k + 1) * np.linalg.inv(laplace)


def three_j_squared(a, b, c):
    """Of the symbol whose three m vanish."""
    half = (a + b + c) // 2
    ratio = factorial(half) / np.prod([float(factorial(half - x)) for x in (a, b, c)])
    return (
        ratio**2 * np.prod([factorial(2 * (half - x)) for x in (a, b, c)]) / factorial(2 * half + 1)
    )


def hartree(density):
    return B @ coulomb(0) @ (B.T @ (W * density / R)) / R


def field(orbital, its_l):
    """The mean field [l, spline, spline] of one electron that is spread over its shell."""
    pair, direct = matrix(orbital / R), matrix(hartree(orbital**2))
    return np.array(
        [
            direct
            - sum(
                three_j_squared(ell, k, its_l) / 2 * pair @ coulomb(k) @ pair
                for k in range(abs(ell - its_l), ell + its_l + 1, 2)
            )
            for ell in range(4)
        ]
    )


def open_orbital(number, charge):
    """r times the radial function of the open shell, and the name of that shell."""
    shell, count = next(value for last, value in SERIES.items() if number <= last)
    closed, own = ["spdf".index(name[1]) for name in SHELLS[:count]], "spdf".index(shell[1])
    electrons = number - charge - sum(4 * ell + 2 for ell in closed)
    others = (electrons - 1) * (4 * own + 2) / (4 * own + 1)
    overlap, last = matrix(1), 0 * R
    screening = (number - charge - 1) / R * (1 - (1 + 0.6 * number ** (1 / 3) * R) ** -2)
    core, valence = np.array([matrix(screening)] * 4), np.zeros((4, *overlap.shape))
    for _ in range(300):
        mass = 1 + (number / R - screening) / (2 * LIGHT**2)
        radial = SLOPES - B / R[:, None]
        bare = matrix(0.5 / mass, radial, radial) - matrix(number / R)
        new_core, density = np.zeros_like(core), 0 * R
        for ell in range(4):
            fock = bare + matrix(ell * (ell + 1) / (2 * mass * R**2)) + core[ell]
            vectors = scipy.linalg.eigh(fock + electrons * valence[ell], overlap)[1]
            filled, empty = np.hsplit(vectors, [closed.count(ell)])
            for each in (B @ filled).T:
                new_core += (4 * ell + 2) * field(each, ell)
                density += (4 * ell + 2) * each**2
            if ell == own:
                within = empty.T @ (fock + others * valence[ell]) @ empty
                orbital = B @ empty @ np.linalg.eigh(within)[1][:, 0]
        if W @ np.abs(orbital**2 - last**2) < 1e-5:
            return orbital, shell
        core += 0.4 * (new_core - core)
        valence += 0.4 * (field(orbital, own) - valence)
        screening, last = hartree(density + (electrons - 1) * orbital**2), orbital
    raise RuntimeError("the self-consistent field did not settle")


def integrals(ion):
    """<j0> at Q, and for an f shell also <j2>."""
    orbital, shell = open_orbital(gemmi.Element(ion[:-2]).atomic_number, int(ion[-2]))
    orders = (0, 2) if "f" in shell else (0,)
    return [scipy.special.spherical_jn(n, np.outer(Q * BOHR, R)) @ (W * orbital**2) for n in orders]


def curve(order, coefficients):
    return (Q / (4 * np.pi)) ** order * gaussians(np.array(coefficients), Q)


def row(ion):
    numbers = []
    for order, exact in zip((0, 2), integrals(ion), strict=False):

        def coefficients(decays, order=order, exact=exact):
            shapes = np.array([curve(order, [1, a, 0]) for a in (*decays, 0)]).T
            weights = np.where(Q, 1, 100)  # <j0> is 1 at q = 0
            # The penalty keeps Gaussians from cancelling each other.
            padded = np.vstack([weights[:, None] * shapes, 1e-3 * np.eye(len(decays) + 1)])
            sizes = np.linalg.lstsq(padded, np.pad(weights * exact, (0, len(decays) + 1)))[0]
            return np.append(np.column_stack([sizes[:-1], decays]), sizes[-1])

        fit = scipy.optimize.least_squares(
            lambda x, order=order, exact=exact: curve(order, coefficients(x)) - exact,
            [20, 8, 3],
            bounds=(1, 100),
        )
        numbers += list(coefficients(fit.x).round(4))
    return " ".join([ion, *(f"{number:g}" for number in numbers)])


def main():
    worst = {}
    for ion, (spherical, orbital) in table().items():
        if int(ion[-2]) >= 2:
            listed = zip((0, 2), (spherical, orbital), integrals(ion), strict=False)
            worst[ion] = max(np.abs(curve(n, c) - exact).max() for n, c, exact in listed)
            print(f"{ion} {worst[ion]:.4f}", flush=True)
    print(f"the largest of {len(worst)} deviations is {max(worst.values()):.4f}")


if __name__ == "__main__":
    if sys.argv[1:]:
        print(*map(row, sys.argv[1:]), sep="\n")
    else:
        main()
