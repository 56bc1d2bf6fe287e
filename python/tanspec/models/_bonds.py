"""Couplings that differ from bond to bond."""

import math
from collections.abc import Mapping
from itertools import cycle
from typing import Any

from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec.lattices._lattice import Bond, Lattice, checked_lattice, one_per_pair

ByBond = ArrayLike | Mapping[Any, ArrayLike]
_Pattern = tuple[tuple[Bond, ...], list[float]]  # values that repeat along the bonds


class Coupling(dict[Bond, float]):
    """The value on each bond, and 0 on any other. `number` is None unless one stood for all."""

    number: float | None = None

    def __missing__(self, bond: Bond) -> float:
        return 0.0


def by_bond(lattice: Lattice, **given: ByBond) -> tuple[Lattice, list[Coupling]]:
    """The lattice, whose cell holds all the patterns if it is infinite, and each coupling on it."""
    lattice, cells = checked_lattice(lattice), 1
    patterns = {name: _patterns(lattice, name, value) for name, value in given.items()}
    if lattice.is_infinite:
        sizes = [(len(bonds), len(values)) for each in patterns.values() for bonds, values in each]
        cells = math.lcm(*(length // math.gcd(length, count) for count, length in sizes))
    enlarged = lattice.enlarged(cells) if cells > 1 else lattice
    shifts, couplings = range(0, len(enlarged), len(lattice)), []
    for name, value in given.items():
        couplings.append(coupling := Coupling())
        for bonds, values in patterns[name]:
            copies = [(i + shift, j + shift) for shift in shifts for i, j in bonds]
            coupling.update(zip(copies, cycle(values)))
        if not isinstance(value, Mapping) and not _checks.entries(value):
            coupling.number = _checks.finite_real(name, value)
    return enlarged, couplings


def _patterns(lattice: Lattice, name: str, value: object) -> list[_Pattern]:
    if not isinstance(value, Mapping):
        values, count = _values(name, value), len(lattice.bonds)
        if count > len(lattice) and len(values) > 1 and len(values) % count:
            raise ValueError(
                f"{name} lists {len(values)} values for {count} bonds, but a pattern repeats only "
                "along a chain; give one value for each of lattice.bonds, or name the kinds of "
                "bond, as in {'x': [1, 0.5], 'y': 1}"
            )
        return [_fitted(lattice, name, lattice.bonds, values)]
    patterns = []
    for kind, entry in value.items():
        label, bonds = f"{name}[{kind!r}]", one_per_pair(lattice.neighbours(kind))
        patterns.append(_fitted(lattice, label, bonds, _values(label, entry)))
    named = [frozenset(bond) for bonds, _ in patterns for bond in bonds]
    if len(covered := set(named)) < len(named):
        raise ValueError(f"two kinds of bond in {name} join the same sites; keep one of them")
    if missing := [bond for bond in lattice.bonds if frozenset(bond) not in covered]:
        raise ValueError(f"{name} has no value for the bond {missing[0]}; give its kind one, or 0")
    return patterns


def _values(name: str, value: object) -> list[float]:
    return [_checks.finite_real(name, each) for each in _checks.entries(value) or [value]]


def _fitted(lattice: Lattice, name: str, bonds: tuple[Bond, ...], values: list[float]) -> _Pattern:
    """A list that nearly fills the bonds is miscounted, and not a pattern."""
    length, count = len(values), len(bonds)
    if lattice.is_infinite or length in (1, count):
        return bonds, values
    is_closed = count >= len(lattice)
    if 2 * length > count + 1 or (is_closed and count % length):
        raise ValueError(
            f"{name} lists {length} values for {count} bonds; give one for each, or a pattern "
            f"that {'fits a whole number of times' if is_closed else 'is at most half as long'}"
        )
    return bonds, values
