"""Custom terms of a job, for a Hamiltonian or an operator."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    PlainValidator,
    PrivateAttr,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from tanspec._jobs.sections import Section
from tanspec._jobs.sites import operator_name
from tanspec._jobs.tables import Columns, Coupling, Decimal, read_couplings
from tanspec._jobs.values import Flag, Number, Numbers, known_name, listed, whole
from tanspec._model.terms import (
    MAX_FACTORS,
    Term,
    checked_terms,
    exchange_terms,
)
from tanspec._runtime import checks as _checks
from tanspec._runtime.text import located
from tanspec.lattices._lattice import MAX_SITES, Lattice, displacement, next_nearest_bonds
from tanspec.lattices._momenta import plane_wave
from tanspec.lattices._placing import on_bonds

MAX_FACTORS_IN_ALL = 5_000_000
EXCHANGE = "S.S"

_Placement = tuple[int, ...]


def _operator_names(value: object, info: ValidationInfo) -> list[str]:
    names = value.split() if isinstance(value, str) else listed(value)
    _checks.integer("the number of operators", len(names), 0, MAX_FACTORS)
    known = [operator_name(name, info, EXCHANGE) for name in names]
    if EXCHANGE in known and len(known) > 1:
        raise ValueError(f"{EXCHANGE} stands alone; write out products with it")
    return known


def _places(value: object) -> str | list[list[int]]:
    if isinstance(value, str):
        return known_name("value", value, ("all", "bonds", "next_nearest"))
    return [
        [_checks.integer("a site", site, -MAX_SITES, MAX_SITES) for site in listed(entry)]
        for entry in listed(value)
    ]


class TermSection(Section):
    """One product of operators, put on many sites."""

    operators: Annotated[list[str], BeforeValidator(_operator_names)]
    coefficient: Number = 1.0
    hc: Flag = False
    sites: Annotated[Any, PlainValidator(_places)] = None
    bonds: Any = None
    values: Numbers | None = None
    table: str | None = None
    column: str | None = None
    columns: Columns | None = None
    decimal: Decimal | None = None
    first_site: Annotated[int, whole(0, 1)] = 0
    _rows: list[Coupling] = PrivateAttr(default_factory=list)

    @property
    def _site_count(self) -> int:
        return 2 if self.operators == [EXCHANGE] else len(self.operators)

    @model_validator(mode="after")
    def _read_table(self, info: ValidationInfo) -> Self:
        if self.bonds is not None:
            self.refuse(("sites", "table"), "the bonds give the sites")
        if self.table is None:
            self.refuse(("column", "columns", "decimal"), "there is no table")
            if self.sites is None and self.bonds is None and self.operators:
                raise ValueError("say where the term acts, with `sites`, `bonds` or `table`")
            return self
        self.refuse(("sites", "values"), "the table holds the sites and the values")
        if self.columns is not None:
            self.refuse(("column",), "the last of columns holds the values")
        assert info.context is not None
        path = located(info.context["folder"], self.table)
        self._rows = read_couplings(path, self._site_count, self.column, self.decimal, self.columns)
        return self

    @model_serializer(mode="wrap")
    def _with_digest(self, dump: Any) -> Any:
        """A table counts by its numbers, not by how it was saved."""
        if self.table is None:
            return dump(self)
        numbers = repr([(sites, complex(value) + 0) for sites, value in self._rows])
        return dump(self) | {"table_sha256": hashlib.sha256(numbers.encode()).hexdigest()}

    def terms(self, lattice: Lattice, k: Sequence[float] | None = None) -> list[Term]:
        """With `k`, each placement gets n^(-1/2) exp(i k.r) at its centre r."""
        couplings, terms = self._couplings(lattice), []
        if len(couplings) * self._site_count > MAX_FACTORS_IN_ALL:
            raise ValueError(f"the term has more than {MAX_FACTORS_IN_ALL} factors in all")
        for sites, value in couplings:
            plain: list[Term] = (
                exchange_terms(1.0, *sites)
                if self.operators == [EXCHANGE]
                else [(1.0, tuple(zip(self.operators, sites, strict=True)))]
            )
            phase = 1.0 if k is None else _wave_at_centre(lattice, k, sites)
            for share, factors in plain:
                pair = checked_terms(share * value * self.coefficient, factors, self.hc)
                terms += [(phase * coefficient, product) for coefficient, product in pair]
        return [term for term in terms if term[0]]

    def _couplings(self, lattice: Lattice) -> list[Coupling]:
        if isinstance(self.sites, str) or self.bonds is not None:
            return self._valued(self._named_placements(lattice))
        rows = self._rows if self.table else self._valued(self._typed_placements())
        first, last = self.first_site, self.first_site + len(lattice) - 1
        for site in () if lattice.is_infinite else (site for sites, _ in rows for site in sites):
            if not first <= site <= last:
                hint = "; set first_site = 1 to count from 1" if site == len(lattice) else ""
                source = f" of {self.table}" if self.table else ""
                raise ValueError(f"site {site}{source} is not among {first} to {last}{hint}")
        return [(_from_cell_0(lattice, sites, first), value) for sites, value in rows]

    def _named_placements(self, lattice: Lattice) -> Sequence[_Placement]:
        if self.sites == "all":
            return [(site,) * self._site_count for site in range(len(lattice))]
        if self._site_count != 2:
            raise ValueError(
                "a term on bonds takes two operators; list the sites of longer products"
            )
        if self.bonds is not None:
            placed = on_bonds(lattice, self.bonds, np.eye(3))
            return [_from_cell_0(lattice, pair) for pair, _ in placed]
        return lattice.bonds if self.sites == "bonds" else next_nearest_bonds(lattice)

    def _typed_placements(self) -> list[_Placement]:
        placements = [tuple(entry) for entry in ([[]] if self.sites is None else self.sites)]
        if len(placements) == self._site_count and all(len(entry) == 1 for entry in placements):
            placements = placements if self._site_count == 1 else [sum(placements, ())]
        if any(len(entry) != self._site_count for entry in placements):
            raise ValueError(
                f"each entry of sites must list {self._site_count} site(s), one for each operator"
            )
        return placements

    def _valued(self, placements: Sequence[_Placement]) -> list[Coupling]:
        values = [1.0] * len(placements) if self.values is None else self.values
        if len(values) != len(placements):
            raise ValueError(
                f"the term acts in {len(placements)} places, but has {len(values)} values"
            )
        return list(zip(placements, values, strict=True))


def check_size(lattice: Lattice, sections: Sequence[TermSection]) -> None:
    """Counting is much faster than making the terms, which also names any other mistake."""
    count = 0
    for section in sections:
        with suppress(ValueError):
            count += len(section._couplings(lattice)) * section._site_count
        if count > MAX_FACTORS_IN_ALL:
            raise ValueError(f"the terms have more than {MAX_FACTORS_IN_ALL} factors in all")


def _from_cell_0(lattice: Lattice, sites: _Placement, first: int = 0) -> _Placement:
    """Counted from 0. On an infinite lattice it stands for all its translates."""
    cell = (min(sites, default=first) - first) // len(lattice)
    return tuple(site - first - cell * len(lattice) for site in sites)


def _wave_at_centre(lattice: Lattice, k: Sequence[float], sites: _Placement) -> complex:
    if not sites:
        raise ValueError("a constant has no position, so it cannot be given a momentum")
    steps = [displacement(lattice, sites[0], site) for site in dict.fromkeys(sites)]
    centre = lattice.position(sites[0]) + np.mean(steps, axis=0)
    return complex(plane_wave(lattice, k, centre))
