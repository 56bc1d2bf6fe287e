"""From the spectra at a few momenta to what a spectrometer counts in each of its bins."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._runtime.checks import Reals
from tanspec._spectra.spectrum import Spectrum
from tanspec.lattices._lattice import Lattice
from tanspec.neutron._data import Data
from tanspec.neutron._momenta import axis_of, in_space

_POINTS_PER_SIGMA = 4  # of the grid of energies, which is then right to 3e-4 of a peak
_TAIL = 5  # widths; a Gaussian has fallen to 4e-6 there
_MERGED = 0.1  # of the width; closer poles count as one, which changes a peak by 4e-4
_MOST_POINTS = 50_000_000  # momenta times energies

_FIRST_DIVISIONS = 24  # of a zone; it is even, so that the grid avoids both k = 0 and k = pi
_GRID_PAYS = 2  # times fewer momenta than the data have, since a grid is mostly refined once
_FINE_ORDER, _COARSE_ORDER = 8, 4  # points of an interpolation; on a doubled grid 4 reach as far
_FINE_ERROR = 0.25  # times the square of the coarse error, as it is for a moving Gaussian
_SMEAR = 3.5  # widths of the resolution in momentum, which hold all but 5e-4
_UNFELT = 0.03  # radians; a smaller spread of a wave's phase damps it by less than 5e-4
_ALIAS = 4.5  # over the width; an alias at that distance has a weight of 4e-5
_LIGHTEST = 2e-4  # a momentum that never counts for more is not computed


@dataclass(frozen=True)
class Lines:
    """The poles at all momenta, each with the number of its momentum."""

    nodes: NDArray[np.int64]
    energies: Reals
    weights: Reals

    @staticmethod
    def of(spectra: Iterable[Spectrum], sigma: float) -> Lines:
        parts = []
        for node, spectrum in enumerate(spectra):
            cells = np.unique(spectrum.frequencies // (_MERGED * sigma), return_inverse=True)[1]
            weights = np.bincount(cells, spectrum.weights)
            moments = np.bincount(cells, spectrum.weights * spectrum.frequencies)
            kept = weights > 0
            parts.append((np.full(kept.sum(), node), moments[kept] / weights[kept], weights[kept]))
        return Lines(*map(np.concatenate, zip(*parts, strict=True)))


class Resolution:
    """The linear map from spectra at the `momenta` to the bins of the `data`.

    The rows of `spreads` are independent standard deviations of q. Along the lattice, the momenta
    lie on a grid with so many `divisions` of a zone, unless the data have only a few.
    """

    def __init__(
        self,
        data: Data,
        lattice: Lattice,
        width: Callable[[Reals], Reals],
        spreads: Reals,
        divisions: int = _FIRST_DIVISIONS,
    ) -> None:
        self._given, self._divisions = (data, lattice, width, spreads), divisions
        points, bins = np.unique(data.q.reshape(len(data), -1), axis=0, return_inverse=True)
        momenta, fine, coarse = _momentum_weights(points, lattice, spreads, divisions)
        self.momenta = np.abs(momenta[:, 0]) if data.powder else momenta

        widths = width(data.energy)
        self.sigma = float(widths.min())
        self._step, margin = self.sigma / _POINTS_PER_SIGMA, _TAIL * widths.max()
        count = int((np.ptp(data.energy) + 2 * margin) / self._step) + 2
        if count * max(len(momenta), 2 * margin / self._step) > _MOST_POINTS:
            raise ValueError(
                f"{len(momenta)} momenta and a sigma of {self.sigma:.3g} are too fine for this "
                "range of energies; mask some of the bins, or raise sigma"
            )
        self.energies = data.energy.min() - margin + self._step * np.arange(count)
        self.widths = np.clip(width(self.energies), self.sigma / 2, 2 * widths.max())
        self._blur = self._gaussians()
        places, shares = self._on_grid(data.energy)
        self._fine, self._coarse = (
            _products(each[bins.ravel()], places, shares, count) for each in (fine, coarse)
        )

    def finer(self, factor: float) -> Resolution:
        return Resolution(*self._given, 2 * math.ceil(self._divisions * factor / 2))

    def curves(self, lines: Lines) -> Reals:
        """The broadened spectra [momentum, energy]."""
        count = len(self.energies)
        seen = (self.energies[1] < lines.energies) & (lines.energies < self.energies[-2])
        places, shares = self._on_grid(lines.energies[seen])
        places, shares = (
            places + count * lines.nodes[seen, None],
            shares * lines.weights[seen, None],
        )
        histogram = np.bincount(places.ravel(), shares.ravel(), count * len(self.momenta))
        return np.asarray(self._blur @ histogram.reshape(-1, count).T).T

    def binned(self, curves: Reals) -> Reals:
        return np.asarray(self._fine @ curves.ravel())

    def interpolation_error(self, curves: Reals) -> Reals:
        """In each bin. It follows from the error of a grid that has every other momentum."""
        fine = self.binned(curves)
        rough = np.abs(fine - self._coarse @ curves.ravel())
        return np.asarray(_FINE_ERROR * rough * rough.max() / (np.abs(fine).max() or 1.0))

    def _on_grid(self, energies: Reals) -> tuple[NDArray[np.int64], Reals]:
        """Shares of three points, which are smooth in the energy and have a fixed variance."""
        x = (energies[:, None] - self.energies[0]) / self._step
        x -= (nearest := x.round())
        shares = np.hstack([(0.5 - x) ** 2 / 2, 0.75 - x**2, (0.5 + x) ** 2 / 2])
        return nearest.astype(np.int64) + np.arange(-1, 2), shares

    def _gaussians(self) -> Any:
        """Going onto the grid and off it each add a variance of step² / 4."""
        variances, count = self.widths**2 - self._step**2 / 2, len(self.energies)
        reach = int(_TAIL * self.widths.max() / self._step)
        offsets = np.arange(-reach, reach + 1)
        values = np.exp(-0.5 * (self._step * offsets[:, None]) ** 2 / variances)
        values /= np.sqrt(2 * np.pi * variances)
        return scipy.sparse.dia_array((values, offsets), (count, count)).tocsr()


def _products(weights: Any, places: NDArray[np.int64], shares: Reals, count: int) -> Any:
    """The matrix [bin, (momentum, energy)] from each bin's weights of momenta and of energies."""
    entries = weights.tocoo()
    columns = count * entries.col[:, None].astype(np.int64) + places[entries.row]
    values = entries.data[:, None] * shares[entries.row]
    indices = np.repeat(entries.row, places.shape[1]), columns.ravel()
    shape = weights.shape[0], count * weights.shape[1]
    return scipy.sparse.csr_array((values.ravel(), indices), shape)


