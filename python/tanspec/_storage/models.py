"""Lattices and models, as the tables that stand for them in a file."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np

from tanspec._model.model import Model, PieceOfCrystal, definition, redefined
from tanspec._model.sites import charges_of, given_matrices
from tanspec._model.symmetry import parts_of
from tanspec._model.terms import Terms
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.mapper import FORMS, Integers, Numbers, Stored, tagged
from tanspec._spectra.forms import StoredTerms, TermsForm
from tanspec.lattices._cell import (
    MAX_ATOMS,
    SpaceGroup,
    UnitCell,
    classes_of,
    crystal_cell,
    group_of,
)
from tanspec.lattices._lattice import MAX_SITES, Chain, Cylinder, Lattice, Tiled, tile, tiling_of
from tanspec.sites import TJ, Boson, Custom, Electron, Fermion, Site, Spin

_ROUNDING = 1e-12  # of the positions, which differs between machines
_SITES: dict[str, Callable[[int], Site]] = {  # from the number of states
    "spin": lambda states: Spin((states - 1) / 2),
    "boson": lambda states: Boson(states - 1),
    "open_boson": lambda states: Boson(states - 1, grows=True),
    "electron": lambda _: Electron(),
    "tj": lambda _: TJ(),
    "fermion": lambda _: Fermion(),
}

_Length = Annotated[int, Stored(least=1, most=MAX_SITES)]
_CellBonds = Annotated[Integers, Stored("cell_bond column")]  # rows (atom, atom, *offset)


def _cell_bonds(rows: Integers, vectors: Reals) -> list[tuple[int, int, tuple[int, ...]]]:
    if rows.shape[1] != 2 + len(vectors):
        raise ValueError(f"a bond of the cell needs two atoms and {len(vectors)} offsets")
    return [(a, b, tuple(offset)) for a, b, *offset in rows.tolist()]


@dataclass
class _BondClass:
    name: str
    bonds: _CellBonds


@dataclass
class _Crystal:
    space_group: str
    labels: Annotated[tuple[str, ...], Stored("atom")]
    rotations: Annotated[Reals, Stored("operation 3 3")]
    translations: Annotated[Reals, Stored("operation 3")]


@dataclass
class _CellForm:
    vectors: Annotated[Reals, Stored("vector component")]
    positions: Annotated[Reals, Stored("atom coordinate")]
    classes: tuple[_BondClass, ...]
    crystal: _Crystal | None

    @classmethod
    def of(cls, cell: UnitCell) -> Self:
        classes = tuple(
            _BondClass(name, np.array([(a, b, *offset) for a, b, offset in bonds]))
            for name, bonds in classes_of(cell).items()
        )
        crystal = None
        if group := group_of(cell):
            crystal = _Crystal(group.symbol, (*cell.labels,), group.rotations, group.translations)
        return cls(cell.vectors, cell.positions, classes, crystal)

    def build(self) -> UnitCell:
        classes = {each.name: _cell_bonds(each.bonds, self.vectors) for each in self.classes}
        cell = UnitCell(self.vectors, self.positions, classes)
        if (crystal := self.crystal) is None:
            return cell
        rotations = crystal.rotations
        _checks.integer("the number of operations", len(rotations), 1, 48 * MAX_ATOMS)
        is_orthogonal = np.allclose(rotations @ rotations.swapaxes(1, 2), np.eye(3))
        if len(self.vectors) != 3 or not is_orthogonal:
            raise ValueError("a crystal needs a cell of three vectors, and orthogonal rotations")
        group = SpaceGroup(crystal.space_group, rotations, crystal.translations)
        return crystal_cell(cell, list(crystal.labels), group)


@tagged(kind="custom")
@dataclass
class _LatticeForm:
    """Each kind lists its sites for other programs, and is built again from its own fields."""

    positions: Annotated[Reals, Stored("site direction")]
    bonds: Annotated[Integers, Stored("bond 2")]
    period_vectors: Annotated[Reals, Stored("period direction")]
    infinite: bool = field(default=False, kw_only=True)  # then all else describes one cell

    @staticmethod
    def of(lattice: Lattice) -> _LatticeForm:
        bonds = np.array(lattice.bonds, np.int64).reshape(-1, 2)
        listed, infinite = (lattice.positions, bonds, lattice.periods), lattice.is_infinite
        if isinstance(lattice, Chain):
            return _ChainForm(*listed, len(lattice), lattice.periodic, infinite=infinite)
        if isinstance(lattice, Cylinder):
            length = len(lattice) // lattice.width
            return _CylinderForm(*listed, length, lattice.width, infinite=infinite)
        if isinstance(lattice, Tiled):
            tiling = tiling_of(lattice, "saving")
            periodic = tiling.periodic.astype(np.int64)
            cell, atoms = tiling.cell, (*tiling.atoms,)
            return _TiledForm(*listed, cell, tiling.edges, periodic, atoms, infinite=infinite)
        return _LatticeForm(*listed)

    def build(self) -> Lattice:
        bonds, lattice = tuple(map(tuple, self.bonds.tolist())), self._built()
        if lattice.is_infinite:
            lattice = lattice.enlarged(len(self.positions) // len(lattice) or 1)
        margin = _ROUNDING * np.abs(lattice.positions).max()
        if not (
            (lattice.bonds, lattice.positions.shape) == (bonds, self.positions.shape)
            and lattice.is_infinite == self.infinite
            and np.allclose(lattice.positions, self.positions, 0, margin)
        ):
            raise ValueError(f"the positions and bonds are not those of {lattice!r}")
        return lattice

    def _built(self) -> Lattice:
        return Lattice(self.positions, self.bonds.tolist(), self.period_vectors)


@tagged(kind="chain")
@dataclass
class _ChainForm(_LatticeForm):
    length: _Length
    periodic: bool

    def _built(self) -> Lattice:
        return Chain(math.inf if self.infinite else self.length, self.periodic)


@tagged(kind="cylinder")
@dataclass
class _CylinderForm(_LatticeForm):
    length: _Length
    width: _Length

    def _built(self) -> Lattice:
        return Cylinder(math.inf if self.infinite else self.length, self.width)


@tagged(kind="tiled")
@dataclass
class _TiledForm(_LatticeForm):
    cell: Annotated[UnitCell, Stored(form=_CellForm)]
    edges: Annotated[Integers, Stored("edge vector")]
    periodic_edges: Annotated[Integers, Stored("edge")]
    atoms: Annotated[tuple[int, ...], Stored("atom")]

    def _built(self) -> Lattice:
        periodic, edges = (self.periodic_edges > 0).tolist(), self.edges.tolist()
        edges = [math.inf, *edges[1:]] if self.infinite else edges
        return tile(self.cell, edges, periodic, atoms=list(self.atoms))


FORMS[Lattice] = _LatticeForm


@dataclass
class _Charge:
    name: str
    terms: Annotated[Terms, Stored(form=TermsForm, inline=True)]


@dataclass
class _CellHoppings:
    bonds: _CellBonds
    values: Annotated[Numbers, Stored("cell_bond")]


@dataclass
class _SiteMatrices:
    """Of equal custom sites, or the further operators of equal built-in ones."""

    sites: Annotated[tuple[int, ...], Stored("any", least=0)]
    names: Annotated[tuple[str, ...], Stored("name")]
    matrices: Annotated[Numbers, Stored("name state state")]
    charges: Annotated[tuple[str, ...] | None, Stored("any")]
    parity: Annotated[tuple[int, ...] | None, Stored("state")]

    @classmethod
    def of(cls, site: Site, sites: tuple[Site, ...]) -> Self:
        given, places = given_matrices(site), (i for i, each in enumerate(sites) if each == site)
        numbers = (
            (charges_of(site) or None, site.parity) if isinstance(site, Custom) else (None, None)
        )
        return cls(tuple(places), tuple(given), np.array([*given.values()]), *numbers)

    def build(self, kind: str, states: int) -> Site:
        given = dict(zip(self.names, self.matrices, strict=True))
        if kind != "custom":
            return _site(kind, states).with_operators(given)
        if self.matrices.shape[1] != states or not {*(self.charges or ())} <= given.keys():
            raise ValueError(f"a custom site needs matrices of {states} states, its charges too")
        charges = {name: given[name].diagonal().real for name in self.charges or ()}
        return Custom(given, charges=charges, parity=self.parity)


@dataclass
class ModelForm:
    symmetry: str
    name: str | None
    parameters: dict[str, bool | int | float | complex | str] | None
    lattice: Lattice
    site_kinds: Annotated[tuple[str, ...], Stored("site")]
    site_dimensions: Annotated[tuple[int, ...], Stored("site")]
    site_matrices: tuple[_SiteMatrices, ...]
    terms: StoredTerms
    charges: tuple[_Charge, ...]
    cell_hoppings: _CellHoppings | None

    @classmethod
    def of(cls, model: Model) -> Self:
        given, hoppings = definition(model), None
        if isinstance(model, PieceOfCrystal) and model.cell_hoppings:
            bonds = np.array([(a, b, *offset) for a, b, offset in model.cell_hoppings], np.int64)
            hoppings = _CellHoppings(bonds, np.array(list(model.cell_hoppings.values())))
        name, parameters = given.recipe or (None, None)
        return cls(
            symmetry=given.symmetry,
            name=name,
            parameters=None if parameters is None else dict(parameters),
            lattice=model.lattice,
            site_kinds=tuple(map(_kind, model.sites)),
            site_dimensions=tuple(site.dimension for site in model.sites),
            site_matrices=tuple(
                _SiteMatrices.of(site, model.sites)
                for site in dict.fromkeys(model.sites)
                if given_matrices(site)
            ),
            terms=given.terms,
            charges=tuple(_Charge(charge.name, charge.terms) for charge in given.charges),
            cell_hoppings=hoppings,
        )

    def build(self) -> Model:
        arguments = self.lattice, self._sites(), self.symmetry
        if (hoppings := self.cell_hoppings) is None:
            model = Model(*arguments)
        else:
            model = PieceOfCrystal(*arguments)
            bonds = _cell_bonds(hoppings.bonds, tiling_of(self.lattice, "hoppings").cell.vectors)
            values = np.real_if_close(hoppings.values).tolist()
            model.cell_hoppings = dict(zip(bonds, values, strict=True))
        for coefficient, factors in self.terms:
            model.add(coefficient, *factors)
        for charge in self.charges:
            model.conserve(charge.name, parts_of(charge.terms))
        if self.name is None:
            return model
        return redefined(model, recipe=(self.name, self.parameters or {}))

    def _sites(self) -> list[Site]:
        owners = {site: n for n, each in enumerate(self.site_matrices) for site in each.sites}
        pairs = enumerate(zip(self.site_kinds, self.site_dimensions, strict=True))
        listed = [(owners.get(index), pair) for index, pair in pairs]
        sites = {
            (n, pair): _site(*pair) if n is None else self.site_matrices[n].build(*pair)
            for n, pair in set(listed)
        }
        return [sites[key] for key in listed]


def _kind(site: Site) -> str:
    return "open_boson" if isinstance(site, Boson) and site.grows else type(site).__name__.lower()


def _site(kind: str, states: int) -> Site:
    if kind not in _SITES or (site := _SITES[kind](states)).dimension != states:
        raise ValueError(f"there is no site of the kind {kind!r} with {states} states")
    return site
