"""The Fourier-transformed magnetic moment, as sums of spin operators that never mix."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.model import Model
from tanspec._model.operator import Operator, from_terms
from tanspec._model.reduced import ReducedModel
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals, shown_vector
from tanspec.lattices._lattice import Lattice, displacement, tiling_of, wrapping_of
from tanspec.lattices._momenta import cuts_of, momentum_rule
from tanspec.lattices._placing import site_tensors, site_values
from tanspec.neutron._form_factors import checked_form_factor
from tanspec.neutron._momenta import in_space

Channel = tuple[str, ...]  # a row of coefficients runs over sites, and for each over these names

_SHORTEST_BOND = 1.5  # Å, between magnetic ions
_WITHIN_AN_ION = 0.5  # Å, between the centres of its orbitals
_TYPED = 1e-3  # of a momentum: what rounding it to three or four digits leaves


class Moments:
    """M_q = n^(-1/2) sum_j f_j(q) exp(i q.r_j) g_j S_j, under the symmetry of `reduced`."""

    def __init__(self, model: Model, reduced: ReducedModel, g: object, ion: object) -> None:
        self.lattice, self.is_complex, self._group = (
            model.lattice,
            reduced.is_complex,
            reduced.group,
        )
        self.sites = [i for i, site in enumerate(model.sites) if "Sz" in site.operators]
        if not self.sites:
            raise ValueError("neutrons see spins, so the model needs Spin(s) or Electron() sites")
        self._positions = in_space(self.lattice.positions[self.sites])
        tensors = site_tensors(self.lattice, g, "g")[self.sites]
        self._tensors = tensors[:1] if (tensors == tensors[0]).all() else tensors
        ions = _ion_of_each_site(self.lattice, ion)
        kinds = {id(ions[site]): ions[site] for site in self.sites}
        if not all(kind is None or callable(kind) for kind in kinds.values()):
            _check_in_angstrom(self.lattice)
        self._factors = [checked_form_factor(kind) for kind in kinds.values()]
        self._kinds = [list(kinds).index(id(ions[site])) for site in self.sites]

    def phases(self, q: Reals) -> Reals:
        """The nearest momenta [q, direction] that the lattice allows."""
        return wrapping_of(self.lattice).nearest_allowed(q[:, : self.lattice.positions.shape[1]])

    def cuts(self, q: Reals) -> NDArray[np.int64]:
        return cuts_of(self.lattice, self.phases(q), not self.is_complex)

    def check_allowed(self, q: Reals) -> None:
        given, nearest = q[:, : self.lattice.positions.shape[1]], self.phases(q)
        turns = wrapping_of(self.lattice).turns(given)
        slack = np.clip(_TYPED * np.abs(turns).max(axis=1, initial=0, keepdims=True), 1e-6, 0.05)
        if len(forbidden := np.flatnonzero((np.abs(turns - turns.round()) > slack).any(axis=1))):
            raise ValueError(
                f"{len(forbidden)} of {len(q)} momenta are not allowed: "
                f"{momentum_rule(self.lattice)}. The nearest to "
                f"{shown_vector(given[forbidden[0]])} is {shown_vector(nearest[forbidden[0]])}; "
                "take such ones, as neutron.path does, or an open lattice"
            )

    def rows(self, q: Reals, polarisations: NDArray[Any]) -> dict[Channel, Complexes]:
        """Coefficients [q, row, column], whose spectra add up to those of polarisations @ M_q."""
        lengths = np.linalg.norm(q, axis=1)
        sizes = np.array([factor(lengths) for factor in self._factors])[self._kinds].T
        waves = sizes * np.exp(1j * in_space(self.phases(q)) @ self._positions.T)
        waves /= np.sqrt(len(self.lattice))
        x, y, z = parts = np.einsum("qra,jab->bqrj", polarisations, self._tensors)
        channels: dict[Channel, NDArray[Any]]
        if self._group.su2:
            channels = {("Sz",): np.concatenate(parts, axis=1)}
        elif self._group.sz:
            channels = {("Sz",): z, ("Sp",): (x - 1j * y) / 2, ("Sm",): (x + 1j * y) / 2}
        else:
            mixed = np.moveaxis(parts * waves[:, None], 0, -1)
            return {("Sx", "Sy", "Sz"): mixed.reshape(*mixed.shape[:2], -1)}
        if len(self._tensors) == 1:  # all rows are multiples of the one wave
            channels = {c: np.linalg.norm(f, axis=1, keepdims=True) for c, f in channels.items()}
        return {channel: factors * waves[:, None] for channel, factors in channels.items()}

    def operator(self, channel: Channel, row: Complexes) -> Operator:
        factors = ((name, site) for site in self.sites for name in channel)
        pairs = zip(row.tolist(), factors, strict=True)
        return from_terms((value, (factor,)) for value, factor in pairs if value)


def projectors(q: Reals) -> Reals:
    """The roots [q, 3, 3] of 1 - u u, or at q = 0 of its average."""
    lengths = np.linalg.norm(q, axis=1)[:, None, None]
    is_zero = lengths < 1e-12
    across = np.eye(3) - q[:, :, None] * q[:, None] / np.where(is_zero, 1, lengths) ** 2
    return np.asarray(np.where(is_zero, np.sqrt(2 / 3) * np.eye(3), across))


def _check_in_angstrom(lattice: Lattice) -> None:
    lengths = [np.linalg.norm(displacement(lattice, *bond)) for bond in lattice.bonds[:100]]
    if lattice.cell is not None:
        steps = np.linalg.norm(tiling_of(lattice, "lengths").translations, axis=1)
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
