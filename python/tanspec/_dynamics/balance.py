"""Detailed balance in a thermal state: what a result must know to check it, and its use."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._model.operator import Operator, checked_operator, from_terms, terms_of
from tanspec._model.sites import Site, is_canonical, parity_of
from tanspec._model.terms import Factor, phase_of_product
from tanspec._spectra.origin import Balance, Computed, Pair, with_origin
from tanspec._spectra.spectrum import Spectrum
from tanspec._states.interface import State

_ALIKE = 1e-10


def balance_of(state: State, operators: Sequence[Operator], is_real: bool) -> Balance | None:
    if state.boltzmann is None:
        return None
    is_mirrored = len(operators) == 1 and _has_own_spectrum(
        operators[0], state.model.sites, is_real
    )
    return Balance(*state.boltzmann, is_mirrored)


def is_of(state: State, result: Computed) -> bool:
    """Whether a result of its own run has the temperature of this state."""
    if (balance := result.origin.balance) is None:
        return state.boltzmann is None
    return (balance.beta, balance.alpha) == state.boltzmann and not balance.is_shared


def split(
    state: State, both: Sequence[Spectrum]
) -> tuple[tuple[Spectrum, ...], tuple[Spectrum, ...]]:
    """The addition and the removal spectra, from those of creators on a state's `two_sided`.

    With X the root of the density matrix, c† X + i X c† has the spectrum A(w) of both. Each part
    is A times a Fermi function, so that no error is ever multiplied by exp(w / T).
    """
    if all(map(is_canonical, set(state.model.sites))):
        both = [_normalised(each) for each in both]
    return tuple(_part(each, 1) for each in both), tuple(_part(each, -1) for each in both)


def _normalised(both: Spectrum) -> Spectrum:
    """Truncation leaves X a little short of Hermitian, which would spoil the sum rule."""
    total = sum(abs(value) ** 2 for value, _ in both.origin.operators[0])
    return replace(both, weights=both.weights * total / (both.weights.sum() or 1.0))


def _part(both: Spectrum, sign: int) -> Spectrum:
    origin = both.origin
    assert origin.balance is not None
    beta, alpha = origin.balance.beta, origin.balance.alpha
    shares, pair = scipy.special.expit(sign * (beta * both.frequencies - alpha)), origin.pair
    if pair is not None:
        roots = np.sqrt(scipy.special.expit(sign * (beta * pair.frequencies - alpha)))[:, None]
        amplitudes = roots * (pair.amplitudes if sign > 0 else pair.amplitudes.conj())
        companion = pair.companion if sign > 0 else terms_of(from_terms(pair.companion).adjoint())
        pair = Pair(companion, sign * pair.frequencies, amplitudes)
    part = replace(
        both,
        frequencies=sign * both.frequencies[::sign],
        weights=(shares * both.weights)[::sign],
        residuals=both.residuals[::sign],
        errors=None if both.errors is None else both.errors[::sign],
    )
    creator = from_terms(origin.operators[0])
    return with_origin(
        part,
        operators=(terms_of(creator if sign > 0 else creator.adjoint()),),
        settings=replace(origin.settings, keep_basis=False, sign=sign),
        kept=None,
        recursion=None,
        pair=pair,
        # Each part carries half of the evidence, so that their sum has the error of the one run.
        evidence=tuple(run.weighted(0.5).moved(sign, 0.0) for run in origin.evidence),
        balance=replace(origin.balance, is_shared=True),
    )


def _has_own_spectrum(operator: Operator, sites: Sequence[Site], is_real: bool) -> bool:
    """Whether the adjoint is the operator up to a phase, or in a real model its conjugate."""
    own, other = _coefficients(operator, sites), _coefficients(operator.adjoint(), sites)
    if not own or own.keys() != other.keys():
        return False
    first, second = (np.array([each[key] for key in own]) for each in (own, other))
    phases, images = [phase_of_product(key, sites) for key in own], [first]
    if is_real and None not in phases:
        images.append(np.array(phases) ** 2 * first.conj())
    weight = np.vdot(first, first).real
    return any(abs(np.vdot(image, second)) > (1 - _ALIKE) * weight for image in images)


def _coefficients(operator: Operator, sites: Sequence[Site]) -> dict[tuple[Factor, ...], complex]:
    """Factors of different sites commute, unless they are fermions."""
    sums: dict[tuple[Factor, ...], complex] = defaultdict(complex)
    for value, factors in terms_of(checked_operator(sites, operator)):
        is_ordered = any(parity_of(sites[site], name) for name, site in factors)
        key = factors if is_ordered else sorted(factors, key=_site)
        sums[tuple(key)] += value
    return sums


def _site(factor: Factor) -> int:
    return factor[1]
