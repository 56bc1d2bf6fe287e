"""The estimate of density-assisted hopping from a solution of the plain Hubbard model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tanspec import _checks
from tanspec._checks import Complexes, Reals
from tanspec._warnings import warn

from ._band import gamma
from ._fraction import INFINITESIMAL
from ._greens_function import GreensFunction, dynamic_part, static_part
from ._poles import Poles, checked_kernel, checked_width


@dataclass(frozen=True, eq=False)
class HoppingCorrection:
    """The correction, the corrected functions, and the poles of the corrected Green's function.

    `poles` is None where the corrected self-energy is not causal.
    """

    delta_sigma: Complexes
    self_energy: Complexes
    spectral_function: Reals
    poles: Poles | None


def hopping_correction(
    green: GreensFunction,
    omega: ArrayLike,
    sigma: float | None = None,
    depth: int = 1,
    *,
    k: ArrayLike,
    U: float,
    tn: float,
) -> HoppingCorrection:
    """Add delta Sigma = -4 tn gamma_k / U * (Sigma - Sigma_HF) to a self-energy: Eq. (12).

    `green` is the Green's function at the momentum `k` of the model with the repulsion `U`, the
    hopping t_eff, and no density-assisted hopping `tn`. Sigma_HF is its own static self-energy.
    Where 4 tn gamma_k / U exceeds 1 the result is not causal, and a warning says so.

    `omega` is measured from the chemical potential, and `sigma` is the width of the Gaussians.
    `depth` must be at least 1, or the broadening itself would count as a self-energy.
    """
    if not isinstance(green, GreensFunction):
        raise ValueError(f"green must be a GreensFunction, not a {type(green).__name__}")
    if _checks.finite_real("U", U) == 0:
        raise ValueError("the correction is an expansion in tn/U; U must not be zero")
    momentum, points = _checks.real_vector("k", k), _checks.real_array("omega", omega)
    if len(momentum) not in (1, 2):
        raise ValueError(
            f"k must be one momentum, a number or (kx, ky), not {len(momentum)} numbers"
        )
    sigma = checked_width(green, sigma)
    kernel, depth = checked_kernel("gaussian", sigma), _checks.integer("depth", depth, 1)
    ratio = 4 * _checks.finite_real("tn", tn) * float(gamma(momentum)) / U
    dynamic = dynamic_part(green, points.astype(np.complex128), kernel, depth)
    corrected = (1 - ratio) * dynamic
    if ratio > 1:
        warn(
            f"4 tn gamma_k / U = {ratio:.3g} exceeds 1, so the corrected self-energy is not causal "
            "and the spectral function is negative; the correction holds only for small tn/U"
        )
        z = points + 1j * INFINITESIMAL * sigma
        poles, density = None, -np.imag(1 / (z - green.E - corrected)) / np.pi
    else:
        # The correction rescales Delta and leaves the rest of the continued fraction alone.
        below = green.self_energy_poles.continued_fraction()
        energies = np.append(green.E, below[0])
        numerators = np.append(green.poles.weights.sum(), below[1])
        numerators[1:2] *= 1 - ratio
        poles = Poles.from_continued_fraction(energies, numerators)
        density = poles.broaden(points, sigma, depth)
    return HoppingCorrection(-ratio * dynamic, static_part(green) + corrected, density, poles)
