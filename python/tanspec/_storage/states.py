"""Ground states in a file. The MPO is not stored, but built again from the terms."""

import math
from dataclasses import asdict, replace

import numpy as np

from tanspec._model.model import Model, redefined
from tanspec._model.reduced import reduce_model
from tanspec._model.sectors import plain_number
from tanspec._model.symmetry import NAMES
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._runtime.hdf5 import Node, Record
from tanspec._states.engine import pack_bases
from tanspec._states.ground import Ground
from tanspec._states.ground_state import GroundState, ground_of
from tanspec._states.solved import Findings, SectorEnergy, Solved, Summary, restore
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
    findings = ground.findings
    partners = {str(index): _solved_record(each) for index, each in enumerate(ground.partners)}
    return {
        **_solved_record(ground.solved),
        "mid_gap_mu": ground.mid_gap,  # kept, since it costs further DMRG runs
        "warnings": np.array(findings.warnings, dtype=str),
        "sector_energies": _energies_record(findings.energies),
        "gap": findings.gap if math.isfinite(findings.gap) else None,
        "is_mended": findings.is_mended,
        "partners": partners or None,
    }


def _solved_record(solved: Solved) -> Record:
    reduced = solved.engine.reduced
    return {
        **asdict(solved.summary),
        "symmetry": reduced.symmetry,
        "sector": reduced.sector,
        "order": np.array(reduced.order, dtype=np.int64),
        **pack_bases(solved.bases),
    }


def _energies_record(rows: tuple[SectorEnergy, ...]) -> Record | None:
    if not rows:
        return None
    names = list(rows[0].sector)
    return {
        "names": np.array(names, dtype=str),
        "sectors": np.array([[row.sector[name] for name in names] for row in rows], dtype=float),
        "energies": np.array([row.energy for row in rows]),
        "errors": np.array([row.error for row in rows]),
        "bond_dims": np.array([row.bond_dim for row in rows], dtype=np.int64),
    }


def _read(node: Node, model: Model) -> Ground:
    # Format version 1 has a list of members for a degenerate or reordered state.
    members = node.numbered("members") or [node, *node.numbered("partners")]
    first, *partners = (_read_solved(each, model) for each in members)
    findings = Findings(
        tuple(node.array("warnings", str, None).tolist()) if "warnings" in node else (),
        _read_energies(node.group("sector_energies")) if "sector_energies" in node else (),
        _checks.positive_real(f"{node.name}/gap", node.real("gap")) if "gap" in node else math.inf,
        "is_mended" in node and node.flag("is_mended"),
    )
    mid_gap = node.real("mid_gap_mu") if "mid_gap_mu" in node else None
    return Ground(first, mid_gap, partners, findings)


def _read_energies(node: Node) -> tuple[SectorEnergy, ...]:
    names, energies = node.array("names", str, None).tolist(), node.finite("energies", float, None)
    sectors = [
        {name: plain_number(value) for name, value in zip(names, row, strict=True)}
        for row in node.finite("sectors", float, len(energies), len(names)).tolist()
    ]
    errors = node.finite("errors", float, len(energies)).tolist()
    sizes = node.array("bond_dims", int, len(energies)).tolist()
    return tuple(map(SectorEnergy, sectors, energies.tolist(), errors, sizes))


def _read_solved(node: Node, model: Model) -> Solved:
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
    order = node.array("order", int, len(model.sites)) if "order" in node else None
    reduced = reduce_model(pinned, node.group("sector").values(), order)
    if reduced.symmetry != symmetry:
        raise ValueError(f"the state has the symmetry {symmetry!r}, its model {reduced.symmetry!r}")
    reduced = replace(
        reduced,
        is_complex=reduced.is_complex or np.iscomplexobj(bases["left"]["data"]),
    )
    return restore(model, reduced, bases, summary)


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
