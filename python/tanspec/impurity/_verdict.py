"""Whether the solution of an impurity can be trusted, and what a user is told if not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from tanspec._runtime.checks import Complexes
from tanspec._runtime.reporting import NotConverged, warn
from tanspec.impurity._average import TRUSTED, Average
from tanspec.impurity._depth import MARGIN, screening
from tanspec.impurity._problem import Options, deepest_scale
from tanspec.impurity._resolvent import cell_sizes, weight_between
from tanspec.impurity._solution import Channel, Solution, dyson

# The estimates are those of the cheaper calculation, so they are on the high side.
_CURVE, _OCCUPATION, _SCALE = 0.08, 0.02, 0.15
_HIDDEN_WEIGHT = 0.05  # of the spectral function, which may lie between the points of the grid
_FAINT_COUPLING = 1e-4  # a Kondo coupling this small screens nothing

_Result = TypeVar("_Result", bound=Solution)


@dataclass(frozen=True)
class Doubt:
    """Of the `effort`, of the `depth` of the mesh, of a `loop`, or only of the user's `grid`."""

    kind: Literal["effort", "depth", "loop", "grid"]
    message: str

    def is_failure(self, options: Options) -> bool:
        """Whoever names a setting gets that very run, with a warning."""
        if self.kind == "depth":
            return "lowest_scale" not in options and options.get("mesh") != "linear"
        return self.kind == "loop" or (self.kind == "effort" and not options)


def needs_effort(doubts: Sequence[Doubt], options: Options) -> bool:
    """Whether more effort may help. It cannot make up for a mesh that is too shallow."""
    return {doubt.kind for doubt in doubts if doubt.is_failure(options)} == {"effort"}


def delivered(solution: _Result, doubts: Sequence[Doubt], options: Options) -> _Result:
    solution = replace(solution, warnings=(*solution.warnings, *(d.message for d in doubts)))
    if failures := [doubt.message for doubt in doubts if doubt.is_failure(options)]:
        raise NotConverged("; and ".join(failures), solution)
    for doubt in doubts:
        warn(doubt.message)
    return solution


def judge(
    solution: Solution, best: Average, rough: Average, z: Complexes, bath: Complexes
) -> Iterator[Doubt]:
    problem, lowest = best.problem, best.effort.lowest_scale
    if problem.electrons is None and best.misplaced > max(
        3 * TRUSTED * lowest, 1e-6 * problem.span
    ):
        yield Doubt(
            "effort",
            f"the state is not the lowest: another number of electrons gains {best.misplaced:.2g}; "
            "raise bond_dim",
        )
    if not problem.is_discrete:
        yield from (Doubt("depth", message) for message in _depth(best))
    pairs = [
        (channel, other, values)
        for row, others in zip(best.channels, rough.channels, strict=True)
        for channel, other, values in zip(row, others, bath.T, strict=True)
    ]
    if doubts := list(_doubts(solution, best, [_curve_error(best, *p[:2], z) for p in pairs])):
        mend = f"bond_dim above {best.effort.bond_dim}"
        if not problem.is_discrete:
            mend += f" and shifts above {best.effort.shifts}, or lower Lambda"
        sizes = " and ".join(doubts)
        yield Doubt("effort", f"the estimated error is {sizes}; see errors, and raise {mend}")
    if not problem.is_discrete:
        hidden = [_hidden_weight(channel, z, values) for channel, _, values in pairs]
        yield from (Doubt("grid", message) for message in _sharpness(max(hidden, key=abs)))


def _depth(best: Average) -> Iterator[str]:
    problem, lowest = best.problem, best.effort.lowest_scale
    deepest = deepest_scale(problem.span)
    if (
        best.scale > MARGIN / 4 * lowest
        or screening(problem, lowest / 100, lowest) < _FAINT_COUPLING
    ):
        return
    is_metal = screening(problem, lowest * 1e-9, lowest * 1e-8) > _FAINT_COUPLING
    if not best.scale and not is_metal and screening(problem, lowest * 1e-9, lowest) < 0.1:
        return  # a pseudogap, in which the moment stays free
    if best.effort.mesh == "linear":
        mend = "use the default mesh"
    elif lowest > 2 * deepest:
        mend = f"lowest_scale can go down to {1.05 * deepest:.2g}, at a higher cost"
    else:
        mend = "lower scales are out of reach; name a lowest_scale to get the higher frequencies"
    state = (
        f"the impurity has an energy scale of about {best.scale:.1g}, which is not resolved"
        if best.scale
        else "the impurity's moment is still free, but the bath may screen it further down"
    )
    yield (
        f"{state}: results for |omega| below {10 * lowest:.1g}, the quasiparticle weight and the "
        f"Kondo temperature are not those of zero temperature; {mend}"
    )


def _doubts(solution: Solution, best: Average, curves: list[float]) -> Iterator[str]:
    errors = solution.errors
    if max(curves) > _CURVE:
        yield f"{max(curves):.0%} of the spectral function"
    if np.max(errors.occupation) > _OCCUPATION:
        yield f"{np.max(errors.occupation):.2g} of the occupation"
    # In a gap or a pseudogap, Z and T_K describe no peak, and may vanish as a power.
    is_metal = any(b.density_at(0.0) > 1e-3 * b.density.max(initial=0) for b in best.problem.baths)
    for name, words in (
        ("quasiparticle_weight", "the quasiparticle weight"),
        ("kondo_temperature", "the Kondo temperature"),
    ):
        value, error = (np.atleast_1d(getattr(each, name)) for each in (solution, errors))
        known = (value > 0) & np.isfinite(value) & (is_metal or best.problem.is_discrete)
        if (share := (error[known] / value[known]).max(initial=0)) > _SCALE:
            yield f"{share:.0%} of {words}"


def _curve_error(best: Average, channel: Channel, other: Channel, z: Complexes) -> float:
    """The weight that moves between the two calculations, or the change at the Fermi level.

    A slight broadening keeps a bound state that moves by a hair from counting in full.
    """
    span, lowest = best.problem.span, best.effort.lowest_scale or z.imag[0]
    x = lowest * np.sinh(np.linspace(-1, 1, 301) * np.arcsinh(span / lowest))
    points = x + 1j * (z.imag[0] + 0.05 * np.abs(x))
    first, second = (-each.green(points).imag / np.pi for each in (channel, other))
    moved = cell_sizes(x) @ np.abs(first - second)
    is_metal = channel.hybridization.density_at(0.0) > 0
    return float(max(moved, is_metal * abs(first - second)[len(x) // 2] / first.max()))


def _hidden_weight(channel: Channel, z: Complexes, bath: Complexes) -> float:
    omega = z.real
    shown = -dyson(z - channel.level, bath, channel.self_energy(z)).imag / np.pi
    return float(weight_between(channel.green, omega[0], omega[-1]) - cell_sizes(omega) @ shown)


def _sharpness(hidden: float) -> Iterator[str]:
    if abs(hidden) > _HIDDEN_WEIGHT:
        effect = f"misses {hidden:.0%} of the weight" if hidden > 0 else "gives too much weight"
        yield (
            "the spectral function has a peak or a bound state that is sharper than the grid. Its "
            f"values at the grid's points hold, but a sum over them {effect}; use a finer grid "
            "there, or green_at(omega + 1j * width)"
        )
