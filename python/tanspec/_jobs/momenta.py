"""The keys of a job that name momenta."""

import re
from contextlib import suppress
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from tanspec._jobs.expressions import real_number
from tanspec._jobs.sections import Real, Section, listed
from tanspec._jobs.text import known_name
from tanspec.lattices._lattice import Lattice
from tanspec.lattices._path import MomentumPath, checked_path, momentum_path

MAX_MOMENTA = 2000
_POINTS = ("Gamma", "X", "Y", "Z", "M", "K", "R", "A", "L", "H", "Pi")


def _momentum(value: object) -> float | list[float]:
    if isinstance(value, str) and (match := re.fullmatch(r"\s*\((.*,.*)\)\s*", value[:500])):
        value = match[1].split(",")
    return [real_number(x) for x in value] if isinstance(value, list) else real_number(value)


def _corner(value: object) -> str | float | list[float]:
    """In a path, "Pi" in any letter case is the corner, which on a chain is the number too."""
    if not isinstance(value, str):
        return _momentum(value)
    with suppress(ValueError):
        return known_name("point", {"Γ": "Gamma", "Π": "Pi"}.get(value, value), _POINTS)
    return (
        known_name("point", value, _POINTS)
        if value.isalpha() and value != "π"
        else _momentum(value)
    )


def checked_corners(values: object) -> list[str | float | list[float]]:
    return [_corner(value) for value in _limited(values)]


def _limited(values: object) -> list[Any]:
    _check_count(len(listed(values)))
    return listed(values)


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_MOMENTA:
        raise ValueError(f"a section takes from 1 to {MAX_MOMENTA} momenta, not {count}")


class MomentumKeys(Section):
    k: Annotated[Any, PlainValidator(lambda v: [_momentum(k) for k in _limited(v)])] = None
    path: Annotated[Any, PlainValidator(checked_corners)] = None
    spacing: Real | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.path is None:
            self.refuse(("spacing",), "there is no path")
        else:
            self.refuse(("k",), "the path gives the momenta")
        return self

    def sampled(self, path: MomentumPath, count: int) -> Self:
        """The same section with only `count` of its momenta, spread evenly."""
        chosen = np.linspace(0, len(path) - 1, count).round().astype(int)
        return self.model_copy(update={"k": path.momenta[chosen].tolist(), "path": None})

    def momenta(self, lattice: Lattice) -> MomentumPath | None:
        if self.path is not None:
            path = momentum_path(lattice, self.path, spacing=self.spacing)
            _check_count(len(path))
            return path
        if self.k is None:
            return None
        # In two dimensions, [kx, ky] is one momentum.
        is_flat = not any(isinstance(k, list) for k in self.k)
        return checked_path(
            lattice, [self.k] if is_flat and lattice.positions.shape[1] > 1 else self.k
        )
