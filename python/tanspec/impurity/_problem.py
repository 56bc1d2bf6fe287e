"""An Anderson impurity, and the effort that is spent on it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypedDict

import numpy as np

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM, Reals
from tanspec.impurity._resolvent import Resolvent

MESHES = ("mixed", "logarithmic", "linear")
NEGLIGIBLE = 1e-7  # of the largest density of a bath; less than that counts as a gap
MOST_STEPS = 2000
_FEWEST_STEPS = 60
_EDGE = 0.8  # after n steps, the lowest pole lies at about span * (_EDGE / n)^2
_SYMMETRIC = 1e-6  # the root at a band edge magnifies the rounding of a grid
_BOND_DIMS = {1: 20, 2: 64, 3: 96}  # by the number of orbitals
_DISCRETE_BOND_DIM = 128
_WIDEST = 1000.0  # span, in units of the bath's reach
_WITHOUT_SU2 = 1.6  # a multiplet holds several states


@dataclass(frozen=True, eq=False)
class Problem:
    """H = sum_m levels[m] n_m - field Sz + Kanamori(U, J, U_prime) + one bath for each orbital."""

    baths: tuple[Resolvent, ...]
    eps: Reals
    U: float
    J: float = 0.0
    U_prime: float = 0.0
    field: float = 0.0
    electrons: int | None = None  # only with discrete baths

    @property
    def orbitals(self) -> int:
        return len(self.baths)

    @property
    def spins(self) -> tuple[str, ...]:
        """Those that differ."""
        return ("up", "dn") if self.field else ("up",)

    @property
    def is_discrete(self) -> bool:
        return not len(self.baths[0].grid)

    @property
    def interaction(self) -> float:
        return max(abs(self.U), abs(self.J), abs(self.U_prime))

    @property
    def levels(self) -> Reals:
        return np.asarray(self.eps + np.array([bath.constant for bath in self.baths]))

    @property
    def half_filled_shift(self) -> float:
        """The Hartree term of a half-filled impurity."""
        return self.U / 2 + (self.orbitals - 1) * (self.U_prime - self.J / 2)

    @cached_property
    def span(self) -> float:
        """About the highest excitation that Lanczos meets, and the unit of all thresholds."""
        reach = max(_reach(bath) for bath in self.baths)
        coupling = max(bath.weight for bath in self.baths) ** 0.5
        local = self.orbitals * self.interaction + abs(self.field)
        local += float(np.abs(self.levels + self.half_filled_shift).max())
        return 3 * max(reach, coupling) + local or 1.0

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether exchanging particles and holes, and the spins, changes nothing."""
        offset = np.abs(self.levels + self.half_filled_shift).max()
        if self.is_discrete or offset > 1e-10 * self.span:
            return False
        return all(is_even(bath) for bath in self.baths)

    @cached_property
    def equivalents(self) -> list[list[int]]:
        """For each orbital, all that have the same level and bath."""
        keys = [
            (level, b.density.tobytes(), b.frequencies.tobytes(), b.weights.tobytes())
            for level, b in zip(self.levels, self.baths, strict=True)
        ]
        return [[m for m, other in enumerate(keys) if other == key] for key in keys]

    @cached_property
    def gap(self) -> tuple[float, float]:
        """The frequencies around zero between which no bath has weight."""
        ends = np.concatenate([support(bath) for bath in self.baths])
        below, above = ends[ends[:, 0] < 0, 1], ends[ends[:, 1] > 0, 0]
        return min(below.max(initial=-self.span), 0.0), max(above.min(initial=self.span), 0.0)


def is_even(function: Resolvent) -> bool:
    mirrored = function.density_at(-function.grid)
    return bool(np.abs(function.density - mirrored)[1:-1].max() <= _SYMMETRIC * mirrored.max())


def support(bath: Resolvent) -> Reals:
    """The segments [segment, end] of the grid that have weight."""
    filled = bath.density > NEGLIGIBLE * bath.density.max(initial=0)
    first = np.flatnonzero(filled[:-1] | filled[1:])
    return np.column_stack([bath.grid[first], bath.grid[first + 1]])


def _reach(bath: Resolvent) -> float:
    return float(np.abs(np.append(support(bath), bath.frequencies)).max(initial=0))


class Options(TypedDict, total=False):
    """The bath is replaced by discrete levels, on `shifts` (4) interleaved meshes.

    A "logarithmic" `mesh` has levels in the ratio `Lambda` (2.5), down to `lowest_scale`, which by
    default is chosen well below the Kondo temperature. A "linear" one has `levels` (40) evenly
    spaced ones. The default, "mixed", adds `levels` (8) to the logarithmic ones, where the bath
    has weight. `bond_dim` is by default 20, 64 or 96 for one, two or three orbitals, 128 for a
    discrete bath, and 1.6 times that in a field.
    """

    shifts: int
    mesh: str
    Lambda: float
    levels: int
    lowest_scale: float
    bond_dim: int


