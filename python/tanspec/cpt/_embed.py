"""`embed`: the Green's matrix of a cluster meets the hopping of the infinite lattice."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._model.model import Model
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.reporting import collecting, warn
from tanspec._spectra.matrices import GreensMatrix
from tanspec._states.ground_state import GroundState
from tanspec.analysis import MatrixGreensFunction
from tanspec.cpt._embedding import (
    Embedding,
    at_cluster_filling,
    at_filling,
    warn_of_window,
)
from tanspec.cpt._tiling import (
    Pattern,
    between_clusters,
    check_conserved,
    checked_pattern,
    larger_piece,
)
from tanspec.models import hopping_matrix
from tanspec.sites import Electron, Fermion

MAX_SITES = 400


@dataclass(frozen=True, eq=False)
class Surroundings:
    """All of an embedding that follows from the model alone."""

    model: Model
    pattern: Pattern
    offsets: Reals
    hoppings: NDArray[Any]  # [spin, offset, i, j], between all sites

    def checked_filling(self, filling: object, is_polarised: bool) -> float | None:
        if filling is None:
            return None
        wanted, spins = _checks.finite_real("filling", filling), len(self.hoppings)
        if spins > 1 and is_polarised:
            raise ValueError(
                "the two spins may differ here, so one cannot fix the filling; give mu"
            )
        if not 0 < wanted < spins:
            raise ValueError(f"filling must lie between 0 and {spins}, not at {wanted:g}")
        return wanted

    def embedding(
        self,
        green: MatrixGreensFunction,
        is_polarised: bool,
        spin: int,
        filling: float | None,
        mu: float | None,
    ) -> Embedding:
        """Without `filling` and `mu`, the lattice gets the filling of the cluster."""
        model = self.model
        sites = np.flatnonzero([isinstance(site, Electron | Fermion) for site in model.sites])
        own = hopping_matrix(model)[:, sites[:, None], sites]
        if list(getattr(green, "sites", None) or sites) != list(sites) or (
            green.hopping.shape != own.shape[1:]
        ):
            raise ValueError("green must cover all fermionic sites in their order; leave out sites")
        if np.abs(green.hopping - own[spin]).max() > 1e-9 * np.abs(own).max():
            raise ValueError(
                "green has another hopping than this model; pass the model and the spin for which "
                "it was computed"
            )
        orbits = np.min([moved for moved, _ in self.pattern.translations], axis=0)[sites]
        is_alike = not is_polarised and np.array_equal(own[0], own[-1])
        embedding = Embedding(
            cluster=green,
            lattice=model.lattice,
            sites=sites,
            superlattice=self.pattern.superlattice,
            offsets=self.offsets,
            hoppings=self.hoppings[spin][:, sites[:, None], sites],
            orbitals=np.unique(orbits, return_inverse=True)[1],
            mu=green.mu if mu is None else mu,
            spins=len(own) if is_alike or len(own) == 1 else 0,
        )
        if filling is not None:
            embedding = at_filling(embedding, filling)
        elif mu is None:
            embedding = at_cluster_filling(embedding)
        with collecting() as messages:
            warn_of_window(embedding)
        for message in messages:
            warn(message)
        inherited = green.warnings if isinstance(green, GreensMatrix) else []
        return replace(embedding, warnings=tuple(dict.fromkeys(inherited + messages)))


def embed(
    green: MatrixGreensFunction,
    model: Model | GroundState,
    *,
    mu: float | None = None,
    filling: float | None = None,
    superlattice: ArrayLike | None = None,
    bulk: Model | None = None,
    spin: str = "up",
) -> Embedding:
    """The infinite lattice that is tiled with copies of a cluster, at zero temperature.

    Each hopping of the model is repeated in every unit cell, and those that then cross a boundary
    join the clusters. Interactions must not cross. Energies are in the units of the model, and
    lengths in those of its lattice.

    - `green`: The `greens_matrix` of the cluster's ground state, between all fermionic sites.
    - `model`: The model of the cluster, or its ground state.
    - `mu`: The chemical potential of H - mu N, from which all frequencies are measured. By default
      it gives the lattice the filling of the cluster. If `green` has a `mu` of your own instead of
      the middle of the gap, that is kept.
    - `filling`: In place of `mu`, the electrons on a site of the infinite lattice, of both spins.
    - `superlattice`: The Cartesian vectors from the cluster to its copies. By default these are the
      open edges of its lattice, so a cylinder is tiled along its axis. A lattice that was given
      site by site needs them.
    - `bulk`: The same model on a larger piece of the lattice, if some hopping does not fit into the
      cluster.
    - `spin`: "up" or "down", as it was given to `greens_matrix`.

    >>> cluster = ts.ground_state(ts.models.hubbard(ts.Chain(2), U=0))
    >>> lattice = ts.cpt.embed(ts.greens_matrix(cluster), cluster)
    >>> print((1 / lattice.green(0.0, 1j)).round(6))  # z + 2 t cos(k)
    (2+1j)
    """
    if not isinstance(green, MatrixGreensFunction):
        raise ValueError(f"green must be what greens_matrix returns, not {_checks.shown(green)}")
    if isinstance(green, GreensMatrix) and green.temperature:
        raise ValueError(
            "cluster perturbation theory works at zero temperature; use a ground state"
        )
    is_down = _checks.choice("spin", spin, ("up", "down")) == "down"
    cluster = (
        model.model if isinstance(model, GroundState) else _checks.instance("model", model, Model)
    )
    around = surroundings(cluster, superlattice, bulk)
    if is_down and len(around.hoppings) == 1:
        raise ValueError("the model's fermions are spinless; leave out spin")
    sector = model.sector if isinstance(model, GroundState) else None
    if mu is not None and filling is not None:
        raise ValueError("the filling follows from mu; give one of them")
    mu = None if mu is None else _checks.finite_real("mu", mu)
    is_mid_gap = isinstance(green, GreensMatrix) and green.is_mid_gap
    if mu is None and not is_mid_gap:
        mu = green.mu
    polarised = is_polarised(cluster, sector)
    wanted = around.checked_filling(filling, polarised)
    return around.embedding(green, polarised, int(is_down), wanted, mu)


def is_polarised(model: Model, sector: dict[str, float] | None) -> bool:
    """Whether the spins may differ. Under SU(2), a Green's function is their average."""
    if sector is None:
        return "SU2" not in model.symmetry
    return "S" not in model.conserved or bool(sector.get("Sz"))


def surroundings(model: Model, superlattice: object, bulk: object) -> Surroundings:
    _checks.integer("the number of sites of a cluster", len(model.sites), 1, MAX_SITES)
    if model.lattice.is_infinite or (isinstance(bulk, Model) and bulk.lattice.is_infinite):
        raise ValueError(
            "a cluster and its bulk must be finite; for an infinite one, take greens_map"
        )
    hopping_matrix(model)  # refuses a model without fermions
    check_conserved(model)
    given = None if bulk is None else _checks.instance("bulk", bulk, Model)
    cell = (given or model).lattice.cell or model.lattice.cell
    pattern = checked_pattern(model.lattice, superlattice, cell)
    if given is not None:
        check_conserved(given)
    piece = given or larger_piece(model)
    return Surroundings(model, pattern, *between_clusters(pattern, model, piece))