def _momentum_weights(
    points: Reals, lattice: Lattice, spreads: Reals, divisions: int
) -> tuple[Reals, Any, Any]:
    """The momenta to compute, and two sparse matrices [point, momentum]: a fine and a rough one."""
    sites, is_powder = in_space(lattice.positions - lattice.positions[0]), points.shape[1] == 1
    translation, direction = axis_of(lattice)
    if is_powder:
        spacing = np.linalg.norm(translation) or np.ptp(sites, axis=0).max() / len(sites) or 1.0
        translation, direction, across = np.full(1, spacing), np.full(1, 1 / spacing), sites[:0, :1]
    else:
        # A periodic direction allows no other momenta nearby.
        periods = in_space(lattice.periods)
        spreads = spreads - spreads @ np.linalg.pinv(periods) @ periods
        across = sites - np.outer(sites @ direction, translation)
    step = 2 * np.pi / divisions
    moves, shares = _smear(spreads, across, translation / step, direction * step)
    if len(points) * len(moves) > _MOST_POINTS / _FINE_ORDER:
        raise ValueError(f"{len(points)} momenta are too many for this sigma_q; mask some bins")
    smeared = (points[:, None] + moves).reshape(-1, points.shape[1])
    owners, shares = np.arange(len(points)).repeat(len(moves)), np.tile(shares, len(points))
    phases = smeared @ translation
    bases, lines = _distinct(smeared - np.outer(phases, direction))

    places = phases / step - 0.5
    fine_places, fine = _lagrange(places, _FINE_ORDER)
    are_few = len(np.unique(phases.round(9))) <= _GRID_PAYS * len(np.unique(fine_places))
    if are_few and np.ptp(moves @ translation) < _UNFELT * step:
        exact = scipy.sparse.csr_array((shares, (owners, np.arange(len(owners)))))
        return smeared, exact, exact
    coarse_places, coarse = _lagrange(places / 2, _COARSE_ORDER)
    keys = np.hstack([fine_places, 2 * coarse_places])
    low, span = keys.min(), np.ptp(keys) + 1
    nodes, columns = np.unique(keys - low + span * lines[:, None], return_inverse=True)
    matrices = [
        scipy.sparse.csr_array(
            ((shares[:, None] * each).ravel(), (owners.repeat(each.shape[1]), where.ravel())),
            (len(points), len(nodes)),
        )
        for each, where in zip(
            (fine, coarse), np.hsplit(columns.reshape(keys.shape), [_FINE_ORDER]), strict=True
        )
    ]
    largest = (abs(matrices[0]) + abs(matrices[1])).max(axis=0).toarray().ravel()
    used = np.flatnonzero(largest > _LIGHTEST / len(moves) ** 0.5)
    line, place = np.divmod(nodes[used], span)
    momenta = bases[line] + np.outer(step * (place + low + 0.5), direction)
    return momenta, matrices[0][:, used], matrices[1][:, used]


def _smear(spreads: Reals, across: Reals, per_step: Reals, step: Reals) -> tuple[Reals, Reals]:
    """Moves of q and their shares, which average over the resolution.

    The spectra vary with q through the distances `across` the lattice, and from `step` to `step` of
    the grid along it. Only the last independent move is along it, so that the rest are few.
    """
    frame = scipy.linalg.orth(across.T, 1e-9).T if across.any() else across[:0]
    coordinates = spreads @ np.vstack([frame, per_step]).T
    lifted = np.vstack([frame - np.outer(frame @ per_step, step), step])
    moves, shares = np.zeros((1, len(step))), np.ones(1)
    for row in np.linalg.qr(coordinates, "r") @ lifted:
        reach = np.ptp(np.append(across @ row, 0)) + 2 * np.pi * abs(row @ per_step)
        if reach > _UNFELT:
            count = math.ceil(_SMEAR * (reach + _ALIAS) / (2 * np.pi))
            x = np.linspace(-_SMEAR, _SMEAR, 2 * count + 1)
            moves = (moves[:, None] + np.outer(x, row)).reshape(-1, len(step))
            shares = np.outer(shares, np.exp(-0.5 * x**2)).ravel()
    return moves, shares / shares.sum()


def _distinct(vectors: Reals) -> tuple[Reals, NDArray[np.int64]]:
    _, first, places = np.unique(vectors.round(9) + 0.0, True, True, axis=0)
    return vectors[first], places.ravel()


def _lagrange(x: Reals, order: int) -> tuple[NDArray[np.int64], Reals]:
    """The whole numbers around each x, and their weights in the polynomial through them."""
    offsets, below = np.arange(order) - order // 2 + 1, np.floor(x)
    basis = scipy.interpolate.BarycentricInterpolator(offsets, np.eye(order))
    return below.astype(np.int64)[:, None] + offsets, basis(x - below)
