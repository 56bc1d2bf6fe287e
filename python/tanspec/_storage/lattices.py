"""Lattices and their unit cells in a file."""

import numpy as np

from tanspec._runtime.checks import Reals
from tanspec._runtime.hdf5 import Node, Record
from tanspec.lattices._cell import (
    MAX_ATOMS,
    SpaceGroup,
    UnitCell,
    classes_of,
    crystal_cell,
    group_of,
)
from tanspec.lattices._lattice import (
    MAX_SITES,
    Chain,
    Cylinder,
    Lattice,
    Tiled,
    periods_of,
    tile,
    tiling_of,
    with_periods,
)


def lattice_record(lattice: Lattice) -> Record:
    """A reader that knows only whole periods along axes must not take any other for open."""
    record = {
        "kind": "custom",
        "positions": lattice.positions,
        "periods": np.array([period or 0 for period in periods_of(lattice)], dtype=np.int64),
        "bonds": np.array(lattice.bonds, dtype=np.int64).reshape(-1, 2),
    }
    if isinstance(lattice, Chain):
        return record | {"kind": "chain", "length": lattice.length, "periodic": lattice.periodic}
    if isinstance(lattice, Cylinder):
        return record | {"kind": "cylinder", "length": lattice.length, "width": lattice.width}
    if isinstance(lattice, Tiled):
        tiling = tiling_of(lattice, "saving")
        return record | {
            "kind": "tiled",
            "period_vectors": lattice.periods,
            "cell": _cell_record(tiling.cell),
            "edges": tiling.edges,
            "periodic_edges": tiling.periodic.astype(np.int64),
            "atoms": np.array(tiling.atoms, dtype=np.int64),
        }
    if with_periods(lattice, periods_of(lattice)) != lattice:
        return record | {"kind": "wrapped", "period_vectors": lattice.periods}
    return record


def read_lattice(node: Node) -> Lattice:
    positions = node.finite("positions", float, range(1, MAX_SITES + 1), None)
    listed = Lattice(positions, node.array("bonds", int, None, 2).tolist())
    lattice: Lattice
    match node.text("kind"):
        case "custom":
            periods = node.array("periods", int, positions.shape[1]).tolist()
            if min(periods) < 0:
                raise ValueError(f"{node.name}/periods must not be negative")
            return with_periods(listed, periods)
        case "wrapped":
            return Lattice(
                positions, listed.bonds, node.finite("period_vectors", float, None, None)
            )
        case "tiled":
            edges, atoms = node.array("edges", int, None, None), node.array("atoms", int, None)
            periodic = node.array("periodic_edges", int, None) > 0
            cell = _read_cell(node.group("cell"))
            lattice = tile(cell, edges.tolist(), periodic.tolist(), atoms=atoms.tolist())
        case "chain":
            lattice = Chain(node.integer("length", 1, MAX_SITES), node.flag("periodic"))
        case "cylinder":
            lattice = Cylinder(*(node.integer(name, 1, MAX_SITES) for name in ("length", "width")))
        case kind:
            raise ValueError(f"{node.name} has the unknown kind {kind!r}")
    if lattice.bonds != listed.bonds or not _are_close(lattice.positions, positions):
        raise ValueError(f"the positions and bonds of {node.name} are not those of {lattice!r}")
    return lattice


def _are_close(first: Reals, second: Reals) -> bool:
    """Up to rounding, which differs between machines."""
    return first.shape == second.shape and np.allclose(
        first, second, 0, 1e-12 * np.abs(first).max()
    )


def _cell_record(cell: UnitCell) -> Record:
    group = group_of(cell)
    return {
        "vectors": cell.vectors,
        "positions": cell.positions,
        "classes": {
            str(index): {"name": name, "bonds": np.array([(a, b, *n) for a, b, n in bonds])}
            for index, (name, bonds) in enumerate(classes_of(cell).items())
        },
        "crystal": group
        and {
            "space_group": group.symbol,
            "labels": np.array(cell.labels, dtype=str),
            "rotations": group.rotations,
            "translations": group.translations,
        },
    }


def _read_cell(node: Node) -> UnitCell:
    vectors = node.finite("vectors", float, range(1, 4), range(1, 4))
    classes = {
        each.text("name"): [
            (a, b, offset)
            for a, b, *offset in each.array("bonds", int, None, 2 + len(vectors)).tolist()
        ]
        for each in node.numbered("classes")
    }
    cell = UnitCell(vectors, node.finite("positions", float, range(MAX_ATOMS + 1), None), classes)
    if "crystal" not in node:
        return cell
    crystal = node.group("crystal")
    rotations = crystal.finite("rotations", float, range(1, 48 * MAX_ATOMS + 1), 3, 3)
    if len(vectors) != 3 or not np.allclose(rotations @ rotations.swapaxes(1, 2), np.eye(3)):
        raise ValueError(f"{crystal.name} needs a cell of three vectors, and orthogonal rotations")
    translations = crystal.finite("translations", float, len(rotations), 3)
    group = SpaceGroup(crystal.text("space_group"), rotations, translations)
    return crystal_cell(cell, crystal.array("labels", str, len(cell)).tolist(), group)
