"""`solve`: two calculations of different effort, of which the cheaper one gives the errors."""

from __future__ import annotations

import inspect
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.pools import Workers
from tanspec._runtime.reporting import logger
from tanspec._runtime.resources import Resources, checked_resources
from tanspec.impurity._average import TRUSTED, Average
from tanspec.impurity._baths import Bath, checked_bath, checked_grid
from tanspec.impurity._depth import with_depth
from tanspec.impurity._discrete import RESPONSES
from tanspec.impurity._mesh import shifts_of
from tanspec.impurity._problem import Effort, Options, Problem, check_scales, checked_effort
from tanspec.impurity._shifts import ShiftRunner, shift_runner
from tanspec.impurity._solution import Indices, Quantities, Solution, dyson
from tanspec.impurity._verdict import Doubt, delivered, judge, needs_effort

_CURVES = ("green", "self_energy", "spin_susceptibility", "charge_susceptibility")
_LORENTZIAN = 0.01  # of the range of omega, for a discrete bath
_NEIGHBOURS = 0.15  # in ln|w|: two curves cross somewhere, but their error does not vanish there


@dataclass(frozen=True, eq=False)
class View:
    """Where and in which shape the user wants the result."""

    omega: Reals
    indices: Indices
    hybridization: Complexes | None = None  # [frequency, orbital], if it was given on omega
    broadening: float = 0.0


@dataclass(frozen=True, eq=False)
class Order:
    """A checked call of `solve`."""

    problem: Problem
    effort: Effort
    view: View
    options: Options
    misfit: float  # the relative error of the bath that the grid leaves

    def run(self, workers: Workers, resources: Resources) -> Solution:
        with shift_runner(workers, resources, 2 * self.effort.shifts) as runner:
            effort = with_depth(self.problem, self.effort, runner)
            solution, doubts = solution_of(*compared(self.problem, effort, runner), self.view)
            if needs_effort(doubts, self.options):
                effort = effort.finer(self.problem.is_discrete)
                logger.info("impurity: once more, with bond_dim %d", effort.bond_dim)
                solution, doubts = solution_of(*compared(self.problem, effort, runner), self.view)
        # A resonance that moves by this share of its width gains or loses so many electrons.
        moved = 2 / np.pi * self.misfit * np.sin(np.pi * solution.occupation / 2) ** 2
        errors = replace(solution.errors, occupation=solution.errors.occupation + moved)
        return delivered(replace(solution, errors=errors), doubts, self.options)


def solve(
    omega: ArrayLike,
    hybridization: ArrayLike | Bath | list[Bath],
    U: float,
    eps: ArrayLike,
    *,
    field: float | None = None,
    J: float = 0.0,
    U_prime: float | None = None,
    electrons: int | None = None,
    broadening: float | None = None,
    resources: Resources | None = None,
    executor: Executor | None = None,
    **options: Unpack[Options],
) -> Solution:
    """The Anderson impurity H = eps n + U n_up n_dn - field Sz + bath, at zero temperature.

    All energies share one unit of your choice, and are measured from the Fermi level. The Green's
    function is G = 1 / (omega - eps - Delta - Sigma). If the default effort cannot give a sound
    result, `NotConverged` is raised, and holds the best one.

    - `omega`: The real, ascending frequencies of the hybridisation and of the results. They need
      not be evenly spaced.
    - `hybridization`: The retarded Delta on `omega`, with Im Delta <= 0. For two or three orbitals
      it is [omega, orbital] or a diagonal [omega, orbital, orbital]. A `Bath`, or a list of one for
      each orbital, is solved as it is.
    - `U`: The repulsion within an orbital. It may be negative.
    - `eps`: The level of the impurity, or one for each orbital. -U / 2 half fills a single orbital
      in a symmetric bath.
    - `field`: The Zeeman splitting on the impurity. G, Sigma and Z get a first axis for the spin.
    - `J`: Hund's coupling between orbitals, as in `models.add_kanamori`.
    - `U_prime`: The repulsion between orbitals, by default U - 2 J.
    - `electrons`: With a `Bath`, the total number; by default that of the lowest energy.
    - `broadening`: With a `Bath`, the results are those at omega + i `broadening`. By default it is
      1% of the range of `omega`.
    - `resources`: With a `checkpoint` folder, finished shifts are kept.
    - `executor`: An executor or a Dask client, which gets one shift at a time.
    - `options`: The effort, as described below.

    >>> bath = ts.impurity.Bath(energies=[0.0], couplings=[0.5])
    >>> solution = ts.impurity.solve(np.linspace(-2, 2, 41), bath, U=3.0, eps=-1.5)
    >>> round(solution.energy, 6)  # -U / 4 - sqrt(U^2 / 16 + 4 V^2)
    -2.0
    """
    given = (omega, hybridization, U, eps, field, J, U_prime, electrons, broadening)
    order = checked_order(*given, options=options)
    return order.run(Workers(executor=executor), checked_resources(resources))


