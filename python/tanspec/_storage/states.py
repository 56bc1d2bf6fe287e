"""Ground states in a file. The MPO is not stored, but built again from the terms."""

import copy
from dataclasses import asdict, replace

import numpy as np

from tanspec._checkpoint import Record
from tanspec._ground_state.engine import pack_bases
from tanspec._ground_state.search import MAX_BOND_DIM
from tanspec._ground_state.state import GroundState, Summary, restore
from tanspec._storage.reading import Node
from tanspec.models._lattice import MAX_SITES
from tanspec.models._model import Model
from tanspec.models._reduced import reduce_model
from tanspec.models._symmetry import NAMES

_MID_GAP = "mid_gap_mu"  # kept, since it costs further DMRG runs


def state_record(state: GroundState) -> Record:
    return {
        **asdict(state._summary),
        "symmetry": state.symmetry,
        "sector": state.sector,
        _MID_GAP: state._cache.get(_MID_GAP),
        **pack_bases(state._bases),
    }


def read_state(node: Node, model: Model) -> GroundState:
    summary = Summary(
        energy=node.real("energy"),
        bond_dim=node.integer("bond_dim", 1, MAX_BOND_DIM),
        discarded_weight=node.real("discarded_weight"),
        converged=node.flag("converged"),
        sweeps=node.integer("sweeps"),
        seed=node.integer("seed"),
        is_excited=node.flag("is_excited"),
    )
    bases = read_bases(node, len(model.sites))
    # The tensors have the symmetry that was found when they were written.
    symmetry, pinned = node.text("symmetry"), copy.copy(model)
    if symmetry in NAMES:
        pinned._requested_symmetry = symmetry
    reduced = reduce_model(pinned, node.group("sector").values())
    if reduced.symmetry != symmetry:
        raise ValueError(f"the state has the symmetry {symmetry!r}, its model {reduced.symmetry!r}")
    reduced = replace(
        reduced,
        is_complex=reduced.is_complex or np.iscomplexobj(bases["left"]["data"]),
    )
    known = {_MID_GAP: node.real(_MID_GAP)} if _MID_GAP in node else {}
    return restore(model, reduced, bases, summary, known)


def read_bases(node: Node, length: int | None = None) -> Record:
    """What `pack_bases` makes. The core goes on to check the blocks of each tensor."""
    return {side: _read_chain(node.group(side), length) for side in ("left", "right")}


def _read_chain(node: Node, length: int | None) -> Record:
    sizes = node.array("tensor_sizes", int, length or range(1, MAX_SITES + 1))
    counts = node.array("sector_counts", int, len(sizes) + 1)
    if sizes.min() < 1 or counts.min() < 1:
        raise ValueError(f"{node.name} has a tensor or a bond without entries")
    return {
        "sector_counts": counts,
        "sectors": node.array("sectors", int, sum(counts.tolist()), 6),
        "tensor_sizes": sizes,
        "data": node.array("data", complex, sum(sizes.tolist())),
    }
