"""The distance of intensities from data, once the scale and the background are fitted."""

from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._runtime.checks import Reals
from tanspec.neutron._data import Data
from tanspec.neutron._fitted import Comparison

_DEPENDENT = 1e-12  # the square of what a shape of the background must add to the others


class Residuals:
    """`background` is a sparse matrix [bin, shape]. A `scale` of None is fitted."""

    def __init__(self, data: Data, background: Any, scale: float | None) -> None:
        self.data, self._background, self.fixed_scale = data, background, scale
        self.weigh(np.zeros(len(data)))

    def weigh(self, numerical_error: Reals) -> None:
        """From now on, the model has this error too."""
        self.numerical_error = numerical_error
        self.error = np.hypot(self.data.error, numerical_error)
        basis = scipy.sparse.diags(1 / self.error) @ self._background
        norms = np.sqrt(np.ravel(basis.power(2).sum(axis=0)))
        self._basis = scipy.sparse.csr_array(basis @ scipy.sparse.diags(1 / (norms + (norms == 0))))
        self._transposed = self._basis.T
        gram = (self._transposed @ self._basis).toarray()
        self._inverse = np.linalg.pinv(gram, _DEPENDENT, hermitian=True)
        self.parameters = round(np.sum(gram * self._inverse)) + (self.fixed_scale is None)
        self.measured = self.weighted(self.data.intensity)

    def weighted(self, intensities: Reals) -> Reals:
        """In error bars, and without what the background can explain."""
        values = intensities / self.error
        return np.asarray(values - self._basis @ (self._inverse @ (self._transposed @ values)))

    def scale(self, intensities: Reals) -> float:
        if self.fixed_scale is not None:
            return self.fixed_scale
        model = self.weighted(intensities)
        return max(float(model @ self.measured / (model @ model or 1.0)), 0.0)

    def __call__(self, intensities: Reals) -> Reals:
        return self.measured - self.scale(intensities) * self.weighted(intensities)

    def comparison(self, intensities: Reals) -> Comparison:
        scale, total = self.scale(intensities), self.data.intensity - self.error * self(intensities)
        background = total - scale * intensities
        return Comparison(self.data, scale, total, background, self.numerical_error)
