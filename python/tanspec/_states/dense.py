"""States from and to plain NumPy tensors [left, physical, right]."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import astuple, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike, NDArray

from tanspec._model.hamiltonian import analyse
from tanspec._model.model import Model, checked_model, definition, redefined
from tanspec._model.reduced import reduce_model
from tanspec._model.symmetry import (
    TRIVIAL,
    Sector,
    Symmetry,
    abelian_symmetry,
    boson_key,
    named_symmetries,
)
from tanspec._model.wigner import coupling_table
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._runtime.native import core
from tanspec._runtime.reporting import warn
from tanspec._runtime.resources import Resources, checked_resources
from tanspec._states.blocks import Blocks, Bond, blocks_of, mps_of, right_bond
from tanspec._states.dmrg import reserve_memory
from tanspec._states.engine import Engine, Labels
from tanspec._states.ground import Ground
from tanspec._states.ground_state import GroundState, ground_of
from tanspec._states.interface import checked_state
from tanspec._states.solved import Solved, Summary
from tanspec._states.tangent import Tangent
from tanspec.lattices._lattice import check_finite
from tanspec.sites import Site

# Variances per site, in units of the squared local energy.
_STATIONARY = 1e-8
_FAR_FROM_EIGENSTATE = 0.1
_STRAY_WEIGHT = 1e-11  # what may be dropped to gain a symmetry; overlaps are hardly more accurate
_STRAY_PARITY = 1e-4  # more is allowed, since nothing works without a parity
_CANCELLED = 1e-14  # of the terms of a sum, which is then rounding alone
_ROUNDING = 1e-15  # of a Schmidt value

_EVERY_CHARGE = Symmetry(fermions=True, sz=True, bosons=True)

Tensors = list[NDArray[Any]]
_BySector = dict[Sector, NDArray[Any]]


def from_arrays(
    tensors: Iterable[ArrayLike],
    model: Model,
    *,
    bond_dim: int | None = None,
    resources: Resources | None = None,
) -> GroundState:
    """The state with these `tensors` [left, physical, right], as a ground state of `model`.

    The physical index runs over the basis of each site, in the order that `sites` documents. Any
    gauge and norm will do. The result uses the largest Abelian symmetry that state and model share,
    without any further charges. The state is not optimised, and gets a warning unless it is
    stationary.

    Its bases are filled up to `bond_dim`, by default the largest bond given. More leave the state
    as it is and improve its spectra. `resources` limits the memory.

    >>> singlet = [np.eye(2)[None], np.array([[0, 1], [-1, 0]])[:, :, None]]
    >>> round(ts.interop.from_arrays(singlet, ts.models.heisenberg(ts.Chain(2))).energy, 6)
    -0.75
    """
    model, resources = checked_model(model), checked_resources(resources)
    check_finite(model.lattice, "from_arrays takes a tensor for each site")
    dense = checked_tensors(tensors, model.sites)
    given = max(len(tensor) for tensor in dense)
    bond_dim = _checks.integer("bond_dim", given if bond_dim is None else bond_dim, 1, MAX_BOND_DIM)
    make_right_canonical(dense)
    symmetry, group = shared_symmetry(dense, model)
    model = redefined(model, symmetry=symmetry, charges=())
    is_real = _is_real_up_to_a_phase(dense)
    chain = fold(dense, model.sites, group, is_real)
    del dense
    rank = max(sum(right_bond(blocks).values()) for blocks in chain)
    if bond_dim < rank:
        raise ValueError(
            f"the state needs {rank} states on a bond, and bond_dim={bond_dim} cannot hold them; "
            "leave it out, and truncate with ground_state(state.model, bond_dim, start=state)"
        )

    (sector,) = right_bond(chain[-1])
    reduced = reduce_model(model, named_sector(model.sites, group, sector))
    engine = Engine(replace(reduced, is_complex=reduced.is_complex or not is_real))
    scratch = reserve_memory(engine, bond_dim, resources)
    solver = engine.numeric.Dmrg(
        engine.hamiltonian, _in_engine(chain, engine), False, [], 0, scratch
    )
    # Judged in its own bases: filling turns two-site variations into one-site ones.
    energy, is_stationary = _judge(Tangent(engine, solver.filled_bases(1, 0), resources))
    summary = Summary(
        energy=energy,
        bond_dim=bond_dim,
        discarded_weight=0.0,
        converged=is_stationary,
        sweeps=0,
        seed=0,
        is_excited=False,
    )
    return GroundState(Ground(Solved(model, engine, solver.filled_bases(bond_dim, 0), summary)))


def to_arrays(state: GroundState) -> list[NDArray[Any]]:
    """Right-canonical tensors [left, physical, right] of `state`, in the basis of its sites.

    Multiplets of SU(2) are unfolded, and a state of spin S gives its member with Sz = S.

    >>> state = ts.ground_state(ts.models.heisenberg(ts.Chain(4)))
    >>> [tensor.shape for tensor in ts.interop.to_arrays(state)]
    [(1, 2, 2), (2, 2, 4), (4, 2, 2), (2, 2, 1)]
    """
    check_finite(checked_state(state).model.lattice, "to_arrays gives a tensor for each site")
    ground = ground_of(state)
    solved = ground.solved
    if len(ground.members) > 1:
        raise ValueError("this is an average over degenerate states; pass one of state.members")
    if solved.engine.reduced.is_reordered:
        raise ValueError(
            "the tensors of this state follow another order than the numbers of the sites; "
            "find it without order=..., on a model whose sites are numbered in state.order"
        )
    tensors = unfold(solved.bases.left, solved.engine)
    tensors[-1] = tensors[-1][:, :, :1]
    make_right_canonical(tensors)
    return tensors


def _is_real_up_to_a_phase(tensors: Tensors) -> bool:
    if not any(map(np.iscomplexobj, tensors)):
        return True
    return 1 - abs(overlap((tensor.conj() for tensor in tensors), tensors)) < _STRAY_WEIGHT


def _judge(tangent: Tangent) -> tuple[float, bool]:
    """The energy, and whether the state passes for the end of a DMRG run."""
    engine, (one_site, two_site) = tangent.engine, tangent.space.variance()
    length, variance = len(engine.sites), one_site + two_site
    # Truncation leaves a two-site variance, and after two-site DMRG a smaller one-site variance.
    # That does not excuse a product state, whose one-site variance often vanishes by symmetry.
    allowed = _FAR_FROM_EIGENSTATE if tangent.bond_dim > 1 else _STATIONARY
    is_stationary = one_site < max(_STATIONARY * length, two_site) and variance < allowed * length
    if not is_stationary:
        warn(
            f"the state is not stationary under this model (energy variance "
            f"{variance * engine.scale**2:.2g}), so its spectra mean little; check the model and "
            "the order of the basis, or converge it with ground_state(state.model, start=state)"
        )
    return engine.energy(tangent.space.energy), is_stationary


def checked_tensors(tensors: object, sites: Sequence[Site]) -> Tensors:
    """Copies of the tensors, if they form a finite chain on these sites."""
    if isinstance(tensors, str) or not isinstance(tensors, Iterable):
        raise ValueError(f"tensors must be a list of arrays, not {_checks.shown(tensors)}")
    listed = [_checks.finite_array(f"tensor {j}", tensor) for j, tensor in enumerate(tensors)]
    if len(listed) != len(sites):
        raise ValueError(f"the model has {len(sites)} sites, but there are {len(listed)} tensors")
    bond = 1
    for j, (tensor, site) in enumerate(zip(listed, sites, strict=True)):
        if tensor.ndim != 3 or tensor.shape[:2] != (bond, site.dimension) or not tensor.size:
            raise ValueError(
                f"tensor {j} has the shape {tensor.shape}, but the bond before it and {site} need "
                f"({bond}, {site.dimension}, right); the order is [left, physical, right]"
            )
        bond = tensor.shape[2]
    if bond != 1:
        raise ValueError(f"the last tensor's right bond has size {bond}; a finite state needs 1")
    return listed


def make_right_canonical(tensors: Tensors) -> None:
    """Turn the tensors, in place, into right isometries of the same state, normalised."""
    remainder = np.ones((1, 1))
    for j in reversed(range(len(tensors))):
        tensor = tensors[j] / (np.abs(tensors[j]).max() or 1.0)
        matrix = (tensor @ remainder).reshape(len(tensor), -1)
        norm = np.linalg.norm(matrix)
        if not norm > _CANCELLED * np.linalg.norm(np.abs(tensor) @ np.abs(remainder)):
            raise ValueError("the tensors multiply to zero, which is not a state")
        isometry, triangle = np.linalg.qr(matrix.T / norm)
        tensors[j], remainder = (
            isometry.T.reshape(-1, tensor.shape[1], remainder.shape[1]),
            triangle.T,
        )
    tensors[0] = tensors[0] * remainder


def overlap(bras: Iterable[NDArray[Any]], kets: Iterable[NDArray[Any]]) -> complex:
    """<bra|ket>"""
    environment = np.ones((1, 1))  # [bra, ket]
    for bra, ket in zip(bras, kets, strict=True):
        half = np.tensordot(environment, ket, 1)
        environment = np.tensordot(bra.conj(), half, ((0, 1), (0, 1)))
    return complex(environment.item())


def shared_symmetry(tensors: Tensors, model: Model) -> tuple[str, Symmetry]:
    """The largest Abelian symmetry of both that a model can ask for, and the name that does."""
    sites, name = model.sites, definition(model).symmetry
    _check_parity(tensors, sites)
    name = "auto" if "SU2" in name else name
    largest = analyse(sites, definition(model).terms, name, allow_su2=False).symmetry
    if largest.flips and _spread(tensors, sites, 0, np.pi, largest) > _STRAY_WEIGHT:
        return "none", Symmetry()
    # exp(i Q) has a different value in every sector, so its modulus is 1 only within one.
    shared = [
        conserved and _spread(tensors, sites, slot, 1.0) < _STRAY_WEIGHT
        for slot, conserved in enumerate(astuple(largest)[:3])
    ]
    named = named_symmetries(sites)
    candidates = [] if largest.charges else [(name, largest)]
    candidates += [(each, named[each]) for each in ("U1xU1", "U1") if each in named]
    for name, group in candidates:
        if all(has or not needs for has, needs in zip(shared, astuple(group), strict=False)):
            return name, group
    return "none", Symmetry()


def named_sector(sites: Sequence[Site], group: Symmetry, sector: Labels) -> dict[str, float]:
    """The sector as `ground_state` takes it."""
    has_parity = group.flips or abelian_symmetry(sites).fermions
    quantities = [
        ("N" if group.fermions else "parity", sector[0], has_parity),
        ("Sz", sector[1] / 2, group.sz),
        (boson_key(sites), sector[2], group.bosons),
    ]
    return {name: value for name, value, is_used in quantities if is_used}


def _check_parity(tensors: Tensors, sites: Sequence[Site]) -> None:
    stray = _spread(tensors, sites, 0, np.pi) / 2 if abelian_symmetry(sites).fermions else 0.0
    if stray > _STRAY_PARITY:
        raise ValueError(
            f"the state mixes even and odd numbers of fermions (weight {stray:.2g}); "
            "compute it with the fermion parity or number conserved"
        )
    if stray > _STRAY_WEIGHT:
        warn(f"the state had a weight of {stray:.1e} with the other fermion parity; it is dropped")


def _spread(
    tensors: Tensors,
    sites: Sequence[Site],
    slot: int,
    angle: float,
    group: Symmetry = _EVERY_CHARGE,
) -> float:
    """1 - |<exp(i angle Q)>| for the charge Q in this slot of a sector."""
    rotated = (
        tensor * np.exp(1j * angle * np.array(group.multiplets(site))[:, slot, None])
        for tensor, site in zip(tensors, sites, strict=True)
    )
    return 1 - abs(overlap(tensors, rotated))


def fold(tensors: Tensors, sites: Sequence[Site], group: Symmetry, real: bool) -> list[Blocks]:
    """Right-canonical tensors as left isometries, whose states have the model's definite charges.

    No bond grows, and only the heaviest sector is kept. `real` promises a real state times a phase.
    """
    chain: list[Blocks] = []
    remainder: _BySector = {TRIVIAL: np.ones((1, 1))}  # [new left basis, old right basis]
    for tensor, site in zip(tensors, sites, strict=True):
        rows = defaultdict(list)
        for (state, local), left in product(enumerate(group.multiplets(site)), remainder):
            rows[group.combine(left, local, 0)].append((left, state))
        centre = {
            right: np.vstack([remainder[left] @ tensor[:, state] for left, state in stacked])
            for right, stacked in rows.items()
        }
        directions = _leading_directions(centre, tensor.shape[2], real)
        chain.append({})
        for right, matrix in directions.items():
            for left, state in rows[right]:
                chain[-1][left, state, right], matrix = np.split(matrix, [len(remainder[left])])
        remainder = {right: each.conj().T @ centre[right] for right, each in directions.items()}
    return chain


def _in_engine(chain: list[Blocks], engine: Engine) -> core._Mps:
    label = cache(engine.labels)
    tensors = [{(label(a), s, label(c)): m for (a, s, c), m in each.items()} for each in chain]
    return mps_of(engine, tensors)


def _leading_directions(centre: _BySector, limit: int, real: bool) -> _BySector:
    directions, ranking = {}, []
    for sector, block in centre.items():
        if real and np.iscomplexobj(block):
            block = np.hstack([block.real, block.imag])
        try:
            directions[sector], values, _ = scipy.linalg.svd(block, full_matrices=False)
        except np.linalg.LinAlgError:
            directions[sector], values, _ = scipy.linalg.svd(block, False, lapack_driver="gesvd")
        ranking += [(value, sector) for value in values if value > _ROUNDING]
    kept = [sector for _, sector in sorted(ranking, reverse=True)[:limit]]
    return {s: block[:, : kept.count(s)] for s, block in directions.items() if s in kept}


def unfold(mps: core._Mps, engine: Engine) -> Tensors:
    """Dense tensors. On a bond, each multiplet becomes its states with m descending."""
    tensors, left = [], _ranges({(0,) * 5: 1})
    for site, blocks in zip(engine.sites, blocks_of(engine, mps), strict=True):
        right, ends = _ranges(right_bond(blocks)), np.cumsum([0, *(site[:, 4] + 1)])
        height, width = (max(each.stop for each in side.values()) for side in (left, right))
        tensors.append(dense := np.zeros((height, ends[-1], width), engine.dtype))
        for (a, s, c), block in blocks.items():
            coupling = np.flip(coupling_table(a[4], int(site[s, 4]), c[4]))  # every m descends
            target = dense[left[a], ends[s] : ends[s + 1], right[c]]
            target[:] = np.einsum("ac,msn->amscn", block, coupling).reshape(target.shape)
        left = right
    return tensors


def _ranges(bond: Bond) -> dict[Labels, slice]:
    """Where the states of each sector lie."""
    ends = np.cumsum([0, *((sector[4] + 1) * count for sector, count in bond.items())])
    return dict(zip(bond, map(slice, ends, ends[1:]), strict=True))