@dataclass(frozen=True)
class Effort:
    shifts: int
    mesh: str
    Lambda: float
    levels: float
    lowest_scale: float  # zero while it is still to be found
    bond_dim: int
    fewest_steps: int = _FEWEST_STEPS
    charge_scale: float = 0.0  # the lowest scale of the charge's spectrum, if that is higher

    def for_response(self, name: str) -> Effort:
        lowest = max(self.lowest_scale, self.charge_scale if name == "charge" else 0.0)
        return replace(self, lowest_scale=lowest)

    def steps(self, span: float) -> int:
        needed = np.ceil(_EDGE * (span / self.lowest_scale) ** 0.5) if self.lowest_scale else 0
        return int(min(max(needed, self.fewest_steps), MOST_STEPS))

    def cheaper(self) -> Effort:
        """Worse in every respect, so that the difference measures all sources of error."""
        return replace(
            self,
            shifts=max(min(self.shifts, 2), self.shifts // 2),
            Lambda=self.Lambda**1.2,
            levels=self.levels / 1.2,
            lowest_scale=1.5 * self.lowest_scale,
            charge_scale=1.5 * self.charge_scale,
            bond_dim=max(1, round(0.7 * self.bond_dim)),
            fewest_steps=round(0.8 * self.fewest_steps),
        )

    def finer(self, is_discrete: bool) -> Effort:
        """The next try, whose cheaper calculation is about this one."""
        return replace(
            self,
            shifts=self.shifts if is_discrete else 2 * self.shifts,
            Lambda=self.Lambda ** (1 / 1.2),
            levels=1.2 * self.levels,
            bond_dim=round(self.bond_dim / 0.7),
            fewest_steps=2 * self.fewest_steps,
        )


def deepest_scale(span: float) -> float:
    return span * (_EDGE / MOST_STEPS) ** 2


def check_scales(problem: Problem) -> None:
    """The mesh ends at a fixed share of the span, and must still lie well within the bath."""
    reach = max(_reach(bath) for bath in problem.baths)
    if not problem.is_discrete and problem.span > _WIDEST * reach:
        raise ValueError(
            f"U, eps, field or the coupling is hundreds of times the bath's largest frequency, "
            f"{reach:.3g}, so the bath cannot be resolved; check the units. For an infinite U, "
            "100 times is enough"
        )


def checked_effort(problem: Problem, options: Options) -> Effort:
    if unknown := sorted(options.keys() - Options.__annotations__.keys()):
        known = ", ".join(Options.__annotations__)
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}; the options are {known}")
    mesh = _checks.choice("mesh", options.get("mesh", "mixed"), MESHES)
    unused = {"logarithmic": {"levels"}, "linear": {"Lambda", "lowest_scale"}}.get(mesh, set())
    if problem.is_discrete:
        unused = Options.__annotations__.keys() - {"bond_dim"}
    if extra := sorted(unused & options.keys()):
        cause = "a Bath is discrete already" if problem.is_discrete else f"the mesh is {mesh}"
        raise ValueError(f"{cause}; leave out {', '.join(extra)}")
    ratio = _checks.finite_real("Lambda", options.get("Lambda", 2.5))
    if not 1.2 <= ratio <= 10:
        raise ValueError(f"Lambda must lie between 1.2 and 10, not {ratio:g}")
    lowest, deepest = 0.0, deepest_scale(problem.span)
    if "lowest_scale" in options:
        lowest = _checks.positive_real("lowest_scale", options["lowest_scale"])
        if not deepest <= lowest <= problem.span / 30:
            raise ValueError(
                f"lowest_scale must lie between {deepest:.2g} and {problem.span / 30:.2g} for "
                f"this model, not at {lowest:g}"
            )
    size = _DISCRETE_BOND_DIM if problem.is_discrete else _BOND_DIMS[problem.orbitals]
    size = round(size * _WITHOUT_SU2) if problem.field else size
    levels = options.get("levels", 40 if mesh == "linear" else 8)
    return Effort(
        shifts=_checks.integer("shifts", options.get("shifts", 4), 1, 64),
        mesh=mesh,
        Lambda=ratio,
        levels=0 if mesh == "logarithmic" else _checks.integer("levels", levels, 2, 400),
        lowest_scale=lowest,
        bond_dim=_checks.integer("bond_dim", options.get("bond_dim", size), 4, MAX_BOND_DIM),
        fewest_steps=_FEWEST_STEPS * (2 if problem.is_discrete or mesh == "linear" else 1),
    )
