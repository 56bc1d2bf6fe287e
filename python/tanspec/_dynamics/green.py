"""The one-particle Green's function of one mode."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec import _checks
from tanspec._dynamics.execute import execute
from tanspec._dynamics.fermions import checked_species, chemical_potential
from tanspec._dynamics.green_result import ModeGreensFunction
from tanspec._dynamics.modes import (
    checked_momentum,
    mode_operator,
    plane_wave,
)
from tanspec._dynamics.settings import Settings, checked_settings
from tanspec._dynamics.tasks import Plan, SpectrumTask
from tanspec._ground_state.state import GroundState, checked_state
from tanspec._resources import Resources, checked_resources
from tanspec.analysis._matrix_greens_function import bare_energy


def greens_function(
    state: GroundState,
    k: ArrayLike | None = None,
    steps: int | None = None,
    mu: float | str = "mid_gap",
    *,
    coefficients: ArrayLike | None = None,
    spin: str = "up",
    errors: bool | int | Sequence[int] = False,
    expand: int | None = None,
    t_max: float | None = None,
    resolution: float | None = None,
    tolerance: float | None = None,
    max_bond_dim: int | None = None,
    keep_basis: bool = False,
    precision: str = "double",
    resources: Resources | None = None,
    executor: Executor | None = None,
) -> ModeGreensFunction:
    """The Green's function of c†_k = n^(-1/2) sum_j exp(i k r_j) c†_j, over the n fermionic sites.

    `coefficients`, one for each site of the lattice, replace the plane wave and are used as given.
    `spin` is "up" or "down"; spinless fermions count as up.

    `mu` is a number, or "mid_gap" for (E_{N+1} - E_{N-1}) / 2. That takes further DMRG runs, once
    for each state, and is 0 if the state conserves only the fermion parity.

    The other options are those of `spectrum`, and apply to the addition and the removal part
    alike. An `executor` runs these two side by side.
    """
    state = checked_state(state)
    settings = checked_settings(
        steps, errors, expand, t_max, resolution, tolerance, max_bond_dim, keep_basis, precision
    )
    plan = plan_greens_function(
        state,
        k,
        settings,
        checked_resources(resources),
        mu=mu,
        coefficients=coefficients,
        spin=spin,
    )
    return execute(state, plan, executor)


def plan_greens_function(
    state: GroundState,
    k: ArrayLike | None,
    settings: Settings,
    resources: Resources,
    *,
    mu: float | str = "mid_gap",
    coefficients: ArrayLike | None = None,
    spin: str = "up",
) -> Plan[ModeGreensFunction]:
    """Like every plan with a `mu`, this runs `mid_gap` unless the state has its result already."""
    settings.check_fit(resources)
    lattice, species = state._model.lattice, checked_species(state._model, spin)
    if (k is None) == (coefficients is None):
        raise ValueError("give either k or coefficients, to say which mode the fermion is in")
    momentum = None if k is None else checked_momentum(lattice, k)
    mode: NDArray[Any]
    if momentum is not None:
        mode = plane_wave(lattice, momentum) * species.present
        mode /= np.linalg.norm(mode)
    else:
        mode = _checks.finite_array("coefficients", coefficients)
        if mode.shape != (len(lattice),):
            raise ValueError(
                f"coefficients must hold one number for each of the {len(lattice)} sites, "
                f"but has the shape {mode.shape}"
            )
        mode = mode * species.present
    eps, potential = bare_energy(species.hopping, mode), chemical_potential(state, mu, resources)
    creator = mode_operator(species.creators, mode)
    annihilator = mode_operator(species.annihilators, mode.conj())

    def assemble(results: Sequence[Any]) -> ModeGreensFunction:
        (addition,), (removal,) = results
        return ModeGreensFunction(addition, removal, potential, eps, momentum)

    tasks = (
        SpectrumTask("addition", settings, resources, creator, momentum),
        SpectrumTask("removal", settings, resources, annihilator, momentum),
    )
    return Plan(tasks, assemble)