solve.__doc__ = f"{inspect.getdoc(solve)}\n\n{inspect.getdoc(Options)}"


def checked_order(
    omega: object,
    hybridization: object,
    U: object,
    eps: object,
    field: object = None,
    J: object = 0.0,
    U_prime: object = None,
    electrons: object = None,
    broadening: object = None,
    *,
    options: Options,
) -> Order:
    grid = checked_grid(omega)
    bath = checked_bath(grid, hybridization)
    count, levels = len(bath.functions), _checks.real_vector("eps", eps)
    if len(levels) not in (1, count):
        raise ValueError(f"eps has {len(levels)} entries; give one, or one for each of {count}")
    repulsion, hund = _checks.finite_real("U", U), _checks.finite_real("J", J)
    if count == 1 and (hund or U_prime is not None):
        raise ValueError("J and U_prime act between orbitals, but there is one; leave them out")
    between = repulsion - 2 * hund if U_prime is None else _checks.finite_real("U_prime", U_prime)
    width, number = 0.0, None
    if bath.values is None:
        width = _LORENTZIAN * (np.ptp(grid) or 1.0)
        width = width if broadening is None else _checks.positive_real("broadening", broadening)
        if electrons is not None:
            sites = count + sum(len(function.weights) for function in bath.functions)
            number = _checks.integer("electrons", electrons, 0, 2 * sites)
    elif electrons is not None or broadening is not None:
        raise ValueError(
            "electrons and broadening belong to a discrete Bath; leave them out. The result's "
            "green_at(omega + 1j * width) gives a broadened G"
        )
    problem = Problem(
        baths=bath.functions,
        eps=np.broadcast_to(levels, count).copy(),
        U=repulsion,
        J=hund,
        U_prime=between if count > 1 else 0.0,
        field=0.0 if field is None else _checks.finite_real("field", field),
        electrons=number,
    )
    check_scales(problem)
    effort = checked_effort(problem, options)
    indices = Indices(field is not None, bath.orbital_axes)
    view = View(grid, indices, bath.values, float(width))
    return Order(
        problem, replace(effort, shifts=1) if width else effort, view, options, bath.misfit
    )


def compared(problem: Problem, effort: Effort, runner: ShiftRunner) -> tuple[Average, Average]:
    """The calculation itself, and a cheaper one."""
    efforts = effort, effort.cheaper()
    orders = [(each, z, tuple(RESPONSES)) for each in efforts for z in shifts_of(each).tolist()]
    records, count = runner.solve(problem, orders), effort.shifts
    return Average(problem, effort, records[:count]), Average(problem, efforts[1], records[count:])


