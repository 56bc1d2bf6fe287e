"""The order in which the MPS visits the sites."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._model.terms import Term, Terms
from tanspec._runtime import checks as _checks

Order = tuple[int, ...]  # the site at each place of the chain

_LARGEST_DENSE = 2000  # sites; dense methods on more would take longer than they are worth
_HUB = 4  # a site coupled this much more than is typical comes first, and else site 0 does


def checked_order(order: object, count: int) -> Order:
    if order is None:
        return tuple(range(count))
    listed = [_checks.integer("each entry of order", site) for site in _checks.entries(order)]
    if sorted(listed) != list(range(count)):
        raise ValueError(
            f"order must be 'auto' or list each of the sites 0 to {count - 1} once, "
            f"not {_checks.shown(order)}"
        )
    return tuple(listed)


def reordered(terms: Sequence[Term], order: Order) -> Terms:
    """The terms with places for sites. Fermions anticommute whatever their numbers are."""
    place = {site: index for index, site in enumerate(order)}
    return tuple(
        (value, tuple((name, place[i]) for name, i in factors)) for value, factors in terms
    )


def promising_orders(terms: Sequence[Term], count: int, stretch: float = np.inf) -> list[Order]:
    """Orders that put coupled sites close together; none if they are all neighbours already.

    In each, the couplings are at most `stretch` times as long as in the given order.
    """
    entries = [
        (i, j, abs(value))
        for value, factors in terms
        for i, j in combinations(sorted({site for _, site in factors}), 2)
        if value
    ]
    if all(j == i + 1 for i, j, _ in entries):
        return []
    first, second, weights = map(np.array, zip(*entries, strict=True))
    graph = scipy.sparse.csr_matrix((weights / weights.max(), (first, second)), (count, count))
    graph = graph + graph.T
    found = [scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)]
    if count <= _LARGEST_DENSE:
        found += [_fiedler_order(graph), _greedy_order(graph.toarray())]

    def length(places: NDArray[Any]) -> float:
        return float(weights @ np.abs(places[first] - places[second]))

    longest = stretch * length(np.arange(count))
    orders = dict.fromkeys(tuple(o.tolist()) for o in found if length(np.argsort(o)) <= longest)
    return [order for order in orders if sorted(order) not in (list(order), list(order)[::-1])]


def _greedy_order(couplings: NDArray[np.float64]) -> NDArray[Any]:
    """Next comes the site that is coupled most to those before. It sorts a star by energy scale."""
    strengths = couplings.sum(axis=1)
    is_hub = strengths > _HUB * np.median(strengths)
    order, pull = [], strengths * is_hub * 1e-9
    for _ in couplings:
        order.append(site := int(pull.argmax()))
        pull += couplings[site]
        pull[site] = -np.inf
    return np.array(order)


def _fiedler_order(graph: Any) -> NDArray[Any]:
    """Each connected part in turn, sorted by the slowest mode of diffusion along the couplings."""
    count, parts = scipy.sparse.csgraph.connected_components(graph)
    pieces = []
    for members in (np.flatnonzero(parts == part) for part in range(count)):
        if len(members) > 2:
            laplacian = scipy.sparse.csgraph.laplacian(graph[members][:, members].toarray())
            mode = scipy.linalg.eigh(laplacian, subset_by_index=(1, 1))[1][:, 0]
            members = members[np.argsort(mode.round(10), kind="stable")]
        pieces.append(members)
    return np.concatenate(pieces)
