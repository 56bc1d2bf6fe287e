"""Matrix-valued spectra and Green's functions, by block Lanczos."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from tanspec import _checks
from tanspec._dynamics.execute import execute
from tanspec._dynamics.fermions import checked_species, chemical_potential
from tanspec._dynamics.matrix_result import GreensMatrix, Layout, SpectralMatrix
from tanspec._dynamics.modes import (
    Names,
    names_on,
)
from tanspec._dynamics.path import entries
from tanspec._dynamics.settings import Settings, checked_settings
from tanspec._dynamics.tasks import MatrixTask, Plan
from tanspec._ground_state.state import GroundState, checked_state
from tanspec._resources import Resources, checked_resources
from tanspec.models._lattice import Lattice
from tanspec.models._operator import Operator, from_terms


def spectral_matrix(
    state: GroundState,
    operators: str | Sequence[Operator],
    steps: int | None = None,
    *,
    sites: Sequence[int] | None = None,
    errors: bool | int | Sequence[int] = False,
    expand: int | None = None,
    t_max: float | None = None,
    resolution: float | None = None,
    tolerance: float | None = None,
    max_bond_dim: int | None = None,
    precision: str = "double",
    resources: Resources | None = None,
) -> SpectralMatrix:
    """The poles of <O_i† delta(w - H + E) O_j> for all pairs of `operators`, from one run.

    A name such as "Sz" stands for that operator on each of the `sites`, by default all that have
    it. The operators may depend on each other. Each of the `steps` applies H to one vector for
    each independent operator. The other options are those of `spectrum`.
    """
    state = checked_state(state)
    settings = checked_settings(
        steps, errors, expand, t_max, resolution, tolerance, max_bond_dim, precision=precision
    )
    plan = plan_spectral_matrix(
        state, operators, settings, checked_resources(resources), sites=sites
    )
    return execute(state, plan)


def greens_matrix(
    state: GroundState,
    steps: int | None = None,
    mu: float | str = "mid_gap",
    *,
    sites: Sequence[int] | None = None,
    spin: str = "up",
    errors: bool | int | Sequence[int] = False,
    expand: int | None = None,
    t_max: float | None = None,
    resolution: float | None = None,
    tolerance: float | None = None,
    max_bond_dim: int | None = None,
    precision: str = "double",
    resources: Resources | None = None,
    executor: Executor | None = None,
) -> GreensMatrix:
    """The Green's function G_ij between the `sites`, by default all fermionic ones.

    The options are those of `greens_function`.
    """
    state = checked_state(state)
    settings = checked_settings(
        steps, errors, expand, t_max, resolution, tolerance, max_bond_dim, precision=precision
    )
    plan = plan_greens_matrix(
        state, settings, checked_resources(resources), mu=mu, sites=sites, spin=spin
    )
    return execute(state, plan, executor)


def plan_spectral_matrix(
    state: GroundState,
    operators: str | Sequence[Operator],
    settings: Settings,
    resources: Resources,
    *,
    sites: Sequence[int] | None = None,
) -> Plan[SpectralMatrix]:
    settings.check_fit(resources)
    if isinstance(operators, str):
        lattice, names = state._model.lattice, names_on(state._model.sites, operators)
        chosen = _checked_sites(sites, names)
        # Without a choice of sites, plane waves are normalised as in `spectrum`.
        layout = _layout(lattice, chosen, len(lattice if sites is None else chosen))
        task = MatrixTask("matrix", settings, resources, _one_each(names, chosen), layout)
    else:
        listed = entries(operators)
        if not listed or not all(isinstance(operator, Operator) for operator in listed):
            raise ValueError(
                "operators must be a name such as 'Sz' or a list of one or more Operators, "
                f"not {_checks.shown(operators)}"
            )
        if sites is not None:
            raise ValueError("Operators carry their own sites; leave out sites")
        task = MatrixTask("matrix", settings, resources, tuple(listed), None)
    return Plan((task,), lambda results: results[0])


def plan_greens_matrix(
    state: GroundState,
    settings: Settings,
    resources: Resources,
    *,
    mu: float | str = "mid_gap",
    sites: Sequence[int] | None = None,
    spin: str = "up",
) -> Plan[GreensMatrix]:
    settings.check_fit(resources)
    species = checked_species(state._model, spin)
    chosen = _checked_sites(sites, species.creators)
    layout = _layout(state._model.lattice, chosen, len(chosen))
    hopping = species.hopping[np.ix_(chosen, chosen)]
    potential = chemical_potential(state, mu, resources)
    tasks = tuple(
        MatrixTask(title, settings, resources, _one_each(names, chosen), layout)
        for title, names in (("addition", species.creators), ("removal", species.annihilators))
    )
    return Plan(tasks, lambda results: GreensMatrix(results[0], results[1], potential, hopping))


def _checked_sites(sites: object, names: Names) -> list[int]:
    if sites is None:
        return [site for site, name in enumerate(names) if name]
    listed = entries(sites)
    chosen = [_checks.integer("each of sites", site, 0, len(names) - 1) for site in listed]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(
            f"sites must list one or more sites, each once, not {_checks.shown(sites)}"
        )
    if lacking := [site for site in chosen if not names[site]]:
        raise ValueError(f"the sites {lacking} do not have this operator; leave them out")
    return chosen


def _one_each(names: Names, sites: Sequence[int]) -> tuple[Operator, ...]:
    return tuple(from_terms([(1.0, ((str(names[site]), site),))]) for site in sites)


def _layout(lattice: Lattice, sites: list[int], count: int) -> Layout:
    periods = tuple(period or 0 for period in lattice._periods)
    return Layout(np.array(sites), lattice.positions[sites], periods, count**0.5)
