"""An infinite model as the core takes it: the cells after which its state repeats."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._model import purified
from tanspec._model.hamiltonian import Hamiltonian, analyse
from tanspec._model.model import Model
from tanspec._model.mpo import Mpo, repeating
from tanspec._model.reduced import OperatorPart, irreducible_parts
from tanspec._model.sectors import plain_number
from tanspec._model.sites import Site, numbers_of
from tanspec._model.symmetry import Sector, Symmetry, abelian_symmetry, boson_key, labels_of
from tanspec._model.terms import Term, moved
from tanspec._model.wigner import coupled_spins
from tanspec._runtime import checks as _checks
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.native import core
from tanspec._states.engine import Labels, labelled, mpo_tables, pack, packed, unpacked

LONGEST = 200  # sites; the work grows in proportion, and VUMPS converges ever more slowly
# In units of one basis: environments, the steps of a product, and the vectors of GMRES.
_BASES_PER_CHANNEL, _BASES_BESIDE = 6, 40
_FLAGS = "fermions", "sz", "bosons", "su2", "flips"
_FIRST_SECTORS = 8  # on a bond; enough to reach any charges at the end of a period


class Part(NamedTuple):
    """An irreducible part of an operator, on a window of whole periods."""

    sector: Labels
    component: tuple[int, ...]  # 2m, and the charges that only H conserves
    mpo: core.Mpo
    has_string: bool


class Period:
    """So many `cells` of the model, which hold the `charges` between them.

    The labels of the last site are lowered by these, so that those of the bonds repeat. The core
    sees (H - constant) / scale.
    """

    def __init__(self, model: Model, hamiltonian: Hamiltonian, cells: int, charges: Sector) -> None:
        self.model, self.hamiltonian, self.cells, self.charges = model, hamiltonian, cells, charges
        self.group, self.scale = hamiltonian.symmetry, hamiltonian.scale
        self.chain = tuple(model.sites) * cells
        self.numeric = core.complex_ if hamiltonian.is_complex else core.real
        self.dtype = np.dtype(complex if hamiltonian.is_complex else float)
        self.multiplets = [np.array(each) for each in labels_of(self.chain, self.group).multiplets]
        lowered = [*self.multiplets[:-1], self.multiplets[-1] - charges]
        self.sites = [labelled(each, self.group) for each in lowered]

    def __len__(self) -> int:
        return len(self.chain)

    def labels(self, sector: ArrayLike) -> Labels:
        return tuple(labelled(sector, self.group)[0].tolist())

    def energy_per_site(self, scaled: float) -> float:
        return scaled * self.scale + self.hamiltonian.constant / len(self.model.sites)

    def bytes_for(self, bases: core._UniformBases) -> float:
        """For VUMPS or for the products at one momentum."""
        entries = sum(map(len, (*bases.left.tensors(), *bases.right.tensors()))) / 2
        width = max(map(len, self._cell.channels))
        return 16 * entries * (_BASES_PER_CHANNEL * width + _BASES_BESIDE)

    @cached_property
    def _cell(self) -> Mpo:
        return self.hamiltonian.mpo()

    @cached_property
    def mpo(self) -> core.CellMpo:
        cell, count = self._cell, self.cells
        whole = Mpo(
            cell.channels[:-1] * count + cell.channels[:1],
            np.zeros(len(self) + 1, np.int64),
            np.ones(len(self) + 1, np.int64),
            cell.indices * count,
            cell.values * count,
        )
        return self.summed(whole, 1 / self.scale)

    def counter(self, values: Callable[[Site], ArrayLike]) -> core.CellMpo:
        """The sum over all sites of an operator with these values on their multiplets."""
        empty = purified.zero_hamiltonian(self.multiplets)
        terms = [self._diagonal(place, values(site)) for place, site in enumerate(self.chain)]
        return self.summed(purified.with_site_terms(empty, self.multiplets, terms))

    def summed(self, mpo: Mpo, factor: float = 1.0) -> core.CellMpo:
        """Over all periods, of an MPO that either ends with one or repeats already."""
        if mpo.start[-1] < 0:
            mpo = repeating(mpo, [each.tolist() for each in self.multiplets])
        return core.CellMpo(self.sites, *mpo_tables(mpo, self.group, factor))

    def _diagonal(self, place: int, values: ArrayLike) -> NDArray[Any]:
        return np.broadcast_to(values, len(self.multiplets[place]))

    def first_bonds(self, has_half_spin: bool) -> list[NDArray[np.int64]]:
        """One multiplet in each of the few sectors that spread the charges most evenly.

        With `has_half_spin`, a spin 1/2 more crosses each bond, as in the Haldane phase. Spins are
        as low as can be, for VUMPS never gets rid of an idle one. The list is empty if the sites
        cannot hold the charges.
        """
        highest = max(int(site[:, 3].max()) for site in self.multiplets) + 1
        tried = (
            self._bonds_within(has_half_spin, spin) for spin in range(has_half_spin, highest + 1)
        )
        return next(filter(None, tried), [])

    def _bonds_within(self, has_half_spin: bool, largest: int) -> list[NDArray[np.int64]]:
        bonds = [
            {
                (0, 0, 0, spin)
                for spin in range(has_half_spin, largest + 1, 2)
                if self.group.su2 or not spin
            }
        ]
        sites: list[list[Sector]] = [list(map(tuple, site.tolist())) for site in self.multiplets]

        def after(sector: Sector, site: list[Sector]) -> set[Sector]:
            spins = ((local, spin) for local in site for spin in coupled_spins(sector[3], local[3]))
            return {
                self.group.combine(sector, local, spin) for local, spin in spins if spin <= largest
            }

        for done, site in enumerate(sites, 1):
            even = np.multiply(self.charges, done / len(self))
            reached = sorted(set().union(*(after(sector, site) for sector in bonds[-1])))
            nearest = np.argsort(
                np.linalg.norm(np.reshape(reached, (-1, 4)) - even, axis=1), kind="stable"
            )
            bonds.append({reached[index] for index in nearest[:_FIRST_SECTORS]})
        bonds[-1] &= {(*self.charges[:3], spin) for *_, spin in bonds[0]}
        for place in reversed(range(len(self))):
            bonds[place] = {
                each for each in bonds[place] if after(each, sites[place]) & bonds[place + 1]
            }
        tables = (np.unique(labelled(list(bond), self.group), axis=0) for bond in bonds[:-1])
        return [np.insert(table, 5, 1, axis=1) for table in tables] if bonds[0] else []

    def parts(self, terms: Sequence[Term], only_scalar: bool = False) -> list[Part]:
        """Of a local operator. Site 0 is the first of a period."""
        periods = (
            max((site for _, factors in terms for _, site in factors), default=0) // len(self) + 1
        )
        return [
            Part(
                self.labels(self._kept(part.sector)),
                (part.twice_m, *(part.sector - self._kept(part.sector)).tolist()),
                core.Mpo(
                    self.sites * periods,
                    *mpo_tables(
                        replace(part.mpo, channels=tuple(map(self._kept, part.mpo.channels))),
                        self.group,
                        part.factor,
                    ),
                ),
                part.sector[0] % 2 == 1 and not self.group.flips,
            )
            for whole in irreducible_parts(
                self.chain * periods, terms, self._conserved, True, only_scalar
            )
            for part in self._acting(whole)
        ]

    def _acting(self, part: OperatorPart) -> list[OperatorPart]:
        return [part]

    def _kept(self, sectors: ArrayLike) -> NDArray[np.int64]:
        """Without the charges that the state has dropped."""
        kept = np.multiply(sectors, [1, self.group.sz, self.group.bosons, 1])
        kept[..., 0] = kept[..., 0] if self.group.fermions else kept[..., 0] % 2
        return np.asarray(kept)

    @cached_property
    def _conserved(self) -> Symmetry:
        """With the densities whose symmetry the state has dropped.

        A truncated state breaks such a symmetry, which no chain can. So operators are split by its
        charges, which averages over the phase that the state has picked.
        """
        names, group = self.model.conserved, self.group
        if group.flips:
            return group
        return replace(
            group,
            fermions=abelian_symmetry(self.chain).fermions and "N" in names,
            sz=group.sz or ("Sz" in names and "S" not in names),
            bosons=abelian_symmetry(self.chain).bosons and boson_key(self.chain) in names,
        )

    def wave(self, terms: Sequence[Term], phase: float, only_scalar: bool = False) -> list[Part]:
        """The same for the normalised sum of its translates within a period."""
        size, norm = len(self.model.sites), self.cells**-0.5
        return self.parts(
            [
                moved((norm * cmath.exp(1j * phase * cell) * value, factors), cell * size)
                for cell in range(self.cells)
                for value, factors in terms
            ],
            only_scalar,
        )

    def phase_of(self, parts: Sequence[Part], phase: float) -> float:
        """From one period to the next. A string gains a sign over an odd number of fermions."""
        signs = {part.has_string * self.charges[0] % 2 for part in parts} or {0}
        if len(signs) > 1:
            raise ValueError(
                "the operator mixes even and odd numbers of fermions; take them one at a time"
            )
        return math.remainder(self.cells * phase + math.pi * signs.pop(), math.tau)

    def unpack(self, record: Record, as_complex: bool = False) -> core._UniformBases:
        """The inverse of `pack_uniform`. The core checks every shape."""
        numeric, dtype = (
            (core.complex_, np.dtype(complex)) if as_complex else (self.numeric, self.dtype)
        )
        chains = (unpacked(record[name], dtype) for name in ("left", "right", "centres"))
        return numeric.UniformBases(self.sites, *chains)

    @cached_property
    def coupling(self) -> float:
        """The size of the strongest one between sites, in the core's units."""
        pairs = zip(self._cell.indices, self._cell.values, strict=True)
        ending = [np.abs(values[(rows[:, 3] == 1) & (rows[:, 0] > 1)]) for rows, values in pairs]
        return float(np.concatenate(ending).max(initial=0.0) / self.scale) or 1.0

    @property
    def densities(self) -> dict[str, float]:
        """Its quantum numbers, for each site that can hold them."""
        found = {
            key: plain_number(self.charges[slot] / self.cells / count)
            for key, (slot, count) in countable(self.model.sites, self.group).items()
        }
        return found | {"S": 0} if self.group.su2 else found

    @property
    def numbers(self) -> list[int]:
        """All that `period_of` needs beside the model."""
        return [self.cells, *self.charges, *(int(getattr(self.group, name)) for name in _FLAGS)]

    def __reduce__(self) -> tuple[Any, ...]:
        return period_of, (self.model, self.numbers)


