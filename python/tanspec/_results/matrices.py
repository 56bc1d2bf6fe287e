"""Computed matrix-valued spectra and Green's functions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._results.greens import ModeGreensFunction
from tanspec._results.origin import Computed, Origin
from tanspec._results.spectrum import ROUNDING, Accuracy, Spectrum
from tanspec.analysis import MatrixGreensFunction, MatrixPoles
from tanspec.analysis._matrix_greens_function import bare_energy
from tanspec.analysis._matrix_poles import checked_combination
from tanspec.lattices._waves import Momentum

_DEGENERATE = 1e-11  # of the largest frequency


@dataclass(frozen=True, eq=False, repr=False)
class SpectralMatrix(MatrixPoles, Computed):
    """The poles of <O_i† delta(w - H + E) O_j>, without the elastic one. Immutable.

    `elastic_weights` is the matrix at that pole, and `lost_weights` holds one number for each
    operator. The other fields are those of a `Spectrum`.
    """

    elastic_weights: NDArray[Any]
    lost_weights: NDArray[np.float64]
    errors: NDArray[np.float64] | None
    residuals: NDArray[np.float64]
    steps: int
    bond_dim: int
    accuracy: Accuracy | None
    _origin: Origin

    @property
    def sites(self) -> list[int] | None:
        """The site of each row; None if the rows are `Operator`s."""
        layout = self._origin.layout
        return None if layout is None else [int(site) for site in layout.sites]

    def at(self, k: ArrayLike | None = None, *, coefficients: ArrayLike | None = None) -> Spectrum:
        """The spectrum at the momentum `k`, or that of sum_j coefficients[j] O_j.

        Its `lost_weight` is an upper bound, unless there is a single operator in the sum.
        """
        mode, momentum = self._mode(k, coefficients)
        weights = np.abs(self.amplitudes @ mode) ** 2
        origin = self._origin
        assert origin.noise is not None
        terms = tuple(
            (factor * value, factors)
            for factor, row in zip(mode.tolist(), origin.operators, strict=True)
            for value, factors in row
            if factor
        )
        floor = max(origin.noise @ np.abs(mode) ** 2, ROUNDING * weights.sum())
        kept = np.flatnonzero(weights > floor)
        # A block of sources finds a degenerate level several times, where one source finds it once.
        spacing = _DEGENERATE * np.abs(self.frequencies).max(initial=0.0)
        first = np.flatnonzero(np.diff(self.frequencies[kept], prepend=-np.inf) > spacing)
        return Spectrum(
            frequencies=self.frequencies[kept][first],
            weights=np.add.reduceat(weights[kept], first),
            elastic_weight=max(float(np.vdot(mode, self.elastic_weights @ mode).real), 0.0),
            lost_weight=float(np.abs(mode) @ np.sqrt(self.lost_weights)) ** 2,
            errors=None if self.errors is None else np.fmax.reduceat(self.errors[kept], first),
            residuals=np.maximum.reduceat(self.residuals[kept], first),
            k=momentum,
            steps=self.steps,
            bond_dim=self.bond_dim,
            accuracy=self.accuracy,
            _origin=Origin(origin.settings, (terms,)),
        )

    def _mode(
        self, k: object, coefficients: ArrayLike | None
    ) -> tuple[NDArray[Any], Momentum | None]:
        if (k is None) == (coefficients is None):
            raise ValueError("give either k or coefficients, to say how the rows are summed")
        if coefficients is not None:
            return checked_combination(self, coefficients), None
        if self._origin.layout is None:
            raise ValueError("a matrix of Operators has no momenta; give coefficients=[...]")
        return self._origin.layout.mode(k)


@dataclass(frozen=True, eq=False, repr=False)
class GreensMatrix(MatrixGreensFunction):
    """The Green's function G_ij of one spin, between the `sites`. Immutable."""

    addition: SpectralMatrix
    removal: SpectralMatrix

    @property
    def sites(self) -> list[int]:
        """The site of each row."""
        return self.addition.sites or []

    def at(
        self, k: ArrayLike | None = None, *, coefficients: ArrayLike | None = None
    ) -> ModeGreensFunction:
        """The Green's function at the momentum `k`, or that of sum_j coefficients[j] c†_j."""
        mode, momentum = self.addition._mode(k, coefficients)
        return ModeGreensFunction(
            addition=replace(self.addition.at(coefficients=mode), k=momentum),
            removal=replace(self.removal.at(coefficients=mode.conj()), k=momentum),
            mu=self.mu,
            eps=bare_energy(self.hopping, mode),
            k=momentum,
        )
