"""Anisotropic spin Hamiltonians."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike

from tanspec._model.model import Model, checked_model
from tanspec._model.sites import names_of
from tanspec._model.terms import Term, check_on_sites
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.reporting import warn
from tanspec.lattices._cell import classes_of, steps_of
from tanspec.lattices._lattice import Lattice, checked_lattice
from tanspec.lattices._placing import checked_matrix, on_bonds, site_tensors
from tanspec.sites import Spin

Bonds = int | str | Sequence[Any] | None
Tensors = ArrayLike | Mapping[Any, ArrayLike]

_SPIN = ("Sx", "Sy", "Sz")
_UNITS = {"meV": ("Bohr magneton in eV/T", 1e3), "K": ("Bohr magneton in K/T", 1.0)}


def add_exchange(
    model: Model, J: ArrayLike = 0.0, bonds: Bonds = None, *, D: ArrayLike | None = None
) -> None:
    """Add S_i . J S_j + D . (S_i x S_j) to `model` on each bond from i to j.

    `J` is a number, its diagonal, or a 3 x 3 matrix; a positive one is antiferromagnetic. `D` is
    the Dzyaloshinskii-Moriya vector. `bonds` is a list of pairs of sites or what
    `lattice.neighbours` takes; by default it is `lattice.bonds`. In a crystal from a CIF file the
    matrix is that of the first bond, and the symmetry carries it to the others or refuses it.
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
    """
    tensors = site_tensors(checked_model(model).lattice, A, "A")
    if np.abs(tensors - tensors.swapaxes(1, 2)).max() > 1e-12 * np.abs(tensors).max():
        raise ValueError("A must be symmetric; an antisymmetric part would be an imaginary field")
    if not isinstance(A, Mapping) and np.ndim(A) == 0:
        raise ValueError("a single number times S.S is a constant; for D Sz^2, give A=(0, 0, D)")
    sites = _magnetic_sites(model)
    if all(model.sites[i] == Spin(0.5) for i in sites):
        warn(
            "a single-ion anisotropy is only a constant for spin 1/2; make the exchange anisotropic"
        )
    add_all(model, (term for i in sites for term in _bilinear(tensors[i], i, i)))


def add_field(model: Model, B: ArrayLike, g: Tensors = 2.0, *, unit: str = "meV") -> None:
    """Add mu_B B . g S_i to `model` on each site, for the vector `B` in tesla.

    `unit` is that of the model's energies: "meV" or "K". The moment of an electron is -g S, so
    spins turn against the field. `g` is a number, or takes the forms of `A` in `add_anisotropy`.
    """
    constant, factor = _UNITS[_checks.choice("unit", unit, _UNITS)]
    tensors = site_tensors(checked_model(model).lattice, g, "g")
    fields = factor * scipy.constants.value(constant) * _vector("B", B) @ tensors
    places = product(_magnetic_sites(model), range(3))
    add_all(model, ((fields[i, a], ((_SPIN[a], i),)) for i, a in places))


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


def add_all(model: Model, terms: Iterable[Term]) -> None:
    """All of the terms that do not vanish, or none if one is refused."""
    kept = [term for term in terms if term[0]]
    for term in kept:
        check_on_sites(term, model.sites)
    for coefficient, factors in kept:
        model.add(coefficient, *factors)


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
    if not (sites := [i for i, site in enumerate(model.sites) if "Sz" in names_of(site)]):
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
