"""A computed spectrum, and a computed Green's function."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.eigenpairs import tridiagonal_pairs
from tanspec._runtime.mapper import Stored, tagged
from tanspec._spectra.deviation import Evidence, of_greens_function
from tanspec._spectra.estimate import Estimated, Judge, estimate_of
from tanspec._spectra.forms import StoredMomentum
from tanspec._spectra.origin import Origin, SpectrumOrigin
from tanspec._spectra.settings import MAX_STEPS, Window
from tanspec.analysis import GreensFunction, MatrixPoles, Poles
from tanspec.analysis._balance import violation
from tanspec.analysis._greens_function import self_energy_of
from tanspec.analysis._poles import checked_width

ROUNDING = 1e-16  # poles below this share of the weight are dropped
_RESTING = 1e-6  # of the resolution; a lower pole joins degenerate states


@dataclass(frozen=True)
class Accuracy:
    """How well a spectrum meets the accuracy that was asked for.

    `error` estimates the largest error of the spectrum broadened by a Gaussian of width
    `resolution`, relative to its peak. `limit` is None if that is within `tolerance`. Otherwise it
    names what stopped the search: "steps", "bases", "ground state", "cutoff", "precision",
    "memory", the "correlation length" of an infinite state, or a "lower state" that turned up.
    `state_bond_dim` is the size to which the state was grown, for `state.grown`.
    """

    error: Annotated[float, Stored(finite=False)]  # infinite if nothing is known
    resolution: float
    tolerance: float
    limit: str | None
    state_bond_dim: Annotated[int | None, Stored(least=1)] = None

    def judged(
        self, evidence: tuple[Evidence, ...], window: Window, limit: str | None = None
    ) -> Accuracy:
        """The same request, held against another spectrum."""
        estimate = estimate_of(evidence, self.resolution, window)
        limit = None if estimate <= self.tolerance else limit or self.limit or estimate.limit
        return replace(self, error=float(estimate), limit=limit)


def met(*accuracies: Accuracy | None) -> bool:
    """Whether all these runs were refined, and met their tolerance."""
    return all(each is not None and each.limit is None for each in accuracies)


def least_accurate(accuracies: Iterable[Accuracy | None]) -> Accuracy | None:
    """One that has missed its tolerance counts before any that has met it."""
    refined = filter(None, accuracies)
    return max(refined, key=lambda each: (bool(each.limit), each.error), default=None)


class Composite(Estimated):
    """A result that several runs make up."""

    @property
    def warnings(self) -> list[str]:
        """The physics warnings of all its runs and of their state. They are saved with it."""
        return list(dict.fromkeys(message for part in self._parts for message in part.warnings))

    @property
    def accuracy(self) -> Accuracy | None:
        """That of its least accurate run, as in `Spectrum`. It is None for fixed runs."""
        return least_accurate(part.accuracy for part in self._parts)

    @property
    def _parts(self) -> Sequence[Any]:
        raise NotImplementedError


@tagged(computed=True)
@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Estimated, Poles):
    """The poles of <O† delta(w - H + E) O>, as `spectrum` returns them. Immutable.

    The poles have `frequencies`, measured from the energy E of the state, and `weights`. The part
    of O|g> along the state |g> itself is kept apart as `elastic_weight`, and the part outside the
    tangent space as `lost_weight`. All these weights add up to <O† O>.

    `errors` holds the projection error delta of each pole: None unless asked for, and NaN for poles
    not chosen. `residuals` holds the Ritz residuals, the errors from too few steps. Both are
    energies.

    `k` is the momentum, if there is one. `steps` counts those taken, and `bond_dim` is the size of
    the largest basis used. `accuracy` is None for a fixed run. Otherwise it has the estimated
    `error`, the `limit` that stopped the refinement if any did, and the `state_bond_dim` to which
    the state was grown. Curves, times and complex frequencies are judged by the estimate.
    `origin` holds the settings and the evidence of the run, and is no part of the interface.

    Sz excites the singlet of two spins to the triplet:

    >>> state = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> spectrum = ts.spectrum(state, "Sz", coefficients=[1, 0])
    >>> print(spectrum.frequencies.round(6), spectrum.weights.round(6))
    [1.] [0.25]
    """

    elastic_weight: float
    lost_weight: float
    errors: Annotated[Reals | None, Stored("pole", finite=False)]
    residuals: Annotated[Reals, Stored("pole", finite=False)]
    k: StoredMomentum
    steps: Annotated[int, Stored(least=0, most=MAX_STEPS)]
    bond_dim: Annotated[int, Stored(least=1)]
    accuracy: Accuracy | None
    origin: SpectrumOrigin

    def __post_init__(self) -> None:
        super().__post_init__()
        for values in (self.residuals, self.errors):
            if values is not None:
                if np.shape(values) != self.frequencies.shape:
                    raise ValueError("a spectrum needs one residual and one error for each pole")
                _checks.read_only(values)

    @property
    def warnings(self) -> list[str]:
        """The physics warnings of its run and of its state. They are saved with it."""
        return list(self.origin.warnings)

    @property
    def stress(self) -> float | None:
        """<d²H/dA²> for each site, if O is the uniform current of a direction without ends."""
        return self.origin.stress

    def error_band(self, omega: ArrayLike, sigma: float | None = None) -> Reals:
        """By how much the curve under a Gaussian of width `sigma` may be off at each of `omega`."""
        return self._judge.band(omega, sigma)

    def after(self, steps: int) -> Spectrum:
        """The spectrum that the same run had after fewer `steps`, without `errors`."""
        steps = _checks.integer("steps", steps, 0, self.steps)
        if (recursion := self.origin.recursion) is None:
            raise ValueError(
                "this spectrum does not know its earlier steps; "
                "take it from spectrum, greens_function or a map"
            )
        diagonals = recursion.diagonals[: steps + 1]
        couplings = recursion.couplings[: len(diagonals) + 1]
        frequencies, vectors = tridiagonal_pairs(diagonals, couplings[1:-1])
        amplitudes, edges = couplings[0] * vectors[:1].T, couplings[-1] * vectors[-1:].T
        weights = amplitudes.ravel() ** 2
        kept = weights > recursion.lightest
        leaks = None if recursion.leaks is None else recursion.leaks[: len(diagonals)]
        evidence = self.origin.evidence
        if evidence and leaks is not None:
            pairs = frequencies, amplitudes, edges, vectors.T @ leaks
            evidence = (Evidence(*pairs, evidence[0].lost, evidence[0].sizes, evidence[0].outside),)
        window = self.origin.settings.own_window
        return replace(
            self,
            frequencies=frequencies[kept],
            weights=weights[kept],
            errors=None,
            residuals=np.abs(edges.ravel())[kept],
            steps=steps,
            accuracy=self.accuracy and self.accuracy.judged(evidence, window, "steps"),
            origin=Origin(
                replace(self.origin.settings, steps=steps, errors=False, keep_basis=False),
                self.origin.operators,
                recursion=replace(recursion, diagonals=diagonals, couplings=couplings, leaks=leaks),
                evidence=evidence,
                balance=self.origin.balance,
                stress=self.origin.stress,
                phase=self.origin.phase,
                warnings=self.origin.warnings,
            ),
        )

    def drude_weight(self, sigma: float | None = None) -> float:
        """The weight of the part of O - <O> that never decays.

        In a thermal state it is the weight under a Gaussian of width `sigma` and height 1 around
        w = 0, which unlike `elastic_weight` is a part of `weights`. In a ground state no pole lies
        there. The uniform `operators.current` of a ring then gives Kohn's stiffness
        (1 / 2n) d²E/dA², by the sum rule, and `sigma` plays no part. On an infinite lattice, the
        poles below `sigma` count as Drude weight; `responses.optical_conductivity` adds an error.
        """
        sigma = checked_width(self, sigma)
        if self.origin.balance is not None:
            self._judge.check_curve(np.zeros(1), sigma)
            return float(self.weights @ np.exp(-0.5 * (self.frequencies / sigma) ** 2))
        if (stress := self.stress) is None:
            raise ValueError(
                "in a ground state only the uniform current has a Drude weight, and not between "
                "open ends; take the spectrum of operators.current(model) on a ring"
            )
        if is_finite := self.origin.phase is None:
            self._judge.check_above_axis(np.zeros(1, complex))
        moving = np.abs(self.frequencies) > (_RESTING * self.resolution if is_finite else sigma)
        return float(stress / 2 - self.weights[moving] @ (1 / self.frequencies[moving]))

    def corrected_frequencies(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The frequency of each pole, corrected for the truncation of the bases, and its error.

        Both are NaN unless the pole was chosen with `errors=` and Lanczos has isolated it. They
        tell where an exact level lies; the weights are not corrected.
        """
        if self.errors is None:
            raise ValueError(
                "correcting a pole needs its projection error; compute the spectrum with "
                "errors=True, or with a number of poles"
            )
        known = {frequency: rest for frequency, *rest in self.origin.corrections.tolist()}
        rows = [known.get(frequency, [np.nan, np.nan]) for frequency in self.frequencies.tolist()]
        corrected, errors = np.reshape(rows, (-1, 2)).T
        return corrected, errors

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Spectrum):
            return NotImplemented
        return (
            np.array_equal(self.frequencies, other.frequencies)
            and np.array_equal(self.weights, other.weights)
            and (self.elastic_weight, self.k) == (other.elastic_weight, other.k)
        )

    __hash__ = Poles.__hash__

    @cached_property
    def _judge(self) -> Judge:
        origin, imbalance = self.origin, None
        if origin.balance is not None and origin.balance.is_mirrored:
            plain = Poles(self.frequencies, self.weights)
            imbalance = partial(violation, plain, plain, origin.balance.beta, 0.0)
        lines, window = (self.frequencies, self.weights), origin.settings.own_window
        return Judge(
            lines, [origin.evidence], origin.settings, window, met(self.accuracy), imbalance
        )


