"""The paper's analysis of a self-energy: its correction for tn, and the dispersion of its pole."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.reporting import warn
from tanspec.analysis._fraction import INFINITESIMAL
from tanspec.analysis._greens_function import GreensFunction, dynamic_part, static_part
from tanspec.analysis._poles import Poles, checked_kernel, checked_width
from tanspec.analysis._weak_coupling import gamma

_PARAMETERS = ("constant", "tau", "tau2", "tau3")  # of a dispersion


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

    >>> added, removed = ts.analysis.Poles([4.0], [0.5]), ts.analysis.Poles([0.0], [0.5])
    >>> green = ts.analysis.GreensFunction(added, removed, mu=2.0, eps=0.0)
    >>> corrected = ts.analysis.hopping_correction(green, [1.0], k=0.0, U=4, tn=0.75)
    >>> corrected.poles.frequencies.round(6)
    array([-1.,  1.])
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


@dataclass(frozen=True)
class DispersionFit:
    """The amplitudes tau, tau' (`tau2`) and tau'' (`tau3`); call it with momenta for the curve.

    `errors` gives the standard error of each fitted parameter, by name.
    """

    constant: float
    tau: float
    tau2: float
    tau3: float
    errors: dict[str, float]
    dimension: int

    def __call__(self, k: ArrayLike) -> Reals:
        parameters = [getattr(self, name) for name in _PARAMETERS]
        return np.asarray(_harmonics(_checks.real_array("k", k), self.dimension) @ parameters)[()]


def _harmonics(k: Reals, dimension: int) -> Reals:
    if dimension == 1:
        terms = [-2 * np.cos(n * k) for n in (1, 2, 3)]
    elif k.shape[-1:] == (2,):
        terms = [-2 * gamma(k), -4 * np.cos(k).prod(axis=-1), -2 * gamma(2 * k)]
    else:
        raise ValueError(f"k must hold pairs (kx, ky), but has the shape {k.shape}")
    return np.stack([np.ones_like(terms[0]), *terms], axis=-1)


def fit_dispersion(k: ArrayLike, xi: ArrayLike, *, third_neighbour: bool = False) -> DispersionFit:
    """Fit the energies `xi` at the momenta `k` by least squares.

    For pairs (kx, ky), and for single numbers, the forms are

        constant - 2 tau (cos kx + cos ky) - 4 tau2 cos kx cos ky - 2 tau3 (cos 2kx + cos 2ky)
        constant - 2 tau cos k - 2 tau2 cos 2k - 2 tau3 cos 3k

    with tau3 = 0 unless `third_neighbour` is set. The errors follow from the scatter around the
    fit, and are infinite without a spare momentum.

    >>> k = np.linspace(0, np.pi, 9)
    >>> fit = ts.analysis.fit_dispersion(k, 0.5 + 0.4 * np.cos(k))
    >>> round(fit.constant, 6), round(fit.tau, 6)
    (0.5, -0.2)
    """
    momenta, values = _checks.real_array("k", k), _checks.real_vector("xi", xi)
    if momenta.shape == (len(values), 1):
        momenta = momenta[:, 0]
    if momenta.shape not in ((len(values),), (len(values), 2)):
        raise ValueError(
            f"k has the shape {momenta.shape}; give a number or a pair (kx, ky) "
            f"for each of the {len(values)} values of xi"
        )
    count = 4 if third_neighbour else 3
    design = _harmonics(momenta, momenta.ndim)[:, :count]
    parameters, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-10)
    if rank < count:
        raise ValueError(
            f"too few independent momenta: these {len(values)} fix only {rank} of the {count} "
            "parameters; add momenta, not all on one line and not related by symmetry"
        )
    if spare := len(values) - count:
        variance = float(np.sum((design @ parameters - values) ** 2)) / spare
    else:
        warn(f"{count} momenta fit {count} parameters exactly; add some to get finite errors")
        variance = np.inf
    errors = np.sqrt(variance * np.sum(np.linalg.pinv(design) ** 2, axis=1))
    constant, tau, tau2, tau3 = np.pad(parameters, (0, 4 - count)).tolist()
    named_errors = dict(zip(_PARAMETERS[:count], errors.tolist(), strict=True))
    return DispersionFit(constant, tau, tau2, tau3, named_errors, momenta.ndim)
