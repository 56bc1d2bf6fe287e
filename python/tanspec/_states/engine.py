"""A reduced model as the core takes it, and the memory that its states need."""

from __future__ import annotations

import copy
import zlib
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._model.mpo import Mpo
from tanspec._model.reduced import ReducedModel
from tanspec._model.symmetry import Symmetry
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.native import core

Arrays = list[NDArray[Any]]
Labels = tuple[int, ...]  # the core's sector: parity, fermions, 2Sz, bosons, 2S

# The share of a D x D matrix that its blocks fill, for each conserved charge or spin. Measured on
# the ready models at a few hundred multiplets.
_FILL_PER_CHARGE = 0.32

TRIVIAL: Labels = (0, 0, 0, 0, 0)


class Engine:
    """The core sees (H - constant) / scale, so that all of its thresholds are relative."""

    def __init__(self, reduced: ReducedModel) -> None:
        self.reduced = reduced
        self.scale = reduced.scale
        self.numeric = core.complex_ if reduced.is_complex else core.real
        self.dtype = np.dtype(complex if reduced.is_complex else float)
        self.sites = [labelled(multiplets, reduced.group) for multiplets in reduced.multiplets]
        self.target = self.labels(reduced.target)
        self.hamiltonian = self.operator(reduced.mpo, 1 / reduced.scale)

    def in_sector(self, named: Mapping[str, object]) -> Engine:
        twin = copy.copy(self)
        twin.reduced = self.reduced.in_sector(named)
        twin.target = self.labels(twin.reduced.target)
        return twin

    def labels(self, sector: ArrayLike) -> Labels:
        return tuple(labelled(sector, self.reduced.group)[0].tolist())

    def energy(self, scaled: float) -> float:
        return scaled * self.scale + self.reduced.constant

    def operator(self, mpo: Mpo, factor: float = 1.0) -> core.Mpo:
        return core.Mpo(self.sites, *mpo_tables(mpo, self.reduced.group, factor))

    def unpack(self, record: Record, mirrored: bool = False) -> core._Mps:
        """The inverse of `pack`. The core checks every shape."""
        sites = self.sites[::-1] if mirrored else self.sites
        return self.numeric.Mps(sites, *unpacked(record, self.dtype))

    def unpack_bases(self, record: Record) -> core._Bases:
        return self.numeric.Bases(self.unpack(record["left"]), self.unpack(record["right"], True))


def labelled(sectors: ArrayLike, group: Symmetry) -> NDArray[np.int64]:
    """The core keeps the parity apart from the number of fermions."""
    table = np.asarray(sectors, dtype=np.int64).reshape(-1, 4)
    return np.column_stack([table[:, 0] % 2, table * [group.fermions, 1, 1, 1]])


def mpo_tables(mpo: Mpo, group: Symmetry, factor: float = 1.0) -> tuple[Any, ...]:
    """All that the core takes beside the sites."""
    # Every term enters the `done` channel exactly once.
    values = [
        np.where((rows[:, 3] == after) & (rows[:, 0] != before), factor, 1.0) * value
        for rows, value, before, after in zip(
            mpo.indices, mpo.values, mpo.done, mpo.done[1:], strict=False
        )
    ]
    channels = [labelled(bond, group) for bond in mpo.channels]
    return channels, mpo.start.tolist(), mpo.done.tolist(), mpo.indices, values


def pack(mps: core._Mps) -> dict[str, NDArray[Any]]:
    return packed(mps.bonds(), mps.tensors())


def packed(bonds: Arrays, tensors: Arrays) -> dict[str, NDArray[Any]]:
    """A chain of tensors as four arrays; docs/file-format.md gives the order of the data."""
    return {
        "sector_counts": np.array([len(bond) for bond in bonds]),
        "sectors": np.concatenate(bonds),
        "tensor_sizes": np.array([len(tensor) for tensor in tensors]),
        "data": np.concatenate(tensors),
    }


