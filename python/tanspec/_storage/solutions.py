"""Impurities, DMFT lattices and embedded clusters in a file."""

from dataclasses import fields
from typing import Any

import numpy as np

from tanspec._runtime.hdf5 import Node, Record
from tanspec._spectra.embedding import Embedding
from tanspec._spectra.impurity import (
    Channel,
    Indices,
    LatticeSolution,
    Quantities,
    Solution,
    inner_parts,
)
from tanspec._storage.composites import matrix_record, read_matrix
from tanspec._storage.lattices import lattice_record, read_lattice
from tanspec.analysis import MatrixGreensFunction
from tanspec.analysis._resolvent import Resolvent

_FUNCTIONS = ("hybridization", "self_energy")


def solution_record(item: Solution | Embedding) -> Record:
    if isinstance(item, Embedding):
        parts = {"cluster": matrix_record(item.cluster), "lattice": lattice_record(item.lattice)}
        return {"kind": "cpt", **_public(item), **parts}
    channels, indices = inner_parts(item)
    return _public(item) | {
        "kind": "dmft" if isinstance(item, LatticeSolution) else "impurity",
        "errors": _public(item.errors),
        "warnings": np.array(item.warnings, dtype=str),
        "has_spin": indices.has_spin,
        "orbital_axes": indices.orbital_axes,
        "channels": {
            str(index): {"level": channel.level}
            | {name: _public(getattr(channel, name)) for name in _FUNCTIONS}
            for index, channel in enumerate(each for row in channels for each in row)
        },
    }


def read_solution(node: Node) -> Solution | Embedding:
    if (kind := node.text("kind")) == "cpt":
        return _read_embedding(node)
    if kind not in ("impurity", "dmft"):
        raise ValueError(f"{node.name} has the unknown kind {kind!r}")
    indices = Indices(node.flag("has_spin"), node.integer("orbital_axes", 0, 2))
    channels = [
        Channel(each.real("level"), *(_read_function(each.group(name)) for name in _FUNCTIONS))
        for each in node.numbered("channels")
    ]
    count, rest = divmod(len(channels), 1 + indices.has_spin)
    if rest or not count or (count > 1 and not indices.orbital_axes):
        raise ValueError(f"{node.name}/channels do not fit its spins and orbitals")
    omega = node.finite("omega", float, None)
    parts: dict[str, Any] = _read_quantities(node, indices, len(omega), count) | {
        "omega": omega,
        "hybridization": node.finite(
            "hybridization", complex, len(omega), *[count] * indices.orbital_axes
        ),
        "lowest_scale": node.real("lowest_scale"),
        "errors": Quantities(**_read_quantities(node.group("errors"), indices, len(omega), count)),
        "warnings": tuple(node.array("warnings", str, None).tolist()),
        "_channels": tuple(tuple(channels[i : i + count]) for i in range(0, len(channels), count)),
        "_indices": indices,
    }
    if kind == "impurity":
        return Solution(**parts)
    changes = node.finite("changes", float, None)
    return LatticeSolution(
        **parts,
        U=node.real("U"),
        mu=node.real("mu"),
        converged=node.flag("converged"),
        changes=changes,
        quasiparticle_weights=node.finite("quasiparticle_weights", float, len(changes)),
    )


def _public(item: Any) -> dict[str, Any]:
    return {f.name: getattr(item, f.name) for f in fields(item) if not f.name.startswith("_")}


def _read_quantities(node: Node, indices: Indices, points: int, count: int) -> dict[str, Any]:
    spins, orbitals = [2] * indices.has_spin, [count] * indices.orbital_axes
    shapes = {
        **dict.fromkeys(("green", "self_energy"), (*spins, points, *orbitals)),
        **dict.fromkeys(("spin_susceptibility", "charge_susceptibility"), (points,)),
        **dict.fromkeys(("occupation", "double_occupancy"), tuple(orbitals[:1])),
        "quasiparticle_weight": (*spins, *orbitals[:1]),
    }
    found: dict[str, Any] = {}
    for name in (each.name for each in fields(Quantities)):
        if shape := shapes.get(name):
            found[name] = node.finite(name, complex, *shape)
        elif isinstance(value := node.value(name), float):  # a free moment makes some infinite
            found[name] = value
        else:
            raise ValueError(f"the attribute {node.name}/{name} must be a real number")
    return found


def _read_function(node: Node) -> Resolvent:
    grid, frequencies = (node.finite(name, float, None) for name in ("grid", "frequencies"))
    density = node.finite("density", float, len(grid))
    weights = node.finite("weights", float, len(frequencies))
    if len(grid) == 1 or (np.diff(grid) <= 0).any() or (np.append(density, weights) < 0).any():
        raise ValueError(f"{node.name} needs an ascending grid, and no negative weights")
    return Resolvent(grid, density, frequencies, weights, node.real("constant"))


def _read_embedding(node: Node) -> Embedding:
    cluster, lattice = read_matrix(node.group("cluster")), read_lattice(node.group("lattice"))
    if not isinstance(cluster, MatrixGreensFunction):
        raise ValueError(f"{node.name}/cluster must be a Green's matrix")
    size, dimension = len(cluster.hopping), lattice.positions.shape[1]
    sites, orbitals = (node.array(name, int, size) for name in ("sites", "orbitals"))
    named = np.unique(orbitals).tolist()
    if sites.min() < 0 or sites.max() >= len(lattice) or named != list(range(len(named))):
        raise ValueError(f"the sites or orbitals of {node.name} are not those of its lattice")
    offsets = node.finite("offsets", float, None, dimension)
    return Embedding(
        cluster=cluster,
        lattice=lattice,
        sites=sites,
        superlattice=node.finite("superlattice", float, range(1, 4), dimension),
        offsets=offsets,
        hoppings=node.finite("hoppings", complex, len(offsets), size, size),
        orbitals=orbitals,
        mu=node.real("mu"),
        spins=node.integer("spins", 0, 2),
    )
