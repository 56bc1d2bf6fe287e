"""The parts of a result that are no plain data, as the tables that stand for them in a file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Annotated, Self

import numpy as np

from tanspec._model.terms import MAX_FACTORS, Term, Terms, checked_terms
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.mapper import Integers, Numbers, Stored
from tanspec._spectra.deviation import LEAK_SAMPLES
from tanspec._spectra.settings import MAX_STEPS, PRECISIONS, Settings, checked_window
from tanspec.lattices._momenta import Momentum, as_momentum

# Raise it when the core lays out a tangent vector in another way, or changes its gauge.
COORDINATES = 2


@dataclass
class TermsForm:
    coefficients: Annotated[Numbers, Stored("term")]
    factor_counts: Annotated[Integers, Stored("term", least=0, most=MAX_FACTORS)]
    operators: Annotated[tuple[str, ...], Stored("factor")]
    sites: Annotated[tuple[int, ...], Stored("factor")]

    @classmethod
    def of(cls, terms: Sequence[Term]) -> Self:
        factors = [factor for _, product in terms for factor in product]
        return cls(
            coefficients=np.array([coefficient for coefficient, _ in terms]) + 0.0,
            factor_counts=np.array([len(product) for _, product in terms], np.int64),
            operators=tuple(name for name, _ in factors),
            sites=tuple(site for _, site in factors),
        )

    def build(self) -> Terms:
        if self.factor_counts.sum() != len(self.sites):
            raise ValueError("the factor_counts do not add up to the number of operators")
        factors = zip(self.operators, self.sites, strict=True)
        terms = zip(self.coefficients.tolist(), self.factor_counts.tolist(), strict=True)
        return tuple(checked_terms(c, list(islice(factors, n)), False)[0] for c, n in terms)


StoredTerms = Annotated[Terms, Stored(form=TermsForm)]


@dataclass
class MomentumForm:
    k: Annotated[Reals | None, Stored("component")]

    @classmethod
    def of(cls, k: Momentum) -> Self:
        return cls(np.array(k, float, ndmin=1))

    def build(self) -> Momentum | None:
        return None if self.k is None else as_momentum(self.k)


StoredMomentum = Annotated[Momentum | None, Stored(form=MomentumForm, inline=True)]


@dataclass
class SettingsForm:
    settings: Annotated[Settings, Stored(inline=True)]
    error_poles: Annotated[tuple[int, ...] | None, Stored("chosen", least=0)]

    @classmethod
    def of(cls, settings: Settings) -> Self:
        if isinstance(settings.errors, tuple):
            return cls(replace(settings, errors=True), settings.errors)
        return cls(settings, None)

    def build(self) -> Settings:
        settings = self.settings
        for name in ("steps", "least_steps"):
            _checks.integer(name, getattr(settings, name), 0, MAX_STEPS)
        for name in ("t_max", "resolution", "tolerance", "max_bond_dim"):
            if (value := getattr(settings, name)) is not None:
                _checks.positive_real(name, value)
        _checks.integer("expand", settings.expand)
        _checks.integer("the size of sign", abs(settings.sign), 1, 1)
        _checks.choice("precision", settings.precision, PRECISIONS)
        checked_window("window", settings.window)
        return settings if self.error_poles is None else replace(settings, errors=self.error_poles)


@dataclass
class Tensors:
    """One basis of a state. The core goes on to check the blocks of each tensor."""

    tensor_sizes: Annotated[Integers, Stored("tensor", least=1)]
    sector_counts: Annotated[Integers, Stored("bond", least=1)]
    sectors: Annotated[Integers, Stored("sector 6")]
    data: Annotated[Numbers, Stored("entry")]

    further_bonds = 1  # than tensors

    def __post_init__(self) -> None:
        if not 0 < len(self.tensor_sizes) == len(self.sector_counts) - self.further_bonds:
            raise ValueError("there must be a tensor between each two bonds")
        for name, sizes in (("sectors", self.sector_counts), ("data", self.tensor_sizes)):
            if len(values := getattr(self, name)) != (total := sum(sizes.tolist())):
                raise ValueError(f"{name} has the shape {values.shape}, but needs {total} rows")


@dataclass
class Centres(Tensors):
    """The matrix on each bond of a period, which joins the two bases of an infinite state."""

    further_bonds = 0


@dataclass
class BasesForm:
    """What `pack_bases` or `pack_uniform` makes."""

    left: Tensors
    right: Tensors
    centres: Centres | None = None

    @classmethod
    def of(cls, bases: Record) -> Self:
        centres = Centres(**bases["centres"]) if "centres" in bases else None
        return cls(Tensors(**bases["left"]), Tensors(**bases["right"]), centres)

    def build(self) -> Record:
        return {name: vars(chain) for name, chain in vars(self).items() if chain is not None}


@dataclass
class RestartForm:
    """What `keep_basis` keeps of a Lanczos run."""

    coordinates: int
    state: int  # its checksum
    block_sizes: Annotated[Integers, Stored("block", least=0)]
    diagonals: Annotated[Numbers, Stored("diagonal")]
    couplings: Annotated[Numbers, Stored("coupling")]
    basis: Annotated[Numbers | None, Stored("vector coordinate")] = None
    last_blocks: Annotated[Numbers | None, Stored("last coordinate")] = None
    previous_block: Annotated[Numbers | None, Stored("previous coordinate")] = None
    images: Annotated[Numbers | None, Stored(f"image {LEAK_SAMPLES}")] = None
    bases: Annotated[Record | None, Stored(form=BasesForm)] = None

    @classmethod
    def of(cls, kept: Record) -> Self:
        return cls(COORDINATES, **kept)

    def build(self) -> Record | None:
        """Vectors in other coordinates are dropped, so that their steps are taken again."""
        if self.coordinates != COORDINATES:
            return None
        sizes = self.block_sizes[:-1].tolist()
        if (
            not 0 < len(self.block_sizes) <= MAX_STEPS + 2
            or 0 in sizes
            or (np.diff(self.block_sizes) > 0).any()
            or len(self.diagonals) != sum(size**2 for size in sizes)
            or (self.images is not None and len(self.images) != sum(sizes))
            or (self.basis is None and (self.previous_block is None or self.last_blocks is None))
        ):
            raise ValueError("the block_sizes do not fit the vectors and coefficients")
        kept = vars(self) | {"coordinates": None}
        return {name: value for name, value in kept.items() if value is not None}
