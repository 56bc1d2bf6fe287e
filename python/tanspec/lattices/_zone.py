"""The first Brillouin zone, and the momenta in it that a wrapped lattice allows."""

import math
from itertools import combinations, product

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._runtime.checks import Reals
from tanspec.lattices._periods import reciprocal, short_vectors

_MARGIN = 1e-7
_MAX_CANDIDATES = 5_000_000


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
