"""A computed Green's function."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tanspec._checks import Reals
from tanspec._results.estimate import EstimatedCurve
from tanspec._results.evidence import Evidence, of_greens_function
from tanspec._results.origin import TwoParts, origin_of
from tanspec._results.spectrum import Spectrum
from tanspec.analysis import GreensFunction, MatrixPoles, Poles
from tanspec.analysis._balance import violation
from tanspec.analysis._matrix_greens_function import self_energy_of
from tanspec.analysis._poles import checked_width


@dataclass(frozen=True, eq=False, repr=False)
class ModeGreensFunction(TwoParts, EstimatedCurve, GreensFunction):
    """The Green's function of one mode, as `greens_function` returns it. Immutable.

    `addition` and `removal` are the spectra of c†_k and c_k, measured from the energy of the state.
    All other frequencies are measured from the chemical potential `mu`. `eps` is the energy of the
    mode without interactions, and `k` its momentum, or None if coefficients defined it.

    Curves and complex frequencies are judged by the `estimated_error`.
    """

    addition: Spectrum
    removal: Spectrum
    k: float | tuple[float, ...] | None

    @cached_property
    def self_energy_poles(self) -> Poles:
        """The poles of the unbroadened self-energy.

        Hopping into another mode, as at an open end, is no part of it, except in a fixed run.
        """
        added, removed = origin_of(self.addition).pair, origin_of(self.removal).pair
        if added is None or removed is None:
            return super().self_energy_poles
        both = MatrixPoles(
            np.append(added.frequencies, -removed.frequencies) - self.mu,
            np.vstack([added.amplitudes, removed.amplitudes.conj()]),
        )
        return self_energy_of(both).at(coefficients=[1.0, 0.0])

    def self_energy_error(self, omega: ArrayLike, sigma: float | None = None) -> Reals:
        """By how much the self-energy may be off at each real `omega`: the error of G over |G|².

        `sigma` is the width of the Gaussian broadening. Near a pole of the self-energy G vanishes,
        and the error is large however good G is.
        """
        band = self.error_band(omega, sigma := checked_width(self, sigma))
        # G is known only on the scale sigma, so its zeros are smeared over that.
        green = self.poles.greens_function(np.asarray(omega) + 0.5j * sigma, sigma, 0)
        return np.asarray(np.pi * band * self.poles.weights.sum() / np.abs(green) ** 2)[()]

    def _imbalance(self, sigma: float) -> float:
        if (balance := origin_of(self.addition).balance) is None or balance.is_shared:
            return 0.0
        return violation(self.addition, self.removal, balance.beta, balance.alpha, sigma)

    @property
    def _lines(self) -> tuple[Reals, Reals]:
        return self.poles.frequencies, self.poles.weights

    def _evidence(self) -> list[Evidence]:
        added, removed = origin_of(self.addition).evidence, origin_of(self.removal).evidence
        return of_greens_function(added, removed, self.mu)