def period_of(model: Model, numbers: Sequence[int]) -> Period:
    if len(numbers) != 5 + len(_FLAGS):
        raise ValueError(f"the period of a state has {5 + len(_FLAGS)} numbers")
    cells, fermions, twice_sz, bosons, _, *flags = map(int, numbers)
    _checks.integer("the cells of a period", cells, 1, max(LONGEST // len(model.sites), 2))
    group, terms = Symmetry(**dict(zip(_FLAGS, map(bool, flags), strict=True))), model.terms  # type: ignore[arg-type]
    return Period(
        model,
        analyse(model.sites, terms, "none").under(group, terms),
        cells,
        (fermions, twice_sz, bosons, 0),
    )


def countable(sites: Sequence[Site], group: Symmetry) -> dict[str, tuple[int, int]]:
    """For each conserved number, its slot in a sector, and its label in a cell at the density 1."""
    fermions, bosons, spins = np.sum(
        [np.any(numbers_of(site), axis=1) for site in sites], 0
    ).tolist()
    listed = [
        ("N", 0, fermions, group.fermions),
        ("Sz", 1, 2 * spins, group.sz),
        (boson_key(sites), 2, bosons, group.bosons),
    ]
    return {key: (slot, count) for key, slot, count, is_used in listed if is_used}


def pack_uniform(bases: core._UniformBases) -> Record:
    return {
        "left": pack(bases.left),
        "right": pack(bases.right),
        "centres": packed(*bases.centres()),
    }
