"""What a Lanczos run has learnt about its own residuals. docs/errors.md has the method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._checks import Reals

LEAK_SAMPLES = 48  # for each vector; they give its squared residual to about a fifth


@dataclass(frozen=True, eq=False)
class Outside:
    """The states that H reaches outside the tangent space, as a few sampled levels."""

    energies: Reals
    widths: Reals  # their Ritz residuals
    strengths: Reals  # each level's share, times the squared energy in which its leaks are measured
    probe: float  # the frequency of the vector whose leaks were followed
    state_shift: float  # by how much the state's energy may be too high
    state_variance: float  # for each site, over the square of the strongest coupling
    rounding: float  # of a frequency
    weight_error: float = 0.0  # relative, beyond what follows from the variance
    weight_shifts: NDArray[Any] | None = None  # [operator, operator]: measured errors of weights
    cutoff_shift: float = 0.0  # by how much the cutoff of bosons may move a pole
    floor: float = 0.0  # the lowest peak that errors are held against, for an operator of size 1

    def combined(self, coefficients: NDArray[Any]) -> Outside:
        """For one sum of the operators."""
        if self.weight_shifts is None:
            return self
        shift = np.vdot(coefficients, self.weight_shifts @ coefficients)
        return replace(self, weight_shifts=np.array([[shift]]))


@dataclass(frozen=True, eq=False)
class Evidence:
    """All Ritz pairs of one run, however light, each with the two parts of its residual."""

    frequencies: Reals
    amplitudes: NDArray[Any]  # [pair, operator]
    edges: NDArray[Any]  # [pair, next Krylov vector]: the part within the tangent space
    leaks: NDArray[Any]  # [pair, sample]: the part outside it
    lost: Reals  # by operator: the weight that the projection has dropped
    sizes: Reals  # by operator: the sum of its squared coefficients
    outside: Outside

    def combined(self, coefficients: NDArray[Any]) -> Evidence:
        """For one sum of the operators."""
        lost = (np.abs(coefficients) @ np.sqrt(self.lost)) ** 2
        sizes = np.abs(coefficients) ** 2 @ self.sizes
        return replace(
            self,
            amplitudes=self.amplitudes @ coefficients[:, None],
            lost=lost[None],
            sizes=sizes[None],
            outside=self.outside.combined(coefficients),
        )

    def weighted(self, factor: float) -> Evidence:
        shifts = self.outside.weight_shifts
        return replace(
            self,
            amplitudes=factor**0.5 * self.amplitudes,
            lost=factor * self.lost,
            sizes=factor * self.sizes,
            outside=replace(
                self.outside, weight_shifts=None if shifts is None else factor * shifts
            ),
        )

    def with_weight_error(self, error: float) -> Evidence:
        larger = max(self.outside.weight_error, error)
        return replace(self, outside=replace(self.outside, weight_error=larger))

    def moved(self, sign: int, mu: float) -> Evidence:
        """As the addition or the removal part of a Green's function."""
        around = self.outside
        outside = replace(
            around, energies=sign * around.energies - mu, probe=sign * around.probe - mu
        )
        return replace(self, frequencies=sign * self.frequencies - mu, outside=outside)


def of_greens_function(
    added: Sequence[Evidence], removed: Sequence[Evidence], mu: float
) -> list[Evidence]:
    """The evidence of both parts, or none: one part alone would understate the error."""
    if not (added and removed):
        return []
    return [run.moved(1, mu) for run in added] + [run.moved(-1, mu) for run in removed]


def in_single_precision(leaks: NDArray[Any]) -> NDArray[Any]:
    """Samples are good to a fifth, so more digits would only fill the files."""
    return leaks.astype(np.complex64 if np.iscomplexobj(leaks) else np.float32)
