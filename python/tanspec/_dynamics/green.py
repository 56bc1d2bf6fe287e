"""The one-particle Green's function of one mode, and what all Green's functions share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec import _checks
from tanspec._dynamics.options import Options, answer, with_options
from tanspec._mpo.hopping import hopping_matrix
from tanspec._mpo.model import Model
from tanspec._mpo.operator import (
    Names,
    Operator,
    Sites,
    checked_coefficients,
    envelope,
    site_sum,
)
from tanspec._mpo.sites import TJ, Electron, Fermion
from tanspec._results.greens import ModeGreensFunction
from tanspec._results.spectrum import Spectrum
from tanspec._solver.request import Matrix, Request, Spectra
from tanspec._states.interface import checked_state
from tanspec._states.kinds import AnyState
from tanspec.analysis._matrix_greens_function import bare_energy, hopped_mode
from tanspec.lattices._waves import Momentum, checked_momentum, plane_wave

_Result = TypeVar("_Result")


@with_options
def greens_function(
    state: AnyState,
    k: ArrayLike | None = None,
    steps: int | None = None,
    mu: float | str = "auto",
    *,
    coefficients: ArrayLike | None = None,
    spin: str = "up",
    sites: Sites = None,
    detailed_balance: bool = False,
    **options: Unpack[Options],
) -> ModeGreensFunction:
    """The one-particle Green's function of `state` at the momentum `k`.

    The mode is c†_k = n^(-1/2) sum_j exp(i k r_j) c†_j, over the n fermionic sites. `coefficients`,
    one for each site of the lattice, replace the plane wave and are used as given. `spin` is "up"
    or "down"; spinless fermions count as up. `sites` confines the plane wave to some of the
    fermionic sites, as in `spectrum`.

    Frequencies are measured from `mu`. It is a number, or "mid_gap" for (E_{N+1} - E_{N-1}) / 2.
    That takes further DMRG runs, once for each state, and is 0 if the state conserves only the
    fermion parity. The default is the same, but 0 if the particle number is the "lowest", since H
    then holds the chemical potential. A thermal state takes its own.

    With `detailed_balance`, a thermal state gets the addition and the removal part from one run.

    `steps` and the `options` are those that all spectra share. They apply to both parts alike.
    """
    request = greens_request(checked_state(state).model, k, mu, coefficients, spin, sites)
    return answer(state, balanced(request, detailed_balance), steps, options)


def greens_request(
    model: Model,
    k: object,
    mu: object,
    coefficients: ArrayLike | None,
    spin: object,
    sites: object = None,
) -> Request[ModeGreensFunction]:
    lattice, species = model.lattice, checked_species(model, spin)
    if (k is None) == (coefficients is None):
        raise ValueError("give either k or coefficients, to say which mode the fermion is in")
    momentum = None if k is None else checked_momentum(lattice, k)
    if momentum is None:
        if sites is not None:
            raise ValueError("coefficients already say which sites count; leave out sites")
        modes = checked_coefficients(coefficients, len(lattice))[None] * species.present
    else:
        wave = plane_wave(lattice, momentum) * envelope(model.sites, species.creators, sites)
        modes = normalised(wave[None])
    return species.request(modes, (momentum,), mu, lambda greens: greens[0])


@dataclass(frozen=True, eq=False)
class Species:
    """The fermions of one spin."""

    creators: Names
    annihilators: Names
    hopping: NDArray[Any]  # between all sites

    @property
    def present(self) -> list[bool]:
        return [name is not None for name in self.creators]

    def request(
        self,
        modes: NDArray[Any],
        momenta: tuple[Momentum | None, ...],
        mu: object,
        wrap: Callable[[tuple[ModeGreensFunction, ...]], _Result],
    ) -> Request[_Result]:
        """For the Green's functions of the `modes` [k, site]."""
        energies = [bare_energy(self.hopping, mode) for mode in modes]
        hopped = [hopped_mode(self.hopping, mode) for mode in modes]
        adding = tuple(site_sum(self.creators, mode) for mode in modes)
        removing = tuple(site_sum(self.annihilators, mode.conj()) for mode in modes)

        def joined(added: Sequence[Spectrum], removed: Sequence[Spectrum], mu: float) -> _Result:
            members = zip(added, removed, energies, momenta, strict=True)
            return wrap(tuple(ModeGreensFunction(a, r, mu, eps, k) for a, r, eps, k in members))

        parts = (
            Spectra("addition", adding, momenta, tuple(map(self._creator, hopped))),
            Spectra("removal", removing, momenta, tuple(map(self._annihilator, hopped))),
        )
        return request_with_mu(parts, joined, mu)

    def _creator(self, mode: NDArray[Any] | None) -> Operator | None:
        return None if mode is None else site_sum(self.creators, mode)

    def _annihilator(self, mode: NDArray[Any] | None) -> Operator | None:
        return None if mode is None else site_sum(self.annihilators, mode.conj())


def balanced(request: Request[_Result], detailed_balance: object) -> Request[_Result]:
    """A request for the addition and the removal spectra, with one run for both if asked."""
    if not _checks.boolean("detailed_balance", detailed_balance):
        return request
    return replace(request, parts=request.parts[:1], is_two_sided=True)


def normalised(modes: NDArray[Any]) -> NDArray[Any]:
    """Modes [k, site] that have been confined to some of the sites."""
    if (norms := np.linalg.norm(modes, axis=1, keepdims=True)).min() < 1e-9:
        raise ValueError("a sine mode vanishes on all the sites that count; use modes='plane'")
    return np.asarray(modes / norms)


def checked_species(model: Model, spin: object) -> Species:
    """Spinless fermions count as spin up."""
    is_down = _checks.choice("spin", spin, ("up", "down")) == "down"
    hopping = hopping_matrix(model)
    if is_down and len(hopping) == 1:
        raise ValueError("the model's fermions are spinless; leave out spin")
    suffixes: dict[type, str] = dict.fromkeys((Electron, TJ), "_dn" if is_down else "_up")
    suffixes |= {} if is_down else {Fermion: ""}
    found = [suffixes.get(type(site)) for site in model.sites]
    return Species(
        [None if suffix is None else "Cdag" + suffix for suffix in found],
        [None if suffix is None else "C" + suffix for suffix in found],
        hopping[int(is_down)],
    )


def request_with_mu(
    parts: tuple[Spectra | Matrix, ...], wrap: Callable[..., _Result], mu: object
) -> Request[_Result]:
    """`wrap` takes the addition, the removal, and mu as a number."""
    if not isinstance(mu, str):
        return Request(parts, wrap, _checks.finite_real("mu", mu))
    if mu not in ("auto", "mid_gap"):
        raise ValueError(f"mu must be a number or 'mid_gap', not {_checks.shown(mu)}")
    return Request(parts, wrap, "auto" if mu == "auto" else "mid_gap")
