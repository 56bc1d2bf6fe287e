"""Spin Hamiltonians: the ready-made ones, and anisotropic terms for any model."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike

from tanspec._model.model import Model, add_all, checked_model, ready_made
from tanspec._model.sites import kind_of
from tanspec._model.terms import Term, adjoint_term, exchange_terms
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.reporting import warn
from tanspec.lattices._cell import classes_of, steps_of
from tanspec.lattices._lattice import Chain, Lattice, check_finite, checked_lattice
from tanspec.lattices._placing import checked_matrix, on_bonds, site_tensors
from tanspec.models._bonds import ByBond, by_bond
from tanspec.sites import Spin

MAX_HALDANE_SHASTRY_SITES = 512

Bonds = int | str | Sequence[Any] | None
Tensors = ArrayLike | Mapping[Any, ArrayLike]

_SPIN = ("Sx", "Sy", "Sz")
_UNITS = {"meV": ("Bohr magneton in eV/T", 1e3), "K": ("Bohr magneton in K/T", 1.0)}


def heisenberg(
    lattice: Lattice, J: ByBond = 1.0, spin: float = 0.5, symmetry: str = "auto"
) -> Model:
    """The Heisenberg model on the bonds of `lattice`, for spins of size `spin`.

        H = J sum_<ij> S_i . S_j

    A positive `J` is antiferromagnetic, and it may differ by bond, as in [1, 0.5] for a chain that
    alternates. `symmetry` is that of `Model`.

    >>> ring = ts.models.heisenberg(ts.Chain(4, periodic=True))
    >>> round(ts.ground_state(ring).energy, 6)
    -2.0
    """
    lattice, (exchange,) = by_bond(lattice, J=J)
    model = Model(lattice, site := Spin(spin), symmetry)
    terms = (term for bond, value in exchange.items() for term in exchange_terms(value, *bond))
    return ready_made(model, terms, "heisenberg", J=exchange.number, spin=site.spin)


def xxz(
    lattice: Lattice,
    J: ByBond = 1.0,
    Jz: ByBond = 1.0,
    h: float = 0.0,
    spin: float = 0.5,
    symmetry: str = "auto",
) -> Model:
    """The XXZ model on the bonds of `lattice`, for spins of size `spin`.

        H = sum_<ij> [J (Sx_i Sx_j + Sy_i Sy_j) + Jz Sz_i Sz_j] - h sum_i Sz_i

    `J` and `Jz` are the exchange couplings, which may differ by bond, and the field `h` is an
    energy. `symmetry` is that of `Model`.

    >>> xy = ts.models.xxz(ts.Chain(2), Jz=0)
    >>> xy.symmetry, round(ts.ground_state(xy).energy, 6)
    ('U1', -0.5)
    """
    lattice, (planar, axial) = by_bond(lattice, J=J, Jz=Jz)
    h, site = _checks.finite_real("h", h), Spin(spin)
    model = Model(lattice, site, symmetry)
    terms: list[Term] = []
    for i, j in planar | axial:
        flip = (planar[i, j] / 2, (("Sp", i), ("Sm", j)))
        terms += [(axial[i, j], (("Sz", i), ("Sz", j))), flip, adjoint_term(flip)]
    terms += [(-h, (("Sz", i),)) for i in range(len(lattice))]
    return ready_made(model, terms, "xxz", J=planar.number, Jz=axial.number, h=h, spin=site.spin)


def haldane_shastry(lattice: Lattice, symmetry: str = "auto") -> Model:
    """The Haldane-Shastry model, on a `lattice` that is a ring of n <= 512 spins 1/2.

        H = sum_{i<j} (pi/n)^2 S_i . S_j / sin^2(pi (i - j)/n)

    `symmetry` is that of `Model`.

    Its energy is -pi^2 (n + 5/n) / 24:

    >>> ring = ts.models.haldane_shastry(ts.Chain(6, periodic=True))
    >>> round(ts.ground_state(ring).energy / np.pi**2 * 24, 4)
    -6.8333
    """
    n = len(checked_lattice(lattice))
    check_finite(lattice, "the Haldane-Shastry model couples all pairs of sites", "take a ring")
    if not (isinstance(lattice, Chain) and lattice.periodic):
        raise ValueError(
            f"the Haldane-Shastry model needs a periodic chain, not {lattice!r}; "
            f"use Chain({n}, periodic=True)"
        )
    _checks.integer("the length of a Haldane-Shastry ring", n, 1, MAX_HALDANE_SHASTRY_SITES)
    model = Model(lattice, Spin(0.5), symmetry)
    terms: list[Term] = []
    for i, j in combinations(range(n), 2):
        chord = n / math.pi * math.sin(math.pi * min(j - i, n - j + i) / n)
        terms += exchange_terms(chord**-2, i, j)
    return ready_made(model, terms, "haldane_shastry")


def aklt(lattice: Lattice, symmetry: str = "auto") -> Model:
    """The AKLT model of spins 1 on the bonds of `lattice`.

        H = sum_<ij> [S_i . S_j + (S_i . S_j)^2 / 3]

    `symmetry` is that of `Model`.

    Each bond has the energy -2/3:

    >>> ring = ts.models.aklt(ts.Chain(4, periodic=True))
    >>> round(ts.ground_state(ring).energy / 4, 4)
    -0.6667
    """
    model = Model(lattice, Spin(1), symmetry)
    terms: list[Term] = []
    for i, j in lattice.bonds:
        exchange = exchange_terms(1.0, i, j)
        terms += exchange
        terms += [(a * b / 3, x + y) for (a, x), (b, y) in product(exchange, repeat=2)]
    return ready_made(model, terms, "aklt")


def kitaev(
    lattice: Lattice,
    K: ArrayLike = 1.0,
    J: float = 0.0,
    Gamma: float = 0.0,
    Gamma_prime: float = 0.0,
    spin: float = 0.5,
    axes: str = "cartesian",
    symmetry: str = "auto",
) -> Model:
    """The Kitaev-Heisenberg-Gamma model on a `lattice` with the bonds "x", "y" and "z".

    A z bond has the terms below, with the couplings `J`, `K`, `Gamma` and `Gamma_prime`. The others
    follow cyclically, and `K` may be three numbers.

        J S.S + K Sz Sz + Gamma (Sx Sy + Sy Sx) + Gamma_prime (Sx Sz + Sz Sx + Sy Sz + Sz Sy)

    With `axes="octahedral"`, the Kitaev axes lie as in a real compound: each is perpendicular to
    its bond, and their sum is along z. `spin` is the size of the spins. `symmetry` is that of
    `Model`.

    >>> lattice = ts.lattices.honeycomb(2, 3)
    >>> ts.models.kitaev(lattice, K=-1).symmetry
    'none'
    >>> ts.models.kitaev(lattice, K=0, J=1).symmetry
    'SU2'
    """
    cell = checked_lattice(lattice).cell
    if cell is None or not {"x", "y", "z"} <= classes_of(cell).keys():
        raise ValueError(
            "the Kitaev model needs bonds named 'x', 'y' and 'z', as lattices.honeycomb and "
            "lattices.triangular have"
        )
    strengths = _vector("K", [K] * 3 if np.ndim(K) == 0 else K)
    named = (("J", J), ("Gamma", Gamma), ("Gamma_prime", Gamma_prime))
    J, Gamma, Gamma_prime = (_checks.finite_real(*pair) for pair in named)
    frame = np.eye(3)
    if _checks.choice("axes", axes, ("cartesian", "octahedral")) == "octahedral":
        frame = _octahedral_axes(steps_of(cell, [classes_of(cell)[name][0] for name in "xyz"]))
    model = Model(lattice, Spin(spin), symmetry)
    for axis, name in enumerate("xyz"):
        on_x = [
            [strengths[axis], Gamma_prime, Gamma_prime],
            [Gamma_prime, 0, Gamma],
            [Gamma_prime, Gamma, 0],
        ]
        matrix = frame.T @ np.roll(on_x, axis, axis=(0, 1)) @ frame + J * np.eye(3)
        if lattice.neighbours(name):
            add_exchange(model, matrix, name)
    return model


def add_exchange(
    model: Model, J: ArrayLike = 0.0, bonds: Bonds = None, *, D: ArrayLike | None = None
) -> None:
    """Add S_i . J S_j + D . (S_i x S_j) to `model` on each bond from i to j.

    `J` is a number, its diagonal, or a 3 x 3 matrix; a positive one is antiferromagnetic. `D` is
    the Dzyaloshinskii-Moriya vector. `bonds` is a list of pairs of sites or what
    `lattice.neighbours` takes; by default it is `lattice.bonds`. In a crystal from a CIF file the
    matrix is that of the first bond, and the symmetry carries it to the others or refuses it.

    The Majumdar-Ghosh chain has the energy -3/8 for each site:

    >>> model = ts.models.heisenberg(ts.Chain(6))
    >>> ts.models.add_exchange(model, 0.5, bonds=2)
    >>> round(ts.ground_state(model).energy / 6, 6)
    -0.375
    """
    matrix = checked_matrix("J", J)
    if D is not None:
        matrix = matrix + np.cross(_vector("D", D), np.eye(3))
    placed = on_bonds(checked_model(model).lattice, bonds, matrix)
    add_all(model, (term for (i, j), each in placed for term in _bilinear(each, i, j)))


def add_anisotropy(model: Model, A: Tensors) -> None:
    """Add S_i . A S_i to `model` on each site that has a spin, so that (0, 0, D) gives D Sz^2.

    `A` is a diagonal or a symmetric 3 x 3 matrix, a mapping from atoms of the cell to these, or an
    array [site, 3, 3].

    >>> model = ts.models.heisenberg(ts.Chain(4), spin=1)
    >>> ts.models.add_anisotropy(model, (0, 0, 0.2))
    >>> model.symmetry
    'U1'
    """
    tensors = site_tensors(checked_model(model).lattice, A, "A")
    if np.abs(tensors - tensors.swapaxes(1, 2)).max() > 1e-12 * np.abs(tensors).max():
        raise ValueError("A must be symmetric; an antisymmetric part would be an imaginary field")
    if not isinstance(A, Mapping) and np.ndim(A) == 0:
        raise ValueError("a single number times S.S is a constant; for D Sz^2, give A=(0, 0, D)")
    sites = _magnetic_sites(model)
    if all(kind_of(model.sites[i]) == Spin(0.5) for i in sites):
        warn(
            "a single-ion anisotropy is only a constant for spin 1/2; make the exchange anisotropic"
        )
    add_all(model, (term for i in sites for term in _bilinear(tensors[i], i, i)))


def add_field(model: Model, B: ArrayLike, g: Tensors = 2.0, *, unit: str = "meV") -> None:
    """Add mu_B B . g S_i to `model` on each site, for the vector `B` in tesla.

    `unit` is that of the model's energies: "meV" or "K". The moment of an electron is -g S, so
    spins turn against the field. `g` is a number, or takes the forms of `A` in `add_anisotropy`.

    Each of two free spins gains 0.579 meV in 10 T:

    >>> model = ts.Model(ts.Chain(2), ts.sites.Spin(0.5))
    >>> ts.models.add_field(model, (0, 0, 10))
    >>> round(ts.ground_state(model, sector={"Sz": -1}).energy / 2, 3)
    -0.579
    """
    constant, factor = _UNITS[_checks.choice("unit", unit, _UNITS)]
    tensors = site_tensors(checked_model(model).lattice, g, "g")
    fields = factor * scipy.constants.value(constant) * _vector("B", B) @ tensors
    places = product(_magnetic_sites(model), range(3))
    add_all(model, ((fields[i, a], ((_SPIN[a], i),)) for i, a in places))


def _bilinear(matrix: Reals, i: int, j: int) -> list[Term]:
    pairs = product(range(3), repeat=2)
    return [(float(matrix[a, b]), ((_SPIN[a], i), (_SPIN[b], j))) for a, b in pairs]


def _vector(name: str, value: object) -> Reals:
    if (vector := _checks.real_array(name, value)).shape != (3,):
        raise ValueError(
            f"{name} must be three numbers, for x, y and z, not {_checks.shown(value)}"
        )
    return vector


def _magnetic_sites(model: Model) -> list[int]:
    if not (sites := [i for i, site in enumerate(model.sites) if "Sz" in site.operators]):
        raise ValueError("the model has no spins; it needs Spin(s) or Electron() sites")
    return sites


def _octahedral_axes(steps: Reals) -> Reals:
    """As rows. They may be left-handed, which a product of two spins cannot tell."""
    flat = np.pad(steps, ((0, 0), (0, 3 - steps.shape[1])))
    across = np.cross([0, 0, 1], flat / np.linalg.norm(flat, axis=1, keepdims=True))
    frame = np.sqrt(2 / 3) * across + np.sqrt(1 / 3) * np.array([0, 0, 1])
    if not np.allclose(frame @ frame.T, np.eye(3), atol=1e-5):
        raise ValueError("octahedral axes need x, y and z bonds at 120 degrees, in the xy plane")
    return np.asarray(frame)
