"""The section of a job that asks for neutron spectra."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, PlainValidator, model_validator

from tanspec import neutron
from tanspec._dynamics.request import Request
from tanspec._dynamics.sums import _Columns, _request
from tanspec._jobs.operators import checked_corners
from tanspec._jobs.requests import RequestSection
from tanspec._jobs.sections import Flag, Real, Section, Vector, whole
from tanspec._jobs.system import Array, Tensors, by_atom
from tanspec._model.model import Model
from tanspec._model.reduced import ReducedModel
from tanspec.lattices._lattice import Lattice
from tanspec.neutron._momenta import MAX_MOMENTA, from_indices, in_space
from tanspec.neutron._moments import Moments
from tanspec.neutron._scattering import _Sample, crystal_scan, powder_scan, tensor_scan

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


class GridSection(Section):
    first: Vector
    second: Vector
    x: _Axis
    y: _Axis
    origin: Vector | None = None


class NeutronSection(RequestSection):
    q: Array = None
    hkl: list[Vector] | None = None
    path: Annotated[Any, PlainValidator(checked_corners)] = None
    spacing: Real | None = None
    grid: GridSection | None = None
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
        if self.g is None:
            vars(self)["g"] = 1.0 if self.tensor else 2.0
        return self

    @property
    def title(self) -> str:
        return self.label or ("tensor" if self.tensor else "neutron")

    def request_under(self, model: Model, reduced: ReducedModel) -> Request[Any]:
        """The symmetry of the state decides which components need runs of their own."""
        moments = Moments(model, by_atom(self.g), by_atom(self.ion))
        scan: Any
        if self.powder is not None:
            scan = powder_scan(moments, self.powder)
        elif self.tensor:
            scan = tensor_scan(moments, self._transfers(model.lattice))
        else:
            q = self._transfers(model.lattice)
            scan = crystal_scan(moments, q, self.domains, self.populations)
        conserved = ["S"] * reduced.group.su2 + ["Sz"] * reduced.group.sz
        sums = map(_Sample(None, moments, conserved)._parts, scan.sums)
        request = _request(_Columns(model, not reduced.is_complex), sums, self.settings())

        def wrap(*found: Any) -> Any:
            result = scan.arranged(request.wrap(*found))
            return list(result.maps) if self.tensor else result

        return replace(request, wrap=wrap)

    def _transfers(self, lattice: Lattice) -> object:
        if self.path is not None:
            return neutron.path(lattice, self.path, spacing=self.spacing)
        if self.grid is not None:
            return neutron.grid(lattice, **self.grid.given(*GridSection.model_fields))
        if self.hkl:
            return in_space(np.array([from_indices(lattice, "hkl", point) for point in self.hkl]))
        return self.q
