"""The Fourier-transformed magnetic moment, as sums of spin operators that never mix."""

import copy
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.model import Model
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals, shown_vector
from tanspec.lattices import site_tensors, site_values
from tanspec.lattices._lattice import Lattice
from tanspec.neutron._form_factors import checked_form_factor
from tanspec.neutron._momenta import axis_of, in_space

Channel = tuple[str, ...]  # the spin operators that interfere

_SHORTEST_BOND = 1.5  # Å, between magnetic ions
_WITHIN_AN_ION = 0.5  # Å, between the centres of its orbitals
_TYPED = 1e-3  # of a momentum: what rounding it to three or four digits leaves


class Moments:
    """M_q = n^(-1/2) sum_j f_j(q) exp(i q.r_j) g_j S_j"""

    def __init__(self, model: Model, g: object, ion: object) -> None:
        self.lattice = lattice = model.lattice
        self.sites = [i for i, site in enumerate(model.sites) if "Sz" in site.operators]
        if not self.sites:
            raise ValueError("neutrons see spins, so the model needs Spin(s) or Electron() sites")
        self._positions = in_space(lattice.positions)
        self._grid: tuple[int, float] | None = None
        tensors = site_tensors(lattice, g, "g")
        is_uniform = (tensors[self.sites] == tensors[self.sites[0]]).all()
        self._tensors = tensors[self.sites[:1]] if is_uniform else tensors
        ions = _ion_of_each_site(lattice, ion)
        kinds = {id(ions[site]): ions[site] for site in self.sites}
        if not all(kind is None or callable(kind) for kind in kinds.values()):
            _check_in_angstrom(lattice)
        self._factors = [checked_form_factor(kind) for kind in kinds.values()]
        self._kinds = [list(kinds).index(id(ions[site])) for site in self.sites]

    def phases(self, q: Reals) -> Reals:
        """The nearest momenta [q, direction] that the lattice allows."""
        allowed = self.lattice.nearest_allowed(q[:, : (size := self.lattice.positions.shape[1])])
        if self._grid is None:
            return allowed
        (divisions, offset), (translation, move) = self._grid, axis_of(self.lattice)
        places = allowed @ translation[:size] * divisions / (2 * np.pi) - offset
        return allowed + np.outer(places.round() - places, move[:size]) * 2 * np.pi / divisions

    def on_grid(self, divisions: int, offset: float) -> "Moments":
        """For an infinite lattice that allows only the phases 2 pi (m + offset) / divisions."""
        twin = copy.copy(self)
        twin._grid = divisions, offset
        return twin

    def check_allowed(self, q: Reals) -> None:
        given, periods = q[:, : self.lattice.positions.shape[1]], self.lattice.periods
        turns = given @ periods.T / (2 * np.pi)
        slack = np.clip(_TYPED * np.abs(turns).max(axis=1, initial=0, keepdims=True), 1e-6, 0.05)
        if len(forbidden := np.flatnonzero((np.abs(turns - turns.round()) > slack).any(axis=1))):
            raise ValueError(
                f"{len(forbidden)} of {len(q)} momenta are not allowed: a periodic direction needs "
                f"q.P = 2 pi m, and P is {' and '.join(map(shown_vector, periods))}. The nearest "
                f"to {shown_vector(given[forbidden[0]])} is "
                f"{shown_vector(self.phases(q)[forbidden[0]])}; take such ones, as neutron.path "
                "does, or an open lattice"
            )

    def rows(
        self, q: Reals, polarisations: NDArray[Any], conserved: Collection[str]
    ) -> dict[Channel, Complexes]:
        """Coefficients [q, row, site, name], whose spectra add up to those of polarisations @ M_q.

        Operators that change the `conserved` quantities differently do not interfere.
        """
        lengths, sizes = np.linalg.norm(q, axis=1), np.zeros((len(q), len(self.lattice)))
        sizes[:, self.sites] = np.array([f(lengths) for f in self._factors])[self._kinds].T
        waves = sizes * np.exp(1j * in_space(self.phases(q)) @ self._positions.T)
        waves = waves[:, None, :, None] / np.sqrt(len(self.lattice))
        x, y, z = parts = np.einsum("qra,jab->bqrj", polarisations, self._tensors)
        channels: dict[Channel, NDArray[Any]]
        if "S" in conserved:
            channels = {("Sz",): np.concatenate(parts, axis=1)}
        elif "Sz" in conserved:
            channels = {("Sz",): z, ("Sp",): (x - 1j * y) / 2, ("Sm",): (x + 1j * y) / 2}
        else:
            return {("Sx", "Sy", "Sz"): np.moveaxis(parts, 0, -1) * waves}
        if len(self._tensors) == 1:  # all rows are multiples of the one wave
            channels = {c: np.linalg.norm(f, axis=1, keepdims=True) for c, f in channels.items()}
        return {channel: factors[..., None] * waves for channel, factors in channels.items()}


def projectors(q: Reals) -> Reals:
    """The roots [q, 3, 3] of 1 - u u, or at q = 0 of its average."""
    lengths = np.linalg.norm(q, axis=1)[:, None, None]
    is_zero = lengths < 1e-12
    across = np.eye(3) - q[:, :, None] * q[:, None] / np.where(is_zero, 1, lengths) ** 2
    return np.asarray(np.where(is_zero, np.sqrt(2 / 3) * np.eye(3), across))


def _check_in_angstrom(lattice: Lattice) -> None:
    ends = lattice.position(np.array(lattice.bonds[:100], int).reshape(-1, 2))
    lengths = np.linalg.norm(lattice.shortest(ends[:, 1] - ends[:, 0]), axis=1).tolist()
    if (tiling := lattice.tiling) is not None:
        steps = np.linalg.norm(tiling.translations, axis=1)
        lengths = [*(x for x in lengths if x > _WITHIN_AN_ION), *steps]
    if (shortest := min((x for x in lengths if x), default=np.inf)) < _SHORTEST_BOND:
        raise ValueError(
            f"a form factor needs positions in Å, but two sites are only {shortest:.3g} apart; "
            "give the lattice its real size, with spacing= or a UnitCell"
        )


def _ion_of_each_site(lattice: Lattice, ion: object) -> list[Any]:
    if isinstance(ion, Mapping):
        return site_values(lattice, ion, "ion")
    listed = _checks.entries(ion)
    if all(isinstance(entry, int | float | np.number) for entry in listed):
        return [ion] * len(lattice)
    if len(listed) != len(lattice):
        raise ValueError(f"ion lists {len(listed)} ions, but the lattice has {len(lattice)} sites")
    return listed
