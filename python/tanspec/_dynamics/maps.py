"""Spectra and Green's functions at many momenta."""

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
from tanspec._dynamics.grouping import plan_modes
from tanspec._dynamics.map_result import GreensMap, SpectralMap
from tanspec._dynamics.modes import (
    Momentum,
    names_on,
    plane_wave,
    sine_mode,
)
from tanspec._dynamics.path import MomentumPath, checked_path
from tanspec._dynamics.settings import Settings, checked_settings
from tanspec._dynamics.tasks import Plan
from tanspec._ground_state.state import GroundState, checked_state
from tanspec._resources import Resources, checked_resources
from tanspec.analysis._matrix_greens_function import bare_energy
from tanspec.analysis._repeats import warning_once
from tanspec.models._lattice import Lattice

Momenta = MomentumPath | Sequence[str | ArrayLike] | NDArray[Any]


def spectral_map(
    state: GroundState,
    operator: str,
    momenta: Momenta,
    steps: int | None = None,
    *,
    modes: str = "plane",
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
) -> SpectralMap:
    """The `spectrum` of a one-site operator, such as "Sz", at each of the `momenta`.

    These are a `momentum_path`, the names of its corners, or a plain list. With `modes="sine"`,
    each open direction of L sites gets the nearest standing wave, sin(pi m (x + 1) / (L + 1)) with
    m from 1 to L, in place of the plane wave.

    Momenta share one block Lanczos run where that is faster, which does not change the result.
    An `executor` takes the independent runs.
    """
    state = checked_state(state)
    settings = checked_settings(
        steps, errors, expand, t_max, resolution, tolerance, max_bond_dim, keep_basis, precision
    )
    plan = plan_spectral_map(
        state, operator, momenta, settings, checked_resources(resources), modes=modes
    )
    return execute(state, plan, executor)


def greens_map(
    state: GroundState,
    momenta: Momenta,
    steps: int | None = None,
    mu: float | str = "mid_gap",
    *,
    spin: str = "up",
    modes: str = "plane",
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
) -> GreensMap:
    """The `greens_function` at each of the `momenta`; see `spectral_map` for these and `modes`."""
    state = checked_state(state)
    settings = checked_settings(
        steps, errors, expand, t_max, resolution, tolerance, max_bond_dim, keep_basis, precision
    )
    plan = plan_greens_map(
        state, momenta, settings, checked_resources(resources), mu=mu, spin=spin, modes=modes
    )
    return execute(state, plan, executor)


def plan_spectral_map(
    state: GroundState,
    operator: str,
    momenta: Momenta,
    settings: Settings,
    resources: Resources,
    *,
    modes: str = "plane",
) -> Plan[SpectralMap]:
    settings.check_fit(resources)
    if not isinstance(operator, str):
        raise ValueError(
            f"a map needs the name of a one-site operator, such as 'Sz', not "
            f"{_checks.shown(operator)}; for Operators, use spectrum or spectral_matrix"
        )
    names = names_on(state._model.sites, operator)
    path, waves, labels = _modes_along(state._model.lattice, momenta, modes)
    plan = plan_modes(state, "spectrum", names, waves, labels, settings, resources)
    return Plan(plan.tasks, lambda results: SpectralMap(path, plan.assemble(results)))


def plan_greens_map(
    state: GroundState,
    momenta: Momenta,
    settings: Settings,
    resources: Resources,
    *,
    mu: float | str = "mid_gap",
    spin: str = "up",
    modes: str = "plane",
) -> Plan[GreensMap]:
    settings.check_fit(resources)
    species = checked_species(state._model, spin)
    path, waves, labels = _modes_along(state._model.lattice, momenta, modes)
    waves = waves * species.present
    norms = np.linalg.norm(waves, axis=1, keepdims=True)
    if norms.min() < 1e-9:
        raise ValueError("a sine mode vanishes on all fermionic sites; use modes='plane'")
    waves /= norms
    potential = chemical_potential(state, mu, resources)
    adding = plan_modes(state, "addition", species.creators, waves, labels, settings, resources)
    removing = plan_modes(
        state, "removal", species.annihilators, waves.conj(), labels, settings, resources
    )

    def assemble(results: Sequence[Any]) -> GreensMap:
        split = len(adding.tasks)
        parts = adding.assemble(results[:split]), removing.assemble(results[split:])
        with warning_once():
            members = tuple(
                ModeGreensFunction(added, removed, potential, bare_energy(species.hopping, wave), k)
                for added, removed, wave, k in zip(*parts, waves, labels, strict=True)
            )
        return GreensMap(path, members)

    return Plan(adding.tasks + removing.tasks, assemble)


def _modes_along(
    lattice: Lattice, momenta: Momenta, modes: str
) -> tuple[MomentumPath, NDArray[Any], list[Momentum]]:
    """The path, the coefficients [k, site] of its modes, and their own momenta."""
    is_sine = _checks.choice("modes", modes, ("plane", "sine")) == "sine"
    with warning_once():
        path = checked_path(lattice, momenta)
    pairs = [sine_mode(lattice, k) if is_sine else (plane_wave(lattice, k), k) for k in path]
    return path, np.array([wave for wave, _ in pairs]), [k for _, k in pairs]
