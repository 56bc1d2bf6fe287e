"""The projected Hamiltonian, for SciPy's solvers."""

from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike, NDArray

from tanspec._dynamics.functions import source_operator
from tanspec._model.operator import Operator, Sites
from tanspec._runtime.resources import Resources
from tanspec._states.excitations import TangentSectors, finite_state
from tanspec._states.kinds import AnyState

_DEPENDENT = 1e-12


def projected_hamiltonian(
    state: AnyState,
    operator: str | Operator,
    k: ArrayLike | None = None,
    *,
    coefficients: ArrayLike | None = None,
    sites: Sites = None,
) -> tuple["scipy.sparse.linalg.LinearOperator", NDArray[Any]]:
    """H - E in the part of the tangent space that `operator` reaches, and its source vector v.

    `state`, `k`, `coefficients` and `sites` are those of `spectrum`, whose result is <v| delta(w -
    H + E) |v>. The plain dot product is the physical one, and the state itself lies outside the
    space. An operator that reaches several sectors gets their direct sum.

    >>> dimer = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> H, v = ts.interop.projected_hamiltonian(dimer, "Sz", k=np.pi)
    >>> print((np.vdot(v, H @ v) / np.vdot(v, v)).real.round(6))
    1.0
    """
    inner = finite_state(state)
    if len(inner.members) > 1:
        raise ValueError("degenerate states have a tangent space each; pass one of state.members")
    source, _ = source_operator(inner.model, operator, k, coefficients, sites)
    tangent = inner.tangent()
    vectors = tangent.project(source).vectors
    if not vectors:
        raise ValueError("the operator is zero, so it selects no sector; give it a term")
    pieces = [
        (sector, piece)
        for sector in sorted({sector for sector, _ in vectors})
        for piece in _merged([vector for key, vector in vectors.items() if key[0] == sector])
    ]
    space = TangentSectors(
        tangent, sectors=tuple(sector for sector, _ in pieces), resources=Resources()
    )
    start = np.concatenate([piece for _, piece in pieces])

    def apply(vector: NDArray[Any]) -> NDArray[Any]:
        if np.iscomplexobj(vector) and inner.is_real:
            return np.asarray(apply(vector.real) + 1j * apply(vector.imag))
        out = np.empty((1, space.size), space.dtype)
        space.apply(np.ascontiguousarray(vector, space.dtype).reshape(1, -1), out)
        return np.asarray(space.scale * out[0])

    shape, dtype = (space.size,) * 2, np.result_type(space.dtype, start)
    matrix = scipy.sparse.linalg.LinearOperator(shape, matvec=apply, rmatvec=apply, dtype=dtype)
    return matrix, start


def _merged(components: list[NDArray[Any]]) -> list[NDArray[Any]]:
    """The components m of one sector evolve alike, so proportional ones need only one copy."""
    if len(components) == 1 or not len(components[0]):
        return components[:1]
    _, sizes, rows = np.linalg.svd(components, full_matrices=False)
    rank = max(1, int((sizes > _DEPENDENT * sizes[0]).sum()))
    return list(sizes[:rank, None] * rows[:rank])
