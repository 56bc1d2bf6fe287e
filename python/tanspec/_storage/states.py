"""Ground states in a file. The MPO is not stored, but built again from the terms."""

from dataclasses import asdict, replace

import numpy as np

from tanspec._checks import MAX_BOND_DIM
from tanspec._files.reading import Node
from tanspec._files.writing import Record
from tanspec._mpo.model import Model, redefined
from tanspec._mpo.reduced import reduce_model
from tanspec._mpo.symmetry import NAMES
from tanspec._states.engine import pack_bases
from tanspec._states.ground import Ground
from tanspec._states.public import GroundState, ground_of
from tanspec._states.solved import Summary, restore
from tanspec.lattices._lattice import MAX_SITES


def state_record(state: GroundState) -> Record:
    ground = ground_of(state)
    larger = [each for size, each in sorted(ground.larger.items()) if size > ground.bond_dim]
    grown = {str(index): _record(each) for index, each in enumerate(larger)}
    return {**_record(ground), "grown": grown or None}


def read_state(node: Node, model: Model) -> GroundState:
    ground = _read(node, model)
    for larger in node.numbered("grown"):
        ground.adopt(_read(larger, model))
    return GroundState(ground)


def _record(ground: Ground) -> Record:
    solved = ground.solved
    return {
        **asdict(solved.summary),
        "symmetry": solved.engine.reduced.symmetry,
        "sector": solved.engine.reduced.sector,
        "mid_gap_mu": ground.mid_gap,  # kept, since it costs further DMRG runs
        **pack_bases(solved.bases),
    }


def _read(node: Node, model: Model) -> Ground:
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
    symmetry = node.text("symmetry")
    pinned = redefined(model, symmetry=symmetry) if symmetry in NAMES else model
    reduced = reduce_model(pinned, node.group("sector").values())
    if reduced.symmetry != symmetry:
        raise ValueError(f"the state has the symmetry {symmetry!r}, its model {reduced.symmetry!r}")
    reduced = replace(
        reduced,
        is_complex=reduced.is_complex or np.iscomplexobj(bases["left"]["data"]),
    )
    mid_gap = node.real("mid_gap_mu") if "mid_gap_mu" in node else None
    return Ground(restore(model, reduced, bases, summary), mid_gap)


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
