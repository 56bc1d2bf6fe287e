"""Matrix-valued spectra and Green's functions, by block Lanczos."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from tanspec import _checks
from tanspec._dynamics.green import checked_species, request_with_mu
from tanspec._dynamics.options import Options, answer, with_options
from tanspec._mpo.model import Model
from tanspec._mpo.operator import (
    Names,
    Operator,
    Sites,
    checked_operator,
    chosen_sites,
    from_terms,
    names_on,
)
from tanspec._results.matrices import GreensMatrix, SpectralMatrix
from tanspec._results.origin import Layout
from tanspec._solver.request import Matrix, Request
from tanspec._states.interface import checked_state
from tanspec._states.kinds import AnyState
from tanspec.lattices._lattice import Lattice


@with_options
def spectral_matrix(
    state: AnyState,
    operators: str | Sequence[Operator],
    steps: int | None = None,
    *,
    sites: Sites = None,
    **options: Unpack[Options],
) -> SpectralMatrix:
    """The poles of <O_i† delta(w - H + E) O_j> in `state`, for all pairs of `operators`.

    A name such as "Sz" stands for that operator on each of the `sites`, by default all that have
    it. The operators may depend on each other. One run serves them all, and each of its steps
    applies H to one vector for each independent operator.

    `steps` and the `options` are those that all spectra share.
    """
    request = spectral_matrix_request(checked_state(state).model, operators, sites)
    return answer(state, request, steps, options)


@with_options
def greens_matrix(
    state: AnyState,
    steps: int | None = None,
    mu: float | str = "auto",
    *,
    sites: Sites = None,
    spin: str = "up",
    **options: Unpack[Options],
) -> GreensMatrix:
    """The Green's function G_ij of `state` between the `sites`, by default all fermionic ones.

    `mu` and `spin` are those of `greens_function`. `steps` and the `options` are those that all
    spectra share.
    """
    request = greens_matrix_request(checked_state(state).model, mu, sites, spin)
    return answer(state, request, steps, options)


def spectral_matrix_request(
    model: Model, operators: object, sites: object
) -> Request[SpectralMatrix]:
    if isinstance(operators, str):
        lattice, names = model.lattice, names_on(model.sites, operators)
        chosen = chosen_sites(model.sites, names, sites)
        # Without a choice of sites, plane waves are normalised as in `spectrum`.
        layout = _layout(lattice, chosen, len(lattice if sites is None else chosen))
        part = Matrix("matrix", _one_each(names, chosen), layout)
    else:
        listed = _checks.entries(operators)
        if not listed or not all(isinstance(operator, Operator) for operator in listed):
            raise ValueError(
                "operators must be a name such as 'Sz' or a list of one or more Operators, "
                f"not {_checks.shown(operators)}"
            )
        if sites is not None:
            raise ValueError("Operators carry their own sites; leave out sites")
        part = Matrix("matrix", tuple(checked_operator(model.sites, each) for each in listed))
    return Request((part,), lambda matrix: matrix)


def greens_matrix_request(
    model: Model, mu: object, sites: object, spin: object
) -> Request[GreensMatrix]:
    species = checked_species(model, spin)
    chosen = chosen_sites(model.sites, species.creators, sites)
    layout = _layout(model.lattice, chosen, len(chosen))
    hopping = species.hopping[np.ix_(chosen, chosen)]
    parts = tuple(
        Matrix(title, _one_each(names, chosen), layout)
        for title, names in (("addition", species.creators), ("removal", species.annihilators))
    )
    return request_with_mu(
        parts, lambda added, removed, mu: GreensMatrix(added, removed, mu, hopping), mu
    )


def _one_each(names: Names, sites: Sequence[int]) -> tuple[Operator, ...]:
    return tuple(from_terms([(1.0, ((str(names[site]), site),))]) for site in sites)


def _layout(lattice: Lattice, sites: list[int], count: int) -> Layout:
    return Layout(np.array(sites), lattice.positions[sites], lattice.periods, count**0.5)
