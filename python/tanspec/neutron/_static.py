"""The cross section integrated over all energies, from equal-time measurements."""

from typing import Any

import numpy as np

from tanspec._model.operator import Operator
from tanspec._model.terms import ADJOINT_NAMES
from tanspec._runtime.checks import Reals
from tanspec._states.interface import checked_state
from tanspec._states.kinds import AnyState
from tanspec.neutron._moments import Channel, Moments, projectors

_BATCH = 512


def total_weights(state: AnyState, moments: Moments, q: Reals) -> Reals:
    """Each momentum takes a pass over the sites, unless they are so many that all pairs pay."""
    totals = np.zeros(len(q))
    correlations: dict[Channel, Any] = {}
    for start in range(0, len(q), _BATCH):
        part = q[start : start + _BATCH]
        for channel, rows in moments.rows(part, projectors(part)).items():
            if len(q) * rows.shape[1] <= rows.shape[2]:
                weights = [
                    sum(_weight(state, moments.operator(channel, row)) for row in each if row.any())
                    for each in rows
                ]
            else:
                if channel not in correlations:
                    correlations[channel] = _correlations(state, channel, moments.sites)
                weights = ((rows.conj() @ correlations[channel]) * rows).real.sum(axis=(1, 2))
            totals[start : start + _BATCH] += weights
    return np.maximum(totals, 0)


def _weight(state: AnyState, operator: Operator) -> float:
    """<O† O>. A sum of one-site operators stays in the tangent space, so this is exact."""
    members, total = checked_state(state).members, 0.0
    for member in members:
        image = member.tangent().project(operator)
        total += sum(float(np.vdot(vector, vector).real) for vector in image.vectors.values())
        total += sum(abs(amplitude) ** 2 for amplitude in image.elastic.values())
    return total / len(members)


def _correlations(state: AnyState, channel: Channel, sites: list[int]) -> Any:
    """<O† O'> for all pairs of the columns of a row."""
    blocks = [
        [state.correlation(ADJOINT_NAMES[a], b)[np.ix_(sites, sites)] for b in channel]
        for a in channel
    ]
    return np.transpose(blocks, (2, 0, 3, 1)).reshape(len(sites) * len(channel), -1)
