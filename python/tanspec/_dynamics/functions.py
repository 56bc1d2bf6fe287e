"""The public functions for spectra. Each builds a request for the solver."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._dynamics.options import Options, answer, with_options
from tanspec._dynamics.request import Matrix, Request, Spectra
from tanspec._model.couplings import hopping_of
from tanspec._model.model import Model
from tanspec._model.names import adjoint_name
from tanspec._model.operator import (
    Names,
    Operator,
    Sites,
    checked_coefficients,
    chosen_sites,
    envelope,
    from_terms,
    names_on,
    phase_of,
    site_sum,
    with_phase,
)
from tanspec._model.sites import modes_of
from tanspec._model.waves import checked_source, wave_of_names
from tanspec._runtime import checks as _checks
from tanspec._runtime.reporting import warning_once
from tanspec._spectra.maps import GreensMap, SpectralMap
from tanspec._spectra.matrices import GreensMatrix, SpectralMatrix
from tanspec._spectra.origin import Layout
from tanspec._spectra.spectrum import ModeGreensFunction, Spectrum
from tanspec._states.interface import checked_state
from tanspec._states.kinds import AnyState
from tanspec.analysis._greens_function import bare_energy, hopped_mode
from tanspec.lattices._lattice import Lattice, check_finite
from tanspec.lattices._momenta import (
    Momentum,
    MomentumPath,
    cell_phase,
    check_wave_count,
    checked_momentum,
    checked_path,
    plane_wave,
    sine_mode,
)

_Result = TypeVar("_Result")
_TABLE = "coefficients list a number for every site"
_MATRIX = "a matrix has a row for each site"

Momenta = MomentumPath | Sequence[str | ArrayLike] | NDArray[Any]


@with_options
def spectrum(
    state: AnyState,
    operator: str | Operator,
    k: ArrayLike | None = None,
    steps: int | None = None,
    *,
    coefficients: ArrayLike | None = None,
    sites: Sites = None,
    **options: Unpack[Options],
) -> Spectrum:
    """The poles and weights of <O† delta(w - H + E) O> in `state`: Eq. (5) of the paper.

    If `operator` is a name such as "Sz", O is the plane wave n^(-1/2) sum_j exp(i k r_j) O_j at the
    momentum `k`, or else the sum of `coefficients[j]` O_j. An `Operator` is used as it is.
    Frequencies are measured from the energy E of the state, in the units of H.

    On an infinite lattice, n grows without bound and `k` is needed. An `Operator` then stands for
    n^(-1/2) sum_R exp(i k R) O(R), over its translates by all lattice vectors R. Those of the
    module `operators` have their momentum already.

    `sites` confines the plane wave to n chosen sites: a list, a slice, or a kind of site such as
    `sites.Electron()`.

    `steps` and the `options` are those that all spectra share.

    >>> dimer = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> found = ts.spectrum(dimer, "Sz", k=np.pi)
    >>> found.frequencies.round(6).tolist(), found.weights.round(6).tolist()
    ([1.0], [0.5])
    """
    request = spectrum_request(checked_state(state).model, operator, k, coefficients, sites)
    return answer(state, request, steps, options)


def spectrum_request(
    model: Model,
    operator: object,
    k: object = None,
    coefficients: ArrayLike | None = None,
    sites: object = None,
) -> Request[Spectrum]:
    source, momentum = source_operator(model, operator, k, coefficients, sites)
    return Request((Spectra("spectrum", (source,), (momentum,)),), lambda spectra: spectra[0])


def source_operator(
    model: Model, operator: object, k: object, coefficients: ArrayLike | None, sites: object = None
) -> tuple[Operator, Momentum | None]:
    if sites is not None and (k is None or isinstance(operator, Operator)):
        raise ValueError("sites confines the plane wave of a name at a momentum k; leave it out")
    lattice = model.lattice
    if coefficients is not None:
        check_finite(lattice, _TABLE, "give k, with a name or an Operator")
    if isinstance(operator, Operator):
        if k is not None and lattice.is_infinite and phase_of(operator) is not None:
            raise ValueError("this Operator is a plane wave already; give k where it is made")
        if coefficients is not None or (k is not None and not lattice.is_infinite):
            raise ValueError(
                "an Operator carries its own coefficients; leave out k and coefficients"
            )
        momentum = None if k is None else checked_momentum(lattice, k)
        return checked_source(model, operator, momentum), momentum
    if not isinstance(operator, str):
        raise ValueError(
            f"operator must be a name such as 'Sz' or an Operator, not {_checks.shown(operator)}"
        )
    names = names_on(model.sites, operator)
    if (k is None) == (coefficients is None):
        ways = "k" if lattice.is_infinite else "either k or coefficients"
        raise ValueError(f"give {ways}, to say how {operator!r} is summed over the sites")
    if coefficients is not None:
        return site_sum(names, coefficients), None
    momentum = checked_momentum(lattice, k)
    wave = plane_wave(lattice, momentum) * envelope(model.sites, names, sites)
    return wave_of_names(lattice, names, wave, momentum), momentum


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

    >>> state = ts.ground_state(ts.models.hubbard(ts.Chain(4), U=4.0))
    >>> green = ts.greens_function(state, k=np.pi / 2)
    >>> round(green.mu, 6), round(green.occupation, 6), round(green.Delta, 6)
    (2.0, 0.5, 4.0)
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
    if coefficients is not None:
        check_finite(lattice, _TABLE, "give k, and choose sites of the cell with sites")
    if (k is None) == (coefficients is None):
        ways = "k" if lattice.is_infinite else "either k or coefficients"
        raise ValueError(f"give {ways}, to say which mode the fermion is in")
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

    lattice: Lattice
    creators: Names
    annihilators: Names
    hopping: Callable[[float | None], NDArray[Any]]  # between all sites, by the phase of a wave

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
        phases, energies, hopped = [cell_phase(self.lattice, k) for k in momenta], [], []
        for mode, phase in zip(modes, phases, strict=True):
            energies.append(bare_energy(hopping := self.hopping(phase), mode))
            hopped.append(hopped_mode(hopping, mode))

        def joined(added: Sequence[Spectrum], removed: Sequence[Spectrum], mu: float) -> _Result:
            members = zip(added, removed, energies, momenta, strict=True)
            return wrap(tuple(ModeGreensFunction(a, r, mu, eps, k) for a, r, eps, k in members))

        def part(title: str, wave: Callable[[Any, float | None], Operator]) -> Spectra:
            pairs = zip(hopped, phases, strict=True)
            companions = tuple(None if mode is None else wave(mode, p) for mode, p in pairs)
            return Spectra(title, tuple(map(wave, modes, phases)), momenta, companions)

        parts = part("addition", self._creator), part("removal", self._annihilator)
        return request_with_mu(parts, joined, mu)

    def _creator(self, mode: NDArray[Any], phase: float | None) -> Operator:
        return with_phase(site_sum(self.creators, mode), phase)

    def _annihilator(self, mode: NDArray[Any], phase: float | None) -> Operator:
        return with_phase(site_sum(self.annihilators, mode.conj()), phase and -phase)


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
    hopping = hopping_of(model)
    if is_down and len(hopping(None)) == 1:
        raise ValueError("the model's fermions are spinless; leave out spin")
    names = {
        site: name
        for site in set(model.sites)
        for name, index in modes_of(site).items()
        if index == is_down
    }
    removers = [names.get(site) for site in model.sites]
    creators = [name and adjoint_name(name) for name in removers]
    return Species(model.lattice, creators, removers, lambda phase: hopping(phase)[int(is_down)])


def request_with_mu(
    parts: tuple[Spectra | Matrix, ...], wrap: Callable[..., _Result], mu: object
) -> Request[_Result]:
    """`wrap` takes the addition, the removal, and mu as a number."""
    if not isinstance(mu, str):
        return Request(parts, wrap, _checks.finite_real("mu", mu))
    if mu not in ("auto", "mid_gap"):
        raise ValueError(f"mu must be a number or 'mid_gap', not {_checks.shown(mu)}")
    return Request(parts, wrap, "auto" if mu == "auto" else "mid_gap")


@with_options
def spectral_map(
    state: AnyState,
    operator: str | Operator | Callable[[Any], Operator],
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
    waves of a name to some of the sites, as in `spectrum`. On an infinite lattice, the operator may
    also be a local `Operator`, as there.

    Momenta share one block Lanczos run where that is faster. `steps` and the `options` are those
    that all spectra share.

    >>> dimer = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> result = ts.spectral_map(dimer, "Sz", [0.0, np.pi / 2, np.pi])
    >>> [round(float(each.weights.sum()), 6) for each in result]
    [0.0, 0.25, 0.5]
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

    >>> state = ts.ground_state(ts.models.hubbard(ts.Chain(4), U=4.0))
    >>> ts.greens_map(state, [0.0, np.pi]).spectral_function(np.linspace(-8, 8, 81)).shape
    (2, 81)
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
        operators = tuple(map(partial(wave_of_names, model.lattice, names), waves, labels))
    elif isinstance(operator, Operator) and model.lattice.is_infinite:
        operators = tuple(source_operator(model, operator, k, None, sites)[0] for k in path)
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
        operators = tuple(checked_source(model, operator(k), k, name) for k in path)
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

    >>> dimer = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> ts.spectral_matrix(dimer, "Sz").in_time(0.0).real.round(6).tolist()
    [[0.25, -0.25], [-0.25, 0.25]]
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

    >>> state = ts.ground_state(ts.models.hubbard(ts.Chain(4), U=4.0))
    >>> matrix = ts.greens_matrix(state)
    >>> matrix.sites, matrix.self_energy(1j).shape
    ([0, 1, 2, 3], (4, 4))
    """
    request = greens_matrix_request(checked_state(state).model, mu, sites, spin)
    return answer(state, request, steps, options)


def spectral_matrix_request(
    model: Model, operators: object, sites: object
) -> Request[SpectralMatrix]:
    if isinstance(operators, str):
        check_finite(model.lattice, _MATRIX, "take spectral_map")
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
        phases = set(map(phase_of, listed))
        if model.lattice.is_infinite and (len(phases) > 1 or None in phases):
            raise ValueError(
                "on an infinite lattice the rows of a matrix are plane waves of one momentum, such "
                "as operators.dimer(model, k); for other operators, take spectrum with k"
            )
        part = Matrix("matrix", tuple(checked_source(model, each) for each in listed))
    return Request((part,), lambda matrix: matrix)


def greens_matrix_request(
    model: Model, mu: object, sites: object, spin: object
) -> Request[GreensMatrix]:
    check_finite(model.lattice, _MATRIX, "take greens_map")
    species = checked_species(model, spin)
    chosen = chosen_sites(model.sites, species.creators, sites)
    layout = _layout(model.lattice, chosen, len(chosen))
    hopping = species.hopping(None)[np.ix_(chosen, chosen)]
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
