"""Spectra and Green's functions at many momenta."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec import _checks
from tanspec._dynamics.green import balanced, checked_species, normalised
from tanspec._dynamics.options import Options, answer, with_options
from tanspec._mpo.model import Model
from tanspec._mpo.operator import (
    Operator,
    Sites,
    checked_operator,
    envelope,
    names_on,
    site_sum,
)
from tanspec._results.maps import GreensMap, SpectralMap
from tanspec._solver.request import Request, Spectra
from tanspec._states.interface import checked_state
from tanspec._states.kinds import AnyState
from tanspec._warnings import warning_once
from tanspec.lattices._lattice import Lattice
from tanspec.lattices._path import MomentumPath, check_wave_count, checked_path
from tanspec.lattices._waves import Momentum, plane_wave, sine_mode

Momenta = MomentumPath | Sequence[str | ArrayLike] | NDArray[Any]


@with_options
def spectral_map(
    state: AnyState,
    operator: str | Callable[[Any], Operator],
    momenta: Momenta,
    steps: int | None = None,
    *,
    modes: str = "plane",
    sites: Sites = None,
    **options: Unpack[Options],
) -> SpectralMap:
    """The `spectrum` of an `operator` in `state`, at each of the `momenta`.

    The operator is a name such as "Sz", or a function from k to an `Operator`, such as `lambda k:
    operators.dimer(model, k)`. The momenta are a `momentum_path`, the names of its corners, or a
    plain list. With `modes="sine"`, each open direction of L sites gets the nearest standing wave,
    sin(pi m (x + 1) / (L + 1)) with m from 1 to L, in place of the plane wave. `sites` confines the
    waves of a name to some of the sites, as in `spectrum`.

    Momenta share one block Lanczos run where that is faster, which does not change the result.
    `steps` and the `options` are those that all spectra share.
    """
    request = spectral_map_request(checked_state(state).model, operator, momenta, modes, sites)
    return answer(state, request, steps, options)


@with_options
def greens_map(
    state: AnyState,
    momenta: Momenta,
    steps: int | None = None,
    mu: float | str = "auto",
    *,
    spin: str = "up",
    modes: str = "plane",
    sites: Sites = None,
    detailed_balance: bool = False,
    **options: Unpack[Options],
) -> GreensMap:
    """The `greens_function` of `state` at each of the `momenta`.

    `momenta` and `modes` are those of `spectral_map`. `mu`, `spin`, `sites` and `detailed_balance`
    are those of `greens_function`. `steps` and the `options` are those that all spectra share.
    """
    request = greens_map_request(checked_state(state).model, momenta, mu, spin, modes, sites)
    return answer(state, balanced(request, detailed_balance), steps, options)


def spectral_map_request(
    model: Model, operator: object, momenta: object, modes: object, sites: object = None
) -> Request[SpectralMap]:
    path, waves, labels = _modes_along(model.lattice, momenta, modes)
    if isinstance(operator, str):
        names = names_on(model.sites, operator)
        waves = waves * envelope(model.sites, names, sites)
        waves = waves if sites is None else normalised(waves)
        operators = tuple(site_sum(names, wave) for wave in waves)
    elif not callable(operator):
        raise ValueError(
            "a map needs the name of a one-site operator, such as 'Sz', or a function from k to an "
            f"Operator, not {_checks.shown(operator)}"
        )
    elif modes == "sine":
        raise ValueError("sine modes need a one-site operator; leave out modes")
    elif sites is not None:
        raise ValueError("an Operator carries its own sites; leave out sites")
    else:
        name = "what the function returns"
        operators = tuple(checked_operator(model.sites, operator(k), name) for k in path)
    return Request(
        (Spectra("spectrum", operators, labels),), lambda found: SpectralMap(path, found)
    )


def greens_map_request(
    model: Model, momenta: object, mu: object, spin: object, modes: object, sites: object = None
) -> Request[GreensMap]:
    species = checked_species(model, spin)
    path, waves, labels = _modes_along(model.lattice, momenta, modes)
    waves = normalised(waves * envelope(model.sites, species.creators, sites))
    return species.request(waves, labels, mu, lambda found: GreensMap(path, found))


def _modes_along(
    lattice: Lattice, momenta: object, modes: object
) -> tuple[MomentumPath, NDArray[Any], tuple[Momentum, ...]]:
    """The path, the coefficients [k, site] of its modes, and their own momenta."""
    is_sine = _checks.choice("modes", modes, ("plane", "sine")) == "sine"
    with warning_once():
        path = checked_path(lattice, momenta)
    check_wave_count(lattice, len(path))
    pairs = [sine_mode(lattice, k) if is_sine else (plane_wave(lattice, k), k) for k in path]
    return path, np.array([wave for wave, _ in pairs]), tuple(k for _, k in pairs)
