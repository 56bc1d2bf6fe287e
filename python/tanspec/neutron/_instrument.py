"""From poles to what an instrument records."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals, optional
from tanspec._runtime.quadrature import pole_sum
from tanspec._runtime.reporting import collecting, warn, warning_once
from tanspec._spectra.maps import SpectralMap
from tanspec._spectra.spectrum import Spectrum

Width = ArrayLike | Callable[[Reals], ArrayLike] | None
_Widths = Callable[[Reals], Reals]

_PAIRS = ((0, 1), (1, 2), (2, 0))
_AXES = np.eye(3, dtype=complex)
# x, y, z; x + y, y + z, z + x; x + iy, y + iz, z + ix. Their spectra fix a Hermitian matrix.
POLARISATIONS = np.array(
    [*_AXES, *(_AXES[a] + phase * _AXES[b] for phase in (1, 1j) for a, b in _PAIRS)]
)
_COARSEST_STEP = 1.9  # of a Gaussian's width; on a coarser grid its area is off by over 1%
_FARTHEST = 35  # widths; further out the exponential underflows, which is slow
_FAINT = 1e-3  # of the heaviest pole; a lighter one may fall between the points
_CHECKED = 24  # spectra, which stand for the error of a whole picture
_NOTICEABLE = 0.05  # of the brightest peak, as the error of a fixed run


def broaden(result: SpectralMap, omega: ArrayLike, sigma: Width = None) -> Reals:
    """The intensity of the map `result` at the energies `omega`, as [q, omega].

    Each pole becomes a Gaussian. Its standard deviation `sigma` is a number, a function of the
    energy, or a table of rows (energy, sigma) to interpolate. It is the full width at half maximum
    divided by 2.355, and by default the `resolution` of the map.

    >>> dimer = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> result = ts.neutron.cross_section(dimer, [(np.pi, 0, 0)])
    >>> print(ts.neutron.broaden(result, [1.0], lambda energy: 0.1 + 0.1 * energy).round(3))
    [[7.979]]
    """
    energies, width = (
        _checks.real_vector("omega", omega),
        _width_for(_checked_map(result), sigma),
    )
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
            is_coarse |= bool((steps > _COARSEST_STEP * widths[seen]).any())
    if is_coarse:
        warn("the steps of omega are too coarse for sigma, so peaks may fall between them")
    return np.array(rows)


def distance(first: SpectralMap, second: SpectralMap) -> float:
    """The largest difference of two maps at their resolution, over the brightest peak."""
    width, poles = checked_width(first.resolution), np.concatenate([s.frequencies for s in first])
    energies = np.unique(np.round(2 * poles / first.resolution)) * first.resolution / 2
    with collecting():  # there are points wherever there are poles
        own, other = (_curves(each, energies, width) for each in (first, second))
    return float(np.abs(own - other).max(initial=0.0) / (own.max(initial=0.0) or 1.0))


def energy_slice(result: SpectralMap, low: float, high: float, sigma: Width = None) -> Reals:
    """For each momentum, the mean of `broaden` between the energies `low` and `high`.

    `result` and `sigma` are those of `broaden`.

    >>> dimer = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> result = ts.neutron.cross_section(dimer, [(np.pi, 0, 0)])
    >>> print(ts.neutron.energy_slice(result, 0.0, 2.0).round(6))
    [2.]
    """
    low, high = _checks.finite_real("low", low), _checks.finite_real("high", high)
    if high <= low:
        raise ValueError("high must lie above low; for a single energy, use broaden")
    width, edges = _width_for(_checked_map(result), sigma), np.array([[low], [high]])
    _check_widths(result, width)
    below = [
        scipy.special.ndtr((edges - s.frequencies) / width(s.frequencies)) @ s.weights
        for s in result
    ]
    return np.asarray(np.diff(below)[:, 0] / (high - low))


class Tensor:
    """S^ab(q, w), made of nine ordinary `maps`.

    They are the spectra of M^x, M^y and M^z, then of M^a + M^b and then of M^a + i M^b for
    ab = xy, yz and zx. Save `maps`, and pass the loaded ones to `Tensor` to get it back.

    >>> dimer = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> tensor = ts.neutron.tensor(dimer, [(np.pi, 0, 0)])
    >>> ts.save("tensor.h5", *tensor.maps)
    >>> ts.neutron.Tensor(ts.load("tensor.h5").maps)
    <Tensor: 1 momenta>
    """

    def __init__(self, maps: Sequence[SpectralMap]) -> None:
        self._maps = tuple(map(_checked_map, _checks.entries(maps)))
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
        energies, width = _checks.real_vector("omega", omega), _width_for(self, sigma)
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
    def resolution(self) -> float:
        """The default width of its broadening."""
        return self._maps[0].resolution

    def estimated_error(self, sigma: float | None = None) -> float:
        """That of the worst of the `maps`, under a Gaussian of width `sigma`."""
        with warning_once():
            return max(each.estimated_error(sigma) for each in self._maps)

    def __repr__(self) -> str:
        return f"<Tensor: {len(self._maps[0])} momenta>"


def to_xarray(result: SpectralMap | Tensor, omega: ArrayLike, sigma: Width = None) -> Any:
    """The `result` as an `xarray.Dataset` over the dimensions "point" and "omega".

    `omega` and `sigma` are those of `broaden`. A map gives `intensity` and `elastic_weight`, and a
    `Tensor` gives `S_real`, `S_imag` and `chiral`, since netCDF holds no complex numbers. Each
    point has its `estimated_error` at the smallest width on the grid.

    >>> dimer = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> result = ts.neutron.cross_section(dimer, [(np.pi, 0, 0)])
    >>> ts.neutron.to_xarray(result, np.linspace(0, 2, 41)).intensity.dims
    ('point', 'omega')
    """
    xarray, energies = optional("xarray", "neutron"), _checks.real_vector("omega", omega)
    result = result if isinstance(result, Tensor) else _checked_map(result)
    widths, both = _width_for(result, sigma)(energies), ("point", "omega")
    coordinates: dict[str, Any] = {"omega": energies, "sigma": ("omega", widths)}
    values: dict[str, Any]
    if isinstance(result, Tensor):
        first, matrices = result.maps[0], result.broaden(energies, sigma)
        coordinates |= {"a": list("xyz"), "b": list("xyz")}
        values = {
            "S_real": ((*both, "a", "b"), matrices.real),
            "S_imag": ((*both, "a", "b"), matrices.imag),
            "chiral": (both, result.chiral(energies, sigma)),
        }
    else:
        first = _checked_map(result)
        values = {
            "intensity": (both, broaden(result, energies, sigma)),
            "elastic_weight": ("point", [spectrum.elastic_weight for spectrum in result]),
        }
    maps = result.maps if isinstance(result, Tensor) else [first]
    with warning_once():
        errors = np.max([[s.estimated_error(widths.min()) for s in each] for each in maps], axis=0)
    momenta = first.k.reshape(len(first), -1).T
    names = ["q"] if len(momenta) == 1 else [f"q{axis}" for axis in "xyz"]
    coordinates |= {name: ("point", column) for name, column in zip(names, momenta, strict=False)}
    coordinates["position"] = ("point", first.path.positions)
    return xarray.Dataset(values | {"estimated_error": ("point", errors)}, coordinates)


def _checked_map(result: object) -> SpectralMap:
    if not isinstance(result, SpectralMap):
        raise ValueError(
            f"expected a map, as cross_section and powder return, not {_checks.shown(result)}"
        )
    return result


def _width_for(result: SpectralMap | Tensor, sigma: Width) -> _Widths:
    return checked_width(result.resolution if sigma is None else sigma)


def checked_width(sigma: Width) -> _Widths:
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
        if (goal := spectrum.accuracy) and not goal.limit and sigma >= goal.resolution:
            continue
        with collecting():  # an unknown error is no complaint
            error = share * spectrum.estimated_error(sigma)
        if error > (min(2 * goal.tolerance, _NOTICEABLE) if goal else _NOTICEABLE):
            with collecting() as doubts:
                spectrum.broaden([], sigma)  # which refuses or warns
            if doubts:
                warn(doubts[0])
                return


def _curve(energies: Reals, poles: Reals, weights: Reals, widths: Reals) -> Reals:
    def shapes(points: Reals) -> Reals:
        x = (points - poles) / widths
        return np.asarray(np.exp(-0.5 * x * x, where=np.abs(x) < _FARTHEST, out=np.zeros_like(x)))

    return pole_sum(shapes, energies, weights / (np.sqrt(2 * np.pi) * widths))
