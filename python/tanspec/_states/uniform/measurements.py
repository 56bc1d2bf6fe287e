"""Equal-time measurements of a uniform state, averaged over some of its translates."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.operator import Operator, checked_operator, names_on, phase_of, terms_of
from tanspec._model.terms import Term, adjoint_term, moved
from tanspec._runtime import checks as _checks
from tanspec._states.measurements import real_if_possible
from tanspec._states.uniform.state import Uniform
from tanspec._states.uniform.transfer import local_sectors

_MOST_SITES = 10_000  # of a matrix of correlations


def expectation(state: Uniform, operator: object, shifts: Sequence[int]) -> Any:
    sites, size = state.model.sites, len(state.model.sites)

    def mean(terms: Sequence[Term]) -> complex:
        placed = [
            moved((value / len(shifts), factors), shift * size)
            for value, factors in terms
            for shift in shifts
        ]
        return _value(state, placed)

    if isinstance(operator, Operator):
        if (phase := phase_of(operator)) is None:
            terms = terms_of(checked_operator(sites, operator))
            value = mean([_near_origin(state, term) for term in terms])
        else:
            turns = np.exp(-1j * phase * np.array(shifts)).mean()
            value = turns * sum(state.elastic(operator).values(), 0j)
        return real_if_possible(np.array([value])).item()
    if not isinstance(operator, str):
        raise ValueError(f"operator must be a name or an Operator, not {_checks.shown(operator)}")
    names = list(names_on(sites, operator)) * (state.period.cells // len(shifts))
    return real_if_possible(
        np.array([mean([(1.0, ((name, j),))]) if name else 0j for j, name in enumerate(names)])
    )


def _near_origin(state: Uniform, term: Term) -> Term:
    """Moved by whole periods, since the work grows with the last site."""
    first = min((site for _, site in term[1]), default=0)
    return moved(term, first % len(state.period) - first)


def _value(state: Uniform, terms: Sequence[Term]) -> complex:
    parts = state.period.parts(terms, only_scalar=True)
    return sum((state.at_rest.space.project_source(part.mpo, False, 1.0)[1] for part in parts), 0j)


def correlation(
    state: Uniform, first: str, second: str, sites: object, shifts: Sequence[int]
) -> NDArray[Any]:
    count, length = _checks.integer("sites", sites, 1, _MOST_SITES), len(state.period)
    periods = count // length + 2
    left, right = (
        list(names_on(state.model.sites, name)) * state.period.cells for name in (first, second)
    )
    # table[i, j, n] is for the sites i and j of two periods, of which the second lies n further.
    table = np.zeros((length, length, 2 * periods + 1), complex)
    a, b = (
        {j: (1 + 0j, ((name, j),)) for j, name in enumerate(names) if name}
        for names in (left, right)
    )
    bras = {i: state.period.parts([adjoint_term(term)]) for i, term in a.items()}
    kets = {j: state.period.parts([term]) for j, term in b.items()}
    for i, j in product(a, b):
        table[i, j, periods] = _value(state, [(1.0, a[i][1] + b[j][1])])
        for bra, ket in product(bras[i], kets[j]):
            if bra[:2] == ket[:2]:
                # A string gains a sign over each period with an odd number of fermions.
                signs = (-1.0) ** (
                    np.arange(1, periods + 1) * ket.has_string * state.period.charges[0]
                )
                overlaps = state.at_rest.space.correlations
                table[i, j, periods - 1 :: -1] += signs * overlaps(
                    bra.mpo, ket.mpo, ket.has_string, periods
                )
                table[i, j, periods + 1 :] += signs * np.conj(
                    overlaps(ket.mpo, bra.mpo, ket.has_string, periods)
                )
    total = np.zeros((count, count), complex)
    for shift in shifts:
        period, place = np.divmod(np.arange(count) + shift * len(state.model.sites), length)
        total += table[place[:, None], place, periods + period - period[:, None]]
    return real_if_possible(total / len(shifts))


def correlation_length(state: Uniform) -> float:
    distance = state.period.cells * float(np.linalg.norm(state.model.lattice.translation))
    return distance / min(state.modes(sector).decay for sector in local_sectors(state.period))


def extrapolated_energy(state: Uniform) -> tuple[float, float]:
    """The energy is linear in the variance. The error is a fifth of the distance, as is usual."""
    own, coarse = state.moments, state.coarse.moments
    shift = 0.0
    if coarse.variance > 2 * own.variance:
        shift = own.variance * (coarse.energy - own.energy) / (coarse.variance - own.variance)
    error = abs(shift) / 5 if shift else own.error
    return state.period.energy_per_site(own.energy - shift), error * state.scale
