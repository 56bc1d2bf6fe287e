"""Periodic geometry: nearest images, the Brillouin zone, and the momenta that periods allow."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import combinations, permutations, product

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals

_MOST_PERIODS = 6  # the search for the nearest image grows exponentially with them
_MAX_CANDIDATES = 5_000_000  # for the allowed momenta in a zone

_TIE = 1e-9  # lengths that differ by a smaller share are equal
_ALLOWED = 1e-6  # of a turn, so that a momentum may be typed with seven digits
_MARGIN = 1e-7  # relative; a momentum so near to a wall of the zone lies on it


class Periods:
    """Independent `vectors` [period, direction]. There may be none."""

    def __init__(self, vectors: object, dimension: int) -> None:
        array = _checks.real_array("periods", vectors)
        if array.size == 0 or (dimension == 1 and array.ndim < 2):
            array = array.reshape(-1, dimension)
        if array.ndim != 2 or array.shape[1] != dimension:
            raise ValueError(
                f"periods must list vectors of {dimension} component(s), as the positions have, "
                f"such as [{(0,) * (dimension - 1) + (4,)}], not {_checks.shown(vectors)}"
            )
        _checks.integer("the number of periods", len(array), 0, _MOST_PERIODS)
        if not are_independent(array):
            raise ValueError("periods must be linearly independent; list each wrapping vector once")
        self.vectors: Reals = array + 0.0

    def shortest(self, steps: Reals) -> Reals:
        """The shortest images of steps [.., direction]. One that is among the shortest stays."""
        if not len(self.vectors):
            return steps
        images = _nearest_images(steps, *self._search)
        lengths = np.linalg.norm([images, steps], axis=-1, keepdims=True)
        return np.where(lengths[0] < (1 - _TIE) * lengths[1], images, steps)

    def are_unambiguous(self, steps: Reals) -> bool:
        """Whether each of the steps [step, direction] is shorter than all its other images."""
        shifts = self._search[2] if len(self.vectors) else self.vectors
        others = np.linalg.norm(steps[:, None] + shifts[shifts.any(axis=1)], axis=-1)
        return bool((np.linalg.norm(steps, axis=-1)[:, None] < (1 - _TIE) * others).all())

    def turns(self, k: Reals) -> Reals:
        """k.P / 2 pi for momenta [.., direction], as [.., period]."""
        return np.asarray(k @ self.vectors.T / (2 * np.pi))

    def allow(self, k: Reals) -> bool:
        turns = self.turns(k)
        return bool((np.abs(turns - turns.round()) <= _ALLOWED).all())

    def nearest_allowed(self, k: Reals) -> Reals:
        if not len(self.vectors):
            return k
        dual = reciprocal(self.vectors)
        return k - _nearest_images(self.turns(k) @ dual, *_search_among(dual))

    @cached_property
    def _search(self) -> tuple[Reals, Reals, Reals]:
        return _search_among(self.vectors)


class Zone:
    """The momenta within the span of `translations` that have k . wall <= 1 for all walls."""

    def __init__(self, translations: Reals) -> None:
        self._frame = np.linalg.qr(translations.T)[0].T  # orthonormal rows
        vectors = short_vectors(reciprocal(translations @ self._frame.T))
        vectors = vectors[vectors.any(axis=1)]
        self._walls = 2 * vectors / (vectors**2).sum(axis=1, keepdims=True)

    def corners(self) -> Reals:
        """[corner, direction]; in a plane they follow each other round the zone."""
        if len(self._frame) == 1:
            return np.asarray(np.sort(1 / self._walls, axis=0) @ self._frame + 0.0)
        # The corners are the faces of the dual body, whose own corners are the walls.
        faces = scipy.spatial.ConvexHull(self._walls).equations
        found = -faces[:, :-1] / faces[:, -1:]
        is_near = np.abs(found[:, None] - found).max(axis=-1) < _MARGIN * np.abs(found).max()
        found = found[np.unique(is_near.argmax(axis=1))]
        return np.asarray(found[np.argsort(np.arctan2(found[:, 1], found[:, 0]))] @ self._frame)

    def edges(self) -> Reals:
        """[edge, end, direction]"""
        corners = self.corners()
        touched = np.abs(corners @ self._frame.T @ self._walls.T - 1) < _MARGIN
        # A wall that only grazes the zone is no face.
        touched = touched[:, touched.sum(axis=0) >= len(self._frame)]
        pairs = combinations(range(len(corners)), 2)
        shared = len(self._frame) - 1
        return corners[[(i, j) for i, j in pairs if (touched[i] & touched[j]).sum() >= shared]]

    def cuts(self, periods: Reals) -> Reals | None:
        """[cut, end, direction]; None if the allowed momenta fill more than lines."""
        local = periods @ self._frame.T
        if (free := len(self._frame) - len(local)) > 1:
            return None
        if not len(local):
            return self.corners()[None]
        reach = (np.abs(self.corners() @ periods.T).max(axis=0) / (2 * np.pi) + _MARGIN).astype(int)
        if math.prod(2 * int(n) + 1 for n in reach) > _MAX_CANDIDATES:
            raise ValueError("the periods are too long to list the momenta that they allow")
        points = np.array(list(product(*(range(-n, n + 1) for n in reach)))) @ reciprocal(local)
        axis = np.linalg.svd(local)[2][-1] * free
        room, slopes = 1 - points @ self._walls.T, self._walls @ axis
        scale = np.abs(self._walls).max()
        rising, falling = slopes > _MARGIN * scale, slopes < -_MARGIN * scale
        inside = (room[:, ~(rising | falling)] > -_MARGIN).all(axis=1)
        span = np.zeros((len(points), 2))
        if free:
            span[:, 0] = (room[:, falling] / slopes[falling]).max(axis=1)
            span[:, 1] = (room[:, rising] / slopes[rising]).min(axis=1)
            inside &= span[:, 1] - span[:, 0] > -_MARGIN / scale
        return np.asarray((points[:, None] + span[..., None] * axis)[inside] @ self._frame)


def are_independent(vectors: Reals) -> bool:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    if not len(vectors) or not lengths.all():
        return not len(vectors)
    return bool(np.linalg.matrix_rank(vectors / lengths, 1e-7) == len(vectors))


def reciprocal(vectors: Reals) -> Reals:
    """The b_i within the span of the a_j that have b_i . a_j = 2 pi delta_ij."""
    return np.asarray(2 * np.pi * np.linalg.pinv(vectors).T)


def short_vectors(vectors: Reals) -> Reals:
    """The lattice vectors, zero too, among which are all that bound the Wigner-Seitz cell."""
    reach = range(-2, 3) if len(vectors) == 3 else range(-1, 2)
    return np.asarray(np.array(list(product(reach, repeat=len(vectors)))) @ _reduced(vectors))


def _reduced(vectors: Reals) -> Reals:
    """A basis of the same lattice in which no vector is shortened by adding another."""
    basis, changed = vectors.copy(), True
    while changed:
        changed = False
        for i, j in permutations(range(len(basis)), 2):
            if abs(share := basis[i] @ basis[j] / (basis[j] @ basis[j])) > 0.5 + _TIE:
                basis[i] -= round(share) * basis[j]
                changed = True
    return basis


def _search_among(vectors: Reals) -> tuple[Reals, Reals, Reals]:
    basis = _reduced(vectors)
    return basis, reciprocal(basis).T / (2 * np.pi), short_vectors(vectors)


def _nearest_images(points: Reals, basis: Reals, inverse: Reals, shifts: Reals) -> Reals:
    # Rounding alone misses the nearest image if the basis is oblique.
    near = points - (points @ inverse).round() @ basis
    best = (2 * near @ shifts.T + (shifts**2).sum(axis=1)).argmin(axis=-1)
    return np.asarray(near + shifts[best])
