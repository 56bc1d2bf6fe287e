"""How much the checks may cost, and how hard a model needs to be checked.

Work is counted from the sizes and never from a clock, so results do not depend on the machine.
Its unit is about a second on one core.
"""

from collections import Counter

import numpy as np

from tanspec._mpo.charges import COUNTERS
from tanspec._mpo.model import Model, definition
from tanspec._mpo.reduced import ReducedModel
from tanspec._mpo.terms import ADJOINT_NAMES, FERMIONIC_NAMES
from tanspec._states.footprint import charge_count

# Fitted to spin chains and Hubbard cylinders. Below _PLANNING_SIZE a sweep costs mainly its plans.
_WORK_PER_SITE, _WORK_PER_ENTRY, _PLANNING_SIZE = 3e-4, 4e-5, 45
_WORK_PER_CHARGE = 0.45  # each beyond the first splits the blocks further
_USUAL_PRODUCTS = 10  # a site
_SHARE = 0.04  # of the main run, for the race and again for the rivals; threads speed up neither
_LEAST = 1.5  # which nobody waits for
_LONG = 5.0  # a run beyond this is one whose time counts
_PINNING = 12  # an interaction this much stronger than the hopping makes the state nearly classical
_LARGEST_WHOLE = 64  # multiplets up to which long solves in complete bases beat many starts


def sweep_work(reduced: ReducedModel, bond_dim: int, products: int = 0) -> float:
    entries = sum(map(len, reduced.mpo.values))
    planning = _WORK_PER_SITE * len(reduced.sites) + _WORK_PER_ENTRY * entries
    solving = max(1, products / (_USUAL_PRODUCTS * len(reduced.sites)))
    blocks = (bond_dim / _PLANNING_SIZE) ** 2
    blocks *= _WORK_PER_CHARGE ** (charge_count(reduced) - 1)
    return float(planning * (1 + blocks) * solving)


def allowance(main_work: float, is_entangled: bool, is_plain: bool = False) -> float:
    """For what goes beyond the first few sweeps of each rival.

    A state of little entanglement is ordered, and order is where the false vacua are.
    """
    if is_plain and is_entangled:
        return max(0.0, _LEAST / 2 - main_work)
    return max(_SHARE * main_work, 0.0 if is_entangled and main_work > _LONG else _LEAST)


def whole_size(reduced: ReducedModel) -> float:
    """About the multiplets with which the bases hold all states."""
    sizes = np.array([(multiplets[:, 3] + 1).sum() for multiplets in reduced.multiplets])
    logs = np.cumsum(np.log(sizes))
    states = np.exp(min(np.minimum(logs, logs[-1] - logs).max(), 50))
    return float(round(states / (2 if reduced.group.su2 else 1), 6))


def is_whole(reduced: ReducedModel, bond_dim: int) -> bool:
    return whole_size(reduced) < min(bond_dim, _LARGEST_WHOLE) + 0.5


def is_plain(model: Model, reduced: ReducedModel) -> bool:
    """Whether it is a uniform chain with a conserved charge, which hops freely between neighbours.

    There no faint term favours one vacuum over another, and nothing pins the charge.
    """
    group, count = reduced.group, len(model.sites)
    if len(set(model.sites)) > 1 or not (group.fermions or group.sz or group.bosons or group.su2):
        return False
    terms = [term for term in definition(model).terms if term[1]]
    moving = FERMIONIC_NAMES if group.fermions else ADJOINT_NAMES.keys() - set(COUNTERS)
    hops = [
        abs(value)
        for value, factors in terms
        if len(factors) == len({site for name, site in factors if name in moving}) == 2
    ]
    if not hops or max(abs(value) for value, _ in terms) > _PINNING * max(hops):
        return False
    shapes: Counter[object] = Counter()
    for value, factors in terms:
        sites = {site for _, site in factors}
        first = [site for site in sites if sites <= {site, (site + 1) % count}]
        if not first:
            return False
        shapes[value, tuple((name, site == first[0]) for name, site in factors)] += 1
    return not reduced.is_reordered and all(n >= count - 1 for n in shapes.values())
