"""TeNPy's sites, known by their operators: some of its models build a bare `Site` of their own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tanspec.sites import Boson, Electron, Fermion, Site, Spin

# The site for a dimension, a sum of diagonal operators that ascends along its basis, and TeNPy's
# names of the operators that fix its phases.
_KINDS: list[tuple[Callable[[int], Site], dict[str, int], dict[str, str]]] = [
    (lambda _: Electron(), {"Nu": 1, "Nd": 2}, {"Cu": "C_up", "Cd": "C_dn"}),
    (lambda _: Fermion(), {"N": 1}, {"C": "C"}),
    (lambda dimension: Boson(dimension - 1), {"N": 1}, {"B": "B"}),
    (lambda dimension: Spin((dimension - 1) / 2), {"Sz": -1}, {"Sp": "Sp"}),
]


def converted_site(source: Any) -> tuple[Site, list[int]]:
    """Our site, and TeNPy's index of each of its states; TeNPy sorts them by charge."""
    for make, counters, ladders in _KINDS:
        if not counters.keys() | ladders.keys() <= set(source.opnames):
            continue
        matrices = {name: source.get_op(name).to_ndarray() for name in (*counters, *ladders)}
        rank = np.sum([factor * matrices[name].diagonal() for name, factor in counters.items()], 0)
        site, order = make(source.dim), np.argsort(rank.real).tolist()
        if site.dimension == source.dim and all(
            np.allclose(matrices[theirs][np.ix_(order, order)], site.matrix(ours), 0, 1e-12)
            for theirs, ours in ladders.items()
        ):
            return site, order
    kind = type(source).__name__
    mend = "; undo the grouping with psi.group_split(), and use the model as it was before"
    raise ValueError(
        f"TeNPy's {kind} cannot be imported, only sites like SpinHalfSite, SpinSite, FermionSite, "
        f"SpinHalfFermionSite and BosonSite{mend if kind == 'GroupedSite' else ''}"
    )
