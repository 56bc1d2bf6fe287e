"""The section of a job that asks for neutron spectra."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, PlainValidator, model_validator

from tanspec import neutron
from tanspec._jobs.operators import checked_corners
from tanspec._jobs.requests import CallSection
from tanspec._jobs.sections import Section
from tanspec._jobs.values import Array, Flag, Real, Tensors, Vector, by_atom, whole
from tanspec._model.model import Model
from tanspec._runtime.reporting import NotConverged
from tanspec.lattices._lattice import Lattice
from tanspec.neutron._momenta import MAX_MOMENTA, checked_lengths, from_indices, in_space
from tanspec.neutron._moments import Moments
from tanspec.neutron._scattering import crystal_scan, tensor_scan

_WAYS = ("q", "hkl", "path", "grid", "powder")


class _Range(Section):
    start: Real
    stop: Real
    count: Annotated[int, whole(1, MAX_MOMENTA)]


def _spread(value: object) -> object:
    """{start, stop, count} stands for evenly spaced numbers."""
    if not isinstance(value, dict):
        return value
    given = _Range.model_validate(value)
    return np.linspace(given.start, given.stop, given.count).tolist()


_Axis = Annotated[Vector, BeforeValidator(_spread)]


class _Grid(Section):
    first: Vector
    second: Vector
    x: _Axis
    y: _Axis
    origin: Vector | None = None


class NeutronSection(CallSection):
    q: Array = None
    hkl: list[Vector] | None = None
    path: Annotated[Any, PlainValidator(checked_corners)] = None
    spacing: Real | None = None
    grid: _Grid | None = None
    powder: _Axis | None = None
    g: Tensors = None
    ion: Any = None
    domains: Array = None
    populations: Vector | None = None
    tensor: Flag = False

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if len(self.given(*_WAYS)) != 1:
            raise ValueError(f"give one of {', '.join(_WAYS)}")
        if self.path is None:
            self.refuse(("spacing",), "there is no path")
        if self.tensor:
            self.refuse(("powder", "domains", "populations"), "the tensor is that of one domain")
        if self.powder is not None:
            self.refuse(("domains", "populations"), "a powder holds all orientations")
        if self.keep_basis:
            raise ValueError("a sum of spectra cannot be continued; leave out keep_basis")
        if self.g is None:
            vars(self)["g"] = 1.0 if self.tensor else 2.0
        return self

    @property
    def title(self) -> str:
        return self.label or ("tensor" if self.tensor else "neutron")

    def call(self, model: Model) -> Callable[..., object]:
        """A scan checks the momenta, and needs no state."""
        g, ion = by_atom(self.g), by_atom(self.ion)
        moments, keys = Moments(model, g, ion), dict(self.options, g=g, ion=ion, steps=self.steps)
        if self.powder is not None:
            checked_lengths(model.lattice, self.powder)
            return partial(neutron.powder, q=self.powder, **keys)
        q = self._transfers(model.lattice)
        if self.tensor:
            tensor_scan(moments, q)
            return partial(_maps_of_tensor, q=q, **keys)
        crystal_scan(moments, q, self.domains, self.populations)
        return partial(neutron.cross_section, q=q, **keys, **self.given("domains", "populations"))

    def _transfers(self, lattice: Lattice) -> Any:
        if self.path is not None:
            return neutron.path(lattice, self.path, spacing=self.spacing)
        if self.grid is not None:
            return neutron.grid(lattice, **self.grid.given(*_Grid.model_fields))
        if self.hkl:
            return in_space(np.array([from_indices(lattice, "hkl", point) for point in self.hkl]))
        return self.q


def _maps_of_tensor(state: Any, **keys: Any) -> object:
    """A file holds a tensor as its maps."""
    try:
        return neutron.tensor(state, **keys).maps
    except NotConverged as failure:
        raise NotConverged(str(failure), failure.result.maps) from None