@tagged(computed=True)
@dataclass(frozen=True, eq=False, repr=False)
class ModeGreensFunction(Composite, GreensFunction):
    """The Green's function of one mode, as `greens_function` returns it. Immutable.

    `addition` and `removal` are the spectra of c†_k and c_k, measured from the energy of the state.
    All other frequencies are measured from the chemical potential `mu`. `eps` is the energy of the
    mode without interactions, and `k` its momentum, or None if coefficients defined it.

    Curves and complex frequencies are judged by the `estimated_error`.

    >>> state = ts.ground_state(ts.models.hubbard(ts.Chain(2), U=4))
    >>> green = ts.greens_function(state, coefficients=[0.5**0.5, 0.5**0.5])
    >>> print(round(green.mu, 6), round(green.eps, 6), round(green.Delta, 6))
    2.0 -1.0 4.0
    """

    addition: Spectrum
    removal: Spectrum
    k: StoredMomentum

    @cached_property
    def self_energy_poles(self) -> Poles:
        """The poles of the unbroadened self-energy.

        Hopping into another mode, as at an open end, is no part of it, except in a fixed run.
        """
        added, removed = self.addition.origin.pair, self.removal.origin.pair
        if added is None or removed is None:
            return super().self_energy_poles
        both = MatrixPoles(
            np.append(added.frequencies, -removed.frequencies) - self.mu,
            np.vstack([added.amplitudes, removed.amplitudes.conj()]),
        )
        return self_energy_of(both).at(coefficients=[1.0, 0.0])

    def error_band(self, omega: ArrayLike, sigma: float | None = None) -> Reals:
        """By how much the curve under a Gaussian of width `sigma` may be off at each of `omega`."""
        return self._judge.band(omega, sigma)

    def self_energy_error(self, omega: ArrayLike, sigma: float | None = None) -> Reals:
        """By how much the self-energy may be off at each real `omega`: the error of G over |G|².

        `sigma` is the width of the Gaussian broadening. Near a pole of the self-energy G vanishes,
        and the error is large however good G is.
        """
        band = self.error_band(omega, sigma := checked_width(self, sigma))
        # G is known only on the scale sigma, so its zeros are smeared over that.
        green = self.poles.greens_function(np.asarray(omega) + 0.5j * sigma, sigma, 0)
        return np.asarray(np.pi * band * self.poles.weights.sum() / np.abs(green) ** 2)[()]

    @property
    def _parts(self) -> Sequence[Spectrum]:
        return self.addition, self.removal

    @cached_property
    def _judge(self) -> Judge:
        added, removed, imbalance = self.addition, self.removal, None
        settings, balance = added.origin.settings, added.origin.balance
        if balance is not None and not balance.is_shared:
            imbalance = partial(violation, added, removed, balance.beta, balance.alpha)
        curve = of_greens_function(added.origin.evidence, removed.origin.evidence, self.mu)
        lines = self.poles.frequencies, self.poles.weights
        is_met = met(added.accuracy, removed.accuracy)
        return Judge(lines, [curve], settings, settings.window, is_met, imbalance)