def unpacked(record: Record, dtype: np.dtype[Any]) -> tuple[Arrays, Arrays]:
    bonds = _split(record, "sectors", "sector_counts", np.dtype(np.int64))
    return bonds, _split(record, "data", "tensor_sizes", dtype)


def pack_bases(bases: core._Bases) -> dict[str, Mapping[str, NDArray[Any]]]:
    return {"left": pack(bases.left), "right": pack(bases.right)}


def checksum(bases: core._Bases) -> int:
    """Tells apart bases that differ, if only in their gauge."""
    total = 0
    for tensor in (*bases.left.tensors(), *bases.right.tensors()):
        total = zlib.crc32(tensor.data, total)
    return total


def multiplet_counts(bases: core._Bases) -> NDArray[np.int64]:
    """The sizes [side, bond] of the left and the right basis, at all n + 1 bonds."""
    sides = bases.left.bonds(), bases.right.bonds()[::-1]
    return np.array([[bond[:, 5].sum() for bond in side] for side in sides], dtype=np.int64)


def _split(record: Record, name: str, sizes_name: str, dtype: np.dtype[Any]) -> list[NDArray[Any]]:
    values, sizes = np.asarray(record[name]), np.asarray(record[sizes_name])
    if not (
        np.can_cast(values.dtype, dtype)
        and values.ndim > 0
        and sizes.ndim == 1
        and sizes.dtype.kind in "iu"
        and ((sizes >= 0) & (sizes <= len(values))).all()
        and sizes.sum() == len(values)
    ):
        raise ValueError(f"the {name} of a state do not agree with its {sizes_name}")
    return np.split(values.astype(dtype, copy=False), np.cumsum(sizes)[:-1])


@dataclass(frozen=True)
class Footprint:
    """Sizes in bytes, each for the whole chain."""

    tensors: float  # one basis
    complements: float
    environments: float  # of one side
    couplings: float  # of one side, between the basis and its complement
    step: float  # the work space of the largest site

    def scaled(self, factor: float) -> Footprint:
        return Footprint(*(factor * size for size in astuple(self)))

    @property
    def tangent_space(self) -> float:
        """Both bases with their adjoints, the complements and work space, without environments."""
        return 4 * self.tensors + self.complements + 2 * self.step

    @property
    def residuals(self) -> float:
        """What two-site residuals need besides."""
        return 2 * (self.complements + self.couplings)

    def rounded(self, with_environments: bool = True) -> float:
        """The copies that plans in single precision share."""
        return self.tangent_space / 2 + (self.environments if with_environments else 0)


def charge_count(reduced: ReducedModel) -> float:
    """A parity splits a matrix into two blocks only, and so counts less."""
    group, parity = reduced.group, 0.6 * reduced.group.flips
    return group.fermions + (group.sz or group.su2) + group.bosons + parity


def footprint(reduced: ReducedModel, bond_dim: float) -> Footprint:
    """A guess, for a state that has not been found yet."""
    charges = charge_count(reduced)

    states = np.array([(multiplets[:, 3] + 1).sum() for multiplets in reduced.multiplets], float)
    logs = np.cumsum(np.log(states))
    whole = np.minimum(logs, logs[-1] - logs + np.log(states * (reduced.target[3] + 1)))
    dims = np.exp(np.minimum(whole, np.log(bond_dim)))
    matrices = (16 if reduced.is_complex else 8) * _FILL_PER_CHARGE**charges * dims**2
    widths = np.array([(bond[:, 3] + 1).sum() for bond in reduced.mpo.channels[1:]])
    return Footprint(
        tensors=float(matrices @ states),
        complements=float(matrices @ (states * (states - 1))),
        environments=float(matrices @ widths),
        couplings=float(matrices @ (widths * (states - 1))),
        step=float((matrices * (4 * widths + 40 * states)).max()),
    )
