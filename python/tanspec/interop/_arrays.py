"""States from and to plain NumPy tensors."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._model.model import Model, checked_model, redefined
from tanspec._model.reduced import reduce_model
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._runtime.reporting import warn
from tanspec._runtime.resources import Resources, checked_resources
from tanspec._states.dmrg import reserve_memory
from tanspec._states.engine import Engine
from tanspec._states.ground import Ground
from tanspec._states.ground_state import GroundState, ground_of
from tanspec._states.solved import Solved, Summary
from tanspec._states.tangent import Tangent
from tanspec.interop._blocks import fold, unfold
from tanspec.interop._charges import STRAY_WEIGHT, named_sector, shared_symmetry
from tanspec.interop._dense import Tensors, checked_tensors, make_right_canonical, overlap

# Variances per site, in units of the squared local energy.
_STATIONARY = 1e-8
_FAR_FROM_EIGENSTATE = 0.1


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
    without the charges of `conserve`. The state is not optimised, and gets a warning unless it is
    stationary.

    Its bases are filled up to `bond_dim`, by default the largest bond given. More leave the state
    as it is and improve its spectra. `resources` limits the memory.
    """
    model, resources = checked_model(model), checked_resources(resources)
    dense = checked_tensors(tensors, model.sites)
    given = max(len(tensor) for tensor in dense)
    bond_dim = _checks.integer("bond_dim", given if bond_dim is None else bond_dim, 1, MAX_BOND_DIM)
    make_right_canonical(dense)
    symmetry, group = shared_symmetry(dense, model)
    model = redefined(model, symmetry=symmetry, charges=())
    is_real = _is_real_up_to_a_phase(dense)
    chain = fold(dense, model.sites, group, is_real)
    del dense
    rank = max(sum(block.shape[1] for block in blocks.values()) for blocks in chain.tensors)
    if bond_dim < rank:
        raise ValueError(
            f"the state needs {rank} states on a bond, and bond_dim={bond_dim} cannot hold them; "
            "leave it out, and truncate with ground_state(state.model, bond_dim, start=state)"
        )

    reduced = reduce_model(model, named_sector(model.sites, group, chain.sector))
    engine = Engine(replace(reduced, is_complex=reduced.is_complex or not is_real))
    scratch = reserve_memory(engine, bond_dim, resources)
    solver = engine.numeric.Dmrg(engine.hamiltonian, chain.in_engine(engine), False, [], 0, scratch)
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
    """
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
    return 1 - abs(overlap((tensor.conj() for tensor in tensors), tensors)) < STRAY_WEIGHT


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
