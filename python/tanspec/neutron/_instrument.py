"""From poles to what an instrument records."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.quadrature import pole_sum
from tanspec._runtime.reporting import collecting, warn, warning_once
from tanspec._spectra.estimate import Estimated, Judge, judges_of
from tanspec._spectra.maps import SpectralMap
from tanspec._spectra.spectrum import Spectrum
from tanspec.analysis._fraction import Kernel

Width = ArrayLike | Callable[[Reals], ArrayLike] | None
_Widths = Callable[[Reals], Reals]

_PAIRS = ((0, 1), (1, 2), (2, 0))
_AXES = np.eye(3, dtype=complex)
# x, y, z; x + y, y + z, z + x; x + iy, y + iz, z + ix. Their spectra fix a Hermitian matrix.
POLARISATIONS = np.array(
    [*_AXES, *(_AXES[a] + phase * _AXES[b] for phase in (1, 1j) for a, b in _PAIRS)]
)
_GAUSSIAN = Kernel("gaussian", 1.0)
_CHECKED = 24
_FAINT = 1e-3  # of the heaviest pole


def broaden(result: SpectralMap, omega: ArrayLike, sigma: Width = None) -> Reals:
    """The intensity of the map `result` at the energies `omega`, as [q, omega].

    Each pole becomes a Gaussian. Its standard deviation `sigma` is a number, a function of the
    energy, or a table of rows (energy, sigma) to interpolate. It is the full width at half maximum
    divided by 2.355, and by default the `resolution` of the map.
    """
    energies, width = _checks.real_vector("omega", omega), checked_width(checked_map(result), sigma)
    _check_widths(result, width)
    return _curves(result, energies, width)


def _curves(spectra: Iterable[Spectrum], energies: Reals, width: _Widths) -> Reals:
    points = np.unique(energies)
    rows, is_coarse = [], False
    for spectrum in spectra:
        poles, widths = spectrum.frequencies, width(spectrum.frequencies)
        rows.append(_curve(energies, poles, spectrum.weights, widths))
        if len(points) > 2:
            seen = (points[0] < poles) & (poles < points[-1])
            seen &= spectrum.weights > _FAINT * spectrum.weights.max(initial=0.0)
            steps = np.diff(points)[np.searchsorted(points, poles[seen]) - 1]
            is_coarse |= bool((steps > _GAUSSIAN.coarsest_step * widths[seen]).any())
    if is_coarse:
        warn("the steps of omega are too coarse for sigma, so peaks may fall between them")
    return np.array(rows)


def energy_slice(result: SpectralMap, low: float, high: float, sigma: Width = None) -> Reals:
    """For each momentum, the mean of `broaden` between the energies `low` and `high`.

    `result` and `sigma` are those of `broaden`.
    """
    low, high = _checks.finite_real("low", low), _checks.finite_real("high", high)
    if high <= low:
        raise ValueError("high must lie above low; for a single energy, use broaden")
    width, edges = checked_width(checked_map(result), sigma), np.array([[low], [high]])
    _check_widths(result, width)
    below = [
        scipy.special.ndtr((edges - s.frequencies) / width(s.frequencies)) @ s.weights
        for s in result
    ]
    return np.asarray(np.diff(below)[:, 0] / (high - low))


class Tensor(Estimated):
    """S^ab(q, w), made of nine ordinary `maps`.

    They are the spectra of M^x, M^y and M^z, then of M^a + M^b and then of M^a + i M^b for
    ab = xy, yz and zx. Save `maps`, and pass the loaded ones to `Tensor` to get it back.
    `estimated_error` is that of the worst of them.
    """

    def __init__(self, maps: Sequence[SpectralMap]) -> None:
        self._maps = tuple(map(checked_map, _checks.entries(maps)))
        if len(self._maps) != len(POLARISATIONS) or not all(
            each.path.momenta.shape[1:] == (3,) and np.array_equal(each.k, self._maps[0].k)
            for each in self._maps
        ):
            raise ValueError("a Tensor needs the nine maps of one call of neutron.tensor, in order")

    @property
    def maps(self) -> tuple[SpectralMap, ...]:
        """The nine spectra at each momentum."""
        return self._maps

    def broaden(self, omega: ArrayLike, sigma: Width = None) -> Complexes:
        """The Hermitian matrices [q, omega, a, b], for `omega` and `sigma` as in `broaden`."""
        energies, width = _checks.real_vector("omega", omega), checked_width(self, sigma)
        _check_widths([spectrum for each in self._maps for spectrum in each], width)
        with warning_once():
            curves = [_curves(each, energies, width) for each in self._maps]
        values = np.zeros((*curves[0].shape, 3, 3), complex)
        for index, (a, b) in enumerate(_PAIRS):
            real, imaginary = (curves[n + index] - curves[a] - curves[b] for n in (3, 6))
            values[..., a, a], values[..., a, b] = curves[a], (real - 1j * imaginary) / 2
            values[..., b, a] = values[..., a, b].conj()
        return values

    def chiral(self, omega: ArrayLike, sigma: Width = None) -> Reals:
        """i sum_abc epsilon_abc S^ab u_c as [q, omega], with u = q / |q|; zero at q = 0.

        `omega` and `sigma` are those of `neutron.broaden`.
        """
        values, q = self.broaden(omega, sigma), self._maps[0].k
        lengths = np.linalg.norm(q, axis=1, keepdims=True)
        units = q / np.where(lengths, lengths, 1)
        return np.asarray(
            sum(-2 * values[..., a, b].imag * units[:, [3 - a - b]] for a, b in _PAIRS)
        )

    @property
    def _judges(self) -> list[Judge]:
        return judges_of(*self._maps)

    def __repr__(self) -> str:
        return f"<Tensor: {len(self._maps[0])} momenta>"


def checked_map(result: object) -> SpectralMap:
    if not isinstance(result, SpectralMap):
        raise ValueError(
            f"expected a map, as cross_section and powder return, not {_checks.shown(result)}"
        )
    return result


def checked_width(result: SpectralMap | Tensor, sigma: Width) -> _Widths:
    sigma = result.resolution if sigma is None else sigma
    given = sigma if callable(sigma) else _interpolated(_checks.real_array("sigma", sigma))

    def width(energies: Reals) -> Reals:
        values = _checks.real_array("the values of sigma", given(energies)) * np.ones_like(energies)
        if (values <= 0).any():
            raise ValueError(
                f"sigma must be positive, but is {values.min():.3g} at the energy "
                f"{energies[values.argmin()]:.3g}; give a function a floor"
            )
        return values

    return width


def _interpolated(table: Reals) -> Callable[[Reals], ArrayLike]:
    """A table keeps its first and last width beyond its ends."""
    if not table.ndim:
        return lambda _: table
    if table.shape[1:] != (2,) or not len(table) or (np.diff(table[:, 0]) <= 0).any():
        raise ValueError("a table for sigma must list rows (energy, sigma), by ascending energy")
    return lambda energies: np.interp(energies, table[:, 0], table[:, 1])


def _check_widths(spectra: Iterable[Spectrum], width: _Widths) -> None:
    """A picture has one scale, so a faint spectrum counts for less. A sample stands for all."""
    ranked = sorted((s for s in spectra if len(s)), key=lambda s: -s.weights.sum())
    for spectrum in ranked[:: 1 + len(ranked) // _CHECKED]:
        sigma = float(width(spectrum.frequencies)[spectrum.weights.argmax()])
        share = spectrum.weights.sum() / (ranked[0].weights.sum() or 1.0)
        with collecting() as doubts:
            judges_of(spectrum)[0].check_share(sigma, share)
        if doubts:
            warn(doubts[0])
            return


def _curve(energies: Reals, poles: Reals, weights: Reals, widths: Reals) -> Reals:
    return pole_sum(lambda x: _GAUSSIAN.density((x - poles) / widths), energies, weights / widths)
