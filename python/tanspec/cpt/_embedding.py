"""The infinite lattice that cluster perturbation theory makes of a cluster."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Annotated

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals, shown_vector
from tanspec._runtime.mapper import Integers, Numbers, Stored, StoredSolution, tagged
from tanspec._runtime.quadrature import filling_nodes
from tanspec._runtime.reporting import warn, warning_once
from tanspec.analysis import MatrixGreensFunction
from tanspec.lattices._lattice import Lattice, tile
from tanspec.lattices._momenta import MomentumPath

MAX_WORK = 3e12  # operations of one sum over the zone: about ten minutes
_CHUNK = 1 << 20  # elements per temporary array
_FILLING_POINTS = {1: 2048, 2: 96, 3: 32}  # along each axis of the zone of one site
_COLDEST = 1e-4  # of the band width: lower imaginary frequencies would only feel the mesh
_NO_SELF_ENERGY = 1e-6  # of the band width
_ALLOWED = 1e-6  # of a turn round a periodic direction
_SAME_FILLING = 5e-4  # of one spin, as the sum over the zone gives it


@tagged(kind="cpt")
@dataclass(frozen=True, eq=False, repr=False)
class Embedding(StoredSolution):
    """Copies of a cluster, joined by their hopping, as `embed` returns them. Immutable.

    Its Green's function is 1 / (1 / G_cluster(z) - V(k)), where V is the hopping between clusters.
    All frequencies are measured from `mu`, and all functions belong to one spin. `eta` is always
    the half width of a Lorentzian: a spectrum is -Im G(omega + i eta) / pi.

    `hoppings[r, i, j]` multiplies c†_i c_j, where j lies in the cluster that is `offsets[r]` away.
    Sites with the same entry in `orbitals` are equivalent in the infinite lattice.

    `cluster` is the Green's matrix, whose rows belong to the `sites` of its `lattice`.
    `superlattice` holds the vectors from the cluster to its copies. `spins` is 2 if the other spin
    has the same Green's function, 1 for spinless fermions, and else 0. `warnings` holds the physics
    warnings of the cluster and of the embedding.

    >>> cluster = ts.ground_state(ts.models.hubbard(ts.Chain(2), U=4))
    >>> lattice = ts.cpt.embed(ts.greens_matrix(cluster), cluster)
    >>> round(lattice.mu, 3), round(lattice.filling(), 2)
    (2.0, 1.0)
    """

    cluster: MatrixGreensFunction
    lattice: Lattice
    sites: Annotated[Integers, Stored("row", least=0)]
    superlattice: Annotated[Reals, Stored("vector direction")]
    offsets: Annotated[Reals, Stored("offset direction")]
    hoppings: Annotated[Numbers, Stored("offset row row")]
    orbitals: Annotated[Integers, Stored("row")]
    mu: float
    spins: Annotated[int, Stored(least=0, most=2)]
    warnings: Annotated[tuple[str, ...], Stored("any")] = ()

    def __post_init__(self) -> None:
        positions, named = self.lattice.positions, np.unique(self.orbitals).tolist()
        if (
            len(self.sites) != len(self.cluster.hopping)
            or self.sites.max() >= len(positions)
            or named != list(range(len(named)))
            or not 0 < len(self.superlattice) <= self.superlattice.shape[1] == positions.shape[1]
        ):
            raise ValueError("the sites, orbitals or superlattice are not those of the cluster")

    def green(
        self, k: ArrayLike | MomentumPath, z: ArrayLike, *, matrix: bool = False
    ) -> Complexes:
        """The retarded G [k, z] of one spin, averaged over the orbitals of a unit cell.

        - `k`: A `momentum_path`, or Cartesian momenta in inverse units of the lattice's positions.
          They are numbers on a chain, and otherwise have their components on the last axis.
        - `z`: Complex frequencies with Im z > 0, measured from `mu`.
        - `matrix`: Return [k, z, orbital, orbital], with the positions of the sites in its phases.
        """
        momenta, points = self._momenta(k), _checks.upper_half_plane("z", z)
        if not points.imag.all():
            raise ValueError("on the real axis G is a set of poles; use z = omega + 1j * eta")
        self._check_support(points)
        positions, count = self.lattice.positions[self.sites], int(self.orbitals.max()) + 1
        members = self.orbitals[:, None] == np.arange(count)
        flat = momenta.reshape(-1, momenta.shape[-1])
        values = np.empty((len(flat), points.size, count, count), complex)
        for rows, columns, inverse in self._inverses(flat, points.ravel()):
            waves = np.exp(1j * flat[rows] @ positions.T)[:, None, :, None] * members
            waves /= np.sqrt(members.sum(axis=0))
            sources = np.broadcast_to(waves, (*inverse.shape[:-1], count))
            values[rows, columns] = waves.conj().swapaxes(2, 3) @ np.linalg.solve(inverse, sources)
        values = values.reshape(*momenta.shape[:-1], *points.shape, count, count)
        if _checks.boolean("matrix", matrix):
            return values
        return np.asarray(np.trace(values, axis1=-2, axis2=-1) / count)

    def spectral_function(self, k: ArrayLike | MomentumPath, omega: ArrayLike, eta: float) -> Reals:
        """A = -Im G(k, omega + i eta) / pi as [k, omega], with the weight 1 at each momentum.

        `k` is as for `green`, `omega` is measured from `mu`, and `eta` is the half width of the
        Lorentzian. The cluster's own spectrum must support that width.
        """
        return np.asarray(-self.green(k, self._above(omega, eta)).imag / np.pi)

    def density_of_states(self, omega: ArrayLike, eta: float) -> Reals:
        """The mean of `spectral_function` over all momenta: the states of one spin on one site.

        `omega` is measured from `mu`. The momenta are as dense as the half width `eta` needs.
        """
        points = self._above(omega, eta)
        self._check_support(points)
        counts = np.linalg.norm(self._reciprocal, axis=1) * self._velocity / eta
        return np.asarray(-self._local(points, counts).imag / np.pi)

    def fermi_surface(self, eta: float, points: int = 81) -> tuple[Reals, Reals, Reals]:
        """kx, ky and A(k, 0) as [kx, ky], on a square that holds the first Brillouin zone.

        `eta` is the half width of the Lorentzian, and `points` the number of momenta along each
        axis. On a cylinder along x, ky holds the allowed values. For a lattice that was given site
        by site, the square has the area of the zone.
        """
        points = _checks.integer("points", points, 2, 2001)
        if self.lattice.positions.shape[1] != 2:
            raise ValueError(
                "this lattice is not in a plane; pass your own momenta to spectral_function"
            )
        cell, periods = self.lattice.cell, self.lattice.periods
        edge = np.pi / self._spacing
        if cell is not None and len(cell.vectors) == 2:
            edge = float(np.abs(tile(cell, [2, 2]).brillouin_zone()).max())
        kx = ky = np.linspace(-edge, edge, points)
        if len(periods):
            if abs(periods[0, 0]) > 1e-9:
                raise ValueError("the cylinder is not along x; pass momenta to spectral_function")
            step = 2 * np.pi / abs(periods[0, 1])
            ky = step * np.arange(-int(edge / step + 1e-9), int(edge / step + 1e-9) + 1)
        momenta = np.stack(np.meshgrid(kx, ky, indexing="ij"), axis=-1)
        return kx, ky, self.spectral_function(momenta, 0.0, eta)

    def filling(self, *, one_spin: bool = False) -> float:
        """The electrons on a site, without any broadening: of both spins, or of `one_spin`.

        The sum over the momenta is good to about 0.002, and to 0.01 in three dimensions.
        """
        if not (_checks.boolean("one_spin", one_spin) or self.spins):
            raise ValueError(
                "the two spins differ here; embed each, and add their filling(one_spin=True)"
            )
        points, factors = filling_nodes(self._width)
        kept = points.imag > _COLDEST * self._width
        extent = np.linalg.norm(self.superlattice, axis=1) / self._spacing
        local = self._local(points[kept], _FILLING_POINTS[len(extent)] / extent).real
        # Below the lowest node, Re G is about constant.
        share = 0.5 + factors[kept] @ local + factors[~kept].sum() * local[0]
        return float(share * (1 if one_spin else self.spins))

    def __repr__(self) -> str:
        return (
            f"<cpt.Embedding: {len(self.sites)} sites, tiled along "
            f"{self.superlattice.round(4).tolist()}, mu = {self.mu:.6g}>"
        )

    @property
    def _width(self) -> float:
        hopping = np.abs(self.hoppings).sum(axis=(0, 2)).max(initial=0)
        return float(np.ptp(self.cluster.poles.frequencies) + 2 * hopping) or 1.0

    @property
    def _spacing(self) -> float:
        """The size of a unit cell, along the tiled directions."""
        lengths = np.linalg.norm(self.superlattice, axis=1)
        across = np.prod(np.linalg.norm(self.lattice.periods, axis=1))
        cells = len(self.sites) / (self.orbitals.max() + 1)
        return float(
            (lengths.prod() * across / cells) ** (1 / (len(lengths) + len(self.lattice.periods)))
        )

    @property
    def _velocity(self) -> float:
        """A bound on the bare band's slope, along any axis."""
        positions = self.lattice.positions[self.sites]
        steps = positions - positions[:, None]
        wrapped = self.lattice.shortest
        inner = np.abs(self.cluster.hopping[..., None] * wrapped(steps)).sum(axis=1)
        outer = np.abs(self.hoppings[..., None] * wrapped(steps + self.offsets[:, None, None]))
        return float((inner + outer.sum(axis=(0, 2))).max())

    @property
    def _reciprocal(self) -> Reals:
        return np.asarray(2 * np.pi * np.linalg.pinv(self.superlattice).T)

    def _check_support(self, z: Complexes) -> None:
        """The cluster refuses frequencies that are closer to its poles than its error allows."""
        points = z.ravel() + self.mu - self.cluster.mu
        with warning_once():
            for part in np.array_split(points, 1 + z.size * len(self.sites) ** 2 // _CHUNK):
                self.cluster(part)

    def _above(self, omega: ArrayLike, eta: float) -> Complexes:
        points, eta = _checks.real_array("omega", omega), _checks.positive_real("eta", eta)
        return np.asarray(points + 1j * eta)

    def _momenta(self, k: object) -> Reals:
        """[..., direction]"""
        momenta = _checks.real_array("k", k.momenta if isinstance(k, MomentumPath) else k)
        dimension = self.lattice.positions.shape[1]
        if dimension == 1:
            momenta = momenta[..., None]
        elif momenta.shape[-1:] != (dimension,):
            raise ValueError(f"each momentum needs {dimension} components; k has {momenta.shape}")
        turns = momenta @ self.lattice.periods.T / (2 * np.pi)
        if (np.abs(turns - turns.round()) > _ALLOWED).any():
            raise ValueError(
                "some k is not allowed: a periodic direction needs k.P = 2 pi m, and P is "
                + " and ".join(map(shown_vector, self.lattice.periods))
            )
        return momenta

    def _inverses(self, momenta: Reals, z: Complexes) -> Iterator[tuple[slice, slice, Complexes]]:
        """Pieces [k, z, i, j] of 1 / G_cluster(z) - V(k), with their places."""
        size = len(self.sites) ** 2
        columns = max(1, _CHUNK // size // 8)
        for first in range(0, len(z), columns):
            points = z[first : first + columns] + self.mu - self.cluster.mu
            inverse = np.linalg.inv(self.cluster.poles.greens_function(points))
            rows = max(1, _CHUNK // size // len(points))
            for start in range(0, len(momenta), rows):
                phases = np.exp(1j * momenta[start : start + rows] @ self.offsets.T)
                between = np.tensordot(phases, self.hoppings, 1)[:, None]
                yield slice(start, start + rows), slice(first, first + columns), inverse - between

    def _local(self, z: Complexes, counts: Reals) -> Complexes:
        """The trace of G over the sites, as a mean over the zone of the superlattice."""
        counts = np.ceil(np.maximum(counts, 1)) if self.hoppings.any() else np.ones(len(counts))
        if counts.prod() * z.size * 10 * (len(self.sites) ** 3 + 100) > MAX_WORK:
            raise ValueError(
                f"this needs {counts.prod():.3g} momenta at each of {z.size} frequencies; "
                "raise eta, or take fewer frequencies"
            )
        shares = np.array(list(product(*((np.arange(n) + 0.5) / n for n in counts))))
        momenta, total = shares @ self._reciprocal, np.zeros(z.size, complex)
        for _, columns, inverse in self._inverses(momenta, z.ravel()):
            total[columns] += np.einsum("kzii->z", np.linalg.inv(inverse))
        return np.asarray(total.reshape(z.shape) / (len(momenta) * len(self.sites)))


def at_cluster_filling(embedding: Embedding) -> Embedding:
    """At the chemical potential that gives the lattice as many electrons as the cluster has."""
    if _has_filling(embedding, own := _cluster_filling(embedding)):
        return embedding
    if not embedding.spins:
        raise ValueError(
            f"in the middle of the cluster's gap, the lattice does not have its {own:.3f} "
            "electrons of this spin on a site. The two spins may differ here, so one cannot fix "
            "the filling; give both the same mu"
        )
    return at_filling(embedding, own * embedding.spins)


def _cluster_filling(embedding: Embedding) -> float:
    """Of one spin."""
    return float((np.abs(embedding.cluster.removal.amplitudes) ** 2).sum() / len(embedding.sites))


def _has_filling(embedding: Embedding, wanted: float) -> bool:
    """Of one spin. In a gap CPT misses the whole number by a little, which must not dope it."""

    def at(shift: float) -> float:
        return replace(embedding, mu=embedding.mu + shift * embedding._width).filling(one_spin=True)

    if (miss := abs(at(0) - wanted)) < _SAME_FILLING:
        return True
    is_whole = abs(wanted - _cluster_filling(embedding)) < 1e-6
    return (
        is_whole and miss < 0.25 / len(embedding.sites) and at(0.005) - at(-0.005) < _SAME_FILLING
    )


def at_filling(embedding: Embedding, filling: float) -> Embedding:
    """The same cluster at the chemical potential that gives the lattice this filling."""

    @cache
    def excess(mu: float) -> float:
        difference = replace(embedding, mu=mu).filling() - filling
        return 0.0 if abs(difference) < 1e-4 else difference

    # The search starts between the cluster's removal and addition poles.
    finite = [end for end in _window(embedding.cluster) if np.isfinite(end)]
    first, width = float(np.mean(finite)), embedding._width
    if _has_filling(middle := replace(embedding, mu=first), filling / embedding.spins):
        return middle
    step = -0.01 * width * np.sign(excess(first))
    while excess(first + step) * step < 0:
        step *= 3
    mu = first + step
    if excess(mu):
        mu = scipy.optimize.brentq(excess, first, mu, xtol=1e-7 * width)
    return replace(embedding, mu=float(mu))


def _window(cluster: MatrixGreensFunction) -> list[float]:
    """The chemical potentials between which the cluster's state is the lowest."""
    ends = []
    for part, sign in ((cluster.removal, -1), (cluster.addition, 1)):
        heavy = (np.abs(part.amplitudes) ** 2).sum(axis=1) > 1e-4
        ends.append(sign * float(part.frequencies[heavy].min(initial=np.inf)))
    return ends


def warn_of_window(embedding: Embedding) -> None:
    cluster, ends = embedding.cluster, _window(embedding.cluster)
    width = np.ptp(cluster.poles.frequencies) or 1.0
    margin, z = 1e-3 * width, 0.1j * width
    if ends[0] - margin <= embedding.mu <= ends[1] + margin:
        return
    sigma = (z + cluster.mu) * np.eye(len(cluster.hopping)) - cluster.hopping
    if np.abs(
        sigma - np.linalg.inv(cluster.poles.greens_function(z))
    ).max() > _NO_SELF_ENERGY * width and (
        not _has_filling(embedding, _cluster_filling(embedding))
    ):
        window = f"only from {ends[0]:.4g} to {ends[1]:.4g}" if ends[0] < ends[1] else "at no mu"
        warn(
            f"at mu = {embedding.mu:.4g} the cluster would hold another number of electrons: its "
            f"state is the lowest {window}. The self-energy then belongs to another filling; "
            "solve the cluster with another N"
        )