def solution_of(
    best: Average, rough: Average, view: View, magnified: float = 1.0
) -> tuple[Solution, list[Doubt]]:
    """Errors are `magnified` where the bath itself follows from the result."""
    z = np.asarray(view.omega + 1j * view.broadening)
    bath = view.hybridization
    if bath is None:
        bath = np.column_stack([function(z) for function in best.problem.baths])
    values, others = (_measured(each, z, bath, view.indices) for each in (best, rough))
    errors = {name: _distance(values[name], others[name]) for name in values}
    # The measured occupation belongs to the discrete bath, and the integral of G to the given one.
    measured = view.indices.by_orbital(best.mean("occupations"))
    if not best.problem.is_discrete:
        errors["occupation"] = errors["occupation"] + abs(measured - values["occupation"])
        for name in _CURVES:
            axis = int(view.indices.has_spin and "susceptibility" not in name)
            errors[name] = _envelope(view.omega, errors[name], axis, best.effort.lowest_scale)
    if magnified > 1:  # what grows is the width of the central peak, or that of the gap
        width = 3 * max(best.scale, best.problem.gap[1], TRUSTED * best.effort.lowest_scale)
        low = 1 + (magnified - 1) / (1 + (view.omega / width) ** 2)
        errors = {n: (low if n in _CURVES else magnified) * value for n, value in errors.items()}
    channels = best.channels * (2 // len(best.channels) if view.indices.has_spin else 1)
    solution = Solution(
        **values,
        omega=view.omega,
        hybridization=replace(view.indices, has_spin=False).curves(bath[None]),
        lowest_scale=best.effort.lowest_scale,
        errors=Quantities(**errors),
        warnings=(),
        _channels=channels,
        _indices=view.indices,
    )
    return solution, list(judge(solution, best, rough, z, bath))


def _measured(average: Average, z: Complexes, bath: Complexes, indices: Indices) -> dict[str, Any]:
    copies = 2 // len(average.channels) if indices.has_spin else 1  # for a field of zero
    channels = average.channels * copies
    sigma = np.array([[c.self_energy(z) for c in row] for row in channels]).swapaxes(1, 2)
    levels = np.array([[c.level for c in row] for row in channels])
    spin, is_discrete = average.static("spin"), average.problem.is_discrete
    return {
        "green": indices.curves(dyson(z[:, None] - levels[:, None], bath, sigma)),
        "self_energy": indices.curves(sigma),
        "spin_susceptibility": average.susceptibility("spin", z),
        "charge_susceptibility": average.susceptibility("charge", z),
        "occupation": indices.by_orbital(
            average.mean("occupations") if is_discrete else 2 * average.fillings.mean(axis=0)
        ),
        "double_occupancy": indices.by_orbital(average.mean("double_occupancies")),
        "magnetization": average.mean("magnetization"),
        "quasiparticle_weight": indices.numbers(
            np.tile(average.quasiparticle_weights, (copies, 1))
        ),
        "static_spin_susceptibility": spin,
        "static_charge_susceptibility": average.static("charge"),
        "kondo_temperature": 1 / (4 * spin) if spin else np.inf,
        "energy": average.mean("energy") if is_discrete else np.nan,
    }


def _distance(first: Any, second: Any) -> Any:
    """Two infinite susceptibilities agree."""
    if np.ndim(first):
        return np.abs(first - second)
    return 0.0 if first == second else float(abs(first - second))


def _envelope(omega: Reals, errors: Reals, axis: int, lowest: float) -> Reals:
    """The largest error among the frequencies that are about as far from zero."""
    cells = np.round(np.arcsinh(omega / lowest) / (_NEIGHBOURS / 2)).astype(int)
    cells, moved = cells - cells[0], np.moveaxis(errors, axis, 0)
    largest = np.zeros((cells[-1] + 1, *moved.shape[1:]))
    np.maximum.at(largest, cells, moved)
    spread: Reals = scipy.ndimage.maximum_filter1d(largest, 5, axis=0)[cells]
    return np.moveaxis(spread, 0, axis)
