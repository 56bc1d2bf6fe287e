"""The vectors by which a lattice wraps, and the distances and momenta that follow from them."""

from functools import cached_property
from itertools import permutations, product

import numpy as np

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals

_TIE = 1e-9  # lengths that differ by a smaller share are equal
_ALLOWED = 1e-6  # of a turn
_MOST_PERIODS = 6  # the search for the nearest image grows exponentially with them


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
