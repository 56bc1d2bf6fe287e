"""An impurity with discrete levels, from its lowest states to the poles of its self-energy.

The levels follow the orbitals in a row, from the highest distance to the Fermi level down to the
lowest. Each couples straight to its orbital. A Fermi sea is then a product state, so the matrix
product state only has to hold what the impurity stirs up. A Wilson chain of the same levels, with
hopping between neighbours, needs several times the bond dimension.

With q = [d, H_int], G = <<d; d†>>, F = <<q; d†>> and I = <<q; q†>>, the improved estimator is

    Sigma = <{q, d†}> + I - F^2 / G        (Kugler, Phys. Rev. B 105, 245132).

It needs neither the bath nor an inverse of G. Its poles are the zeros of G, and their weights
F^2 / |G'| are positive, so it is causal however rough the three correlators are.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from tanspec._dynamics.functions import spectral_matrix, spectrum
from tanspec._model.model import Model
from tanspec._model.operator import Operator
from tanspec._runtime.checks import Reals
from tanspec._runtime.eigenpairs import pairs_outside
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.resources import Resources
from tanspec._states.ground_state import GroundState, ground_state
from tanspec.impurity._mesh import Star
from tanspec.impurity._problem import Effort, Problem
from tanspec.lattices._lattice import Chain
from tanspec.models import add_kanamori
from tanspec.sites import Electron

RESPONSES = {"spin": "Sz", "charge": "N"}

_ROUGH_SHARE = 0.6  # of the bond dimension, while sectors are compared
_CLOSE, _EQUAL = 1e-4, 1e-9  # of the span: sectors that need the full size, and degenerate ones
_LIGHT = 1e-14  # of the self-energy's weight; lighter poles are the noise of the state

_Sector = tuple[int, int]  # the electrons, and twice their spin S or Sz


@dataclass(frozen=True, eq=False)
class Discrete:
    problem: Problem
    model: Model
    interaction: Sequence[tuple[complex, tuple[tuple[str, int], ...]]]
    energies: list[float]  # of the bath's sites
    is_metallic: bool

    @staticmethod
    def of(problem: Problem, stars: Sequence[Star]) -> Discrete:
        levels = [
            (float(energy), float(weight) ** 0.5, orbital)
            for orbital, star in enumerate(stars)
            for energy, weight in zip(star.energies, star.weights, strict=True)
        ]
        levels.sort(key=lambda level: -float(f"{abs(level[0]):.9g}"))
        count = problem.orbitals
        model = Model(
            Chain(count + len(levels)), Electron(), "U1xU1" if problem.field else "U1xSU2"
        )
        if count == 1:
            model.add(problem.U, ("N_up", 0), ("N_dn", 0))
        else:
            add_kanamori(model, problem.U, problem.J, problem.U_prime, atoms=[range(count)])
        interaction = model.terms
        for orbital, level in enumerate(problem.levels.tolist()):
            model.add(level, ("N", orbital))
            model.add(-problem.field, ("Sz", orbital))
        for site, (energy, coupling, orbital) in enumerate(levels, count):
            model.add(energy, ("N", site))
            for spin in ("up", "dn"):
                model.add(coupling, (f"Cdag_{spin}", orbital), (f"C_{spin}", site), hc=True)
        is_metallic = any(star.is_metallic for star in stars)
        return Discrete(problem, model, interaction, [level[0] for level in levels], is_metallic)

    def sources(self, orbital: int, spin: str, is_removal: bool) -> list[Operator]:
        """d† and [H_int, d†] over the size of the interaction, or their adjoints."""
        ladder, size = (
            (f"{'C' if is_removal else 'Cdag'}_{spin}", orbital),
            self.problem.interaction,
        )
        bare, commutator = Operator(), Operator()
        bare.add(1.0, ladder)
        for value, factors in self.interaction:
            if value and any(site == orbital for _, site in factors):
                scaled = (-value if is_removal else value) / size  # [H, d†]† = -[H, d]
                commutator.add(scaled, *factors, ladder)
                commutator.add(-scaled, ladder, *factors)
        return [bare, commutator] if size else [bare]

    def lowest_states(self, bond_dim: int, resources: Resources) -> list[GroundState]:
        """One state for each sector that shares the lowest energy.

        The Fermi sea of the bath fixes the sector to within a few steps, so the search only walks
        downhill from there. The survey of `sector="lowest"` assumes nothing, tries a hundred
        sectors, and takes 10 to 25 times as long.
        """
        problem, sites = self.problem, len(self.model.sites)

        def solved(sector: _Sector, size: int, is_final: bool = True) -> GroundState:
            named = {"N": sector[0], "Sz" if problem.field else "S": sector[1] / 2}
            # Only an orbital that nothing screens can be degenerate within its sector.
            average = is_final and problem.orbitals > 1 and not self.is_metallic
            return ground_state(
                self.model,
                bond_dim=size,
                sector=named,
                order=list(range(sites)),
                average=average,
                checks=False,
                resources=resources,
            )

        if self._electrons == sites and problem.is_symmetric and not problem.field:
            return [solved((sites, sites % 2), bond_dim)]
        rough: dict[_Sector, float] = {}
        best, size = self._first_guess(), max(4, round(_ROUGH_SHARE * bond_dim))
        while new := [s for s in (best, *self._neighbours(best)) if s not in rough]:
            rough |= {sector: solved(sector, size, False).energy for sector in new}
            best = min(rough, key=rough.__getitem__)
        if self.is_metallic:  # its neighbours differ only below the lowest scale
            return [solved(best, bond_dim)]
        close = [s for s, energy in rough.items() if energy <= rough[best] + _CLOSE * problem.span]
        states = [solved(sector, bond_dim) for sector in close]
        lowest = min(state.energy for state in states)
        return [state for state in states if state.energy <= lowest + _EQUAL * problem.span]

    @property
    def _electrons(self) -> int | None:
        """Their number, if it is known. A symmetric bath is bipartite, so Lieb's theorem holds."""
        problem = self.problem
        if problem.is_symmetric and problem.orbitals == 1 and problem.U >= 0:
            return len(self.model.sites)
        return problem.electrons

    def _first_guess(self) -> _Sector:
        problem, sites = self.problem, len(self.model.sites)
        count = self._electrons
        if count is None:
            zero = _EQUAL * problem.span
            count = sum(2 if energy < -zero else energy <= zero for energy in self.energies)
            count += problem.orbitals
        return count, count % 2 if count < 2 * sites else 0

    def _neighbours(self, sector: _Sector) -> Iterator[_Sector]:
        problem, sites = self.problem, len(self.model.sites)
        moves = [(dn, ds) for dn in (-1, 1) for ds in (-1, 1)]
        # One orbital has S = 0 or 1/2. Attraction and Hund's rule make E(N) bend downward.
        if problem.field or problem.orbitals > 1:
            moves += [(0, 2), (0, -2)]
        if problem.U < 0 or problem.orbitals > 1:
            moves += [(2, 0), (-2, 0)]
        highest = 2 * sites if problem.field else problem.orbitals
        for count, spin in ((sector[0] + dn, sector[1] + ds) for dn, ds in moves):
            exists = abs(spin) <= min(count, 2 * sites - count, highest)
            if exists and (problem.field or spin >= 0) and self._electrons in (None, count):
                yield count, spin


@dataclass(frozen=True)
class Mixture:
    """The lowest states of a model together, and what is measured in them."""

    discrete: Discrete
    states: list[GroundState]
    effort: Effort
    resources: Resources
    known: dict[object, Reals] = field(default_factory=dict)

    @cached_property
    def shares(self) -> list[float]:
        counts = [len(state.members) * (2 * state.sector.get("S", 0) + 1) for state in self.states]
        return [count / sum(counts) for count in counts]

    def mean(self, operator: Operator) -> float:
        pairs = zip(self.shares, self.states, strict=True)
        return float(sum(share * state.expectation(operator).real for share, state in pairs))

    def on_each_orbital(self, *names: str) -> Reals:
        orbitals = range(self.discrete.problem.orbitals)
        return np.array([self.mean(_product_on([m], *names)) for m in orbitals])

    def self_energy(self, orbital: int, spin: str) -> Record:
        problem = self.discrete.problem
        if not problem.interaction:
            return {"hartree": 0.0, "poles": np.empty((2, 0)), "misplaced": 0.0}
        rows = []
        for share, state in zip(self.shares, self.states, strict=True):
            added = self._poles(state, orbital, spin, is_removal=False)
            if problem.is_symmetric and state.sector["N"] == len(self.discrete.model.sites):
                other = next((each for each in problem.spins if each != spin), spin)
                energies, d, q = self._poles(state, orbital, other, is_removal=False)
                removed = np.array([energies, d, 2 * problem.half_filled_shift * d - q])
            else:
                removed = self._poles(state, orbital, spin, is_removal=True)
            root = share**0.5
            rows += [added * [[1], [root], [root]], removed * [[-1], [root], [root]]]
        frequencies, d, q = np.hstack(rows)
        hartree, zeros, weights = self_energy_poles(frequencies, d, q)
        # An excitation of negative energy shows that the state is not the lowest.
        energies = np.concatenate([(-1) ** i * row[0] for i, row in enumerate(rows)])
        misplaced = -energies[d**2 > 1e-6].min(initial=0.0)
        return {"hartree": hartree, "poles": np.array([zeros, weights]), "misplaced": misplaced}

    def response(self, name: str) -> Reals:
        """The elastic pole holds only what fluctuates: a free moment, or a free charge."""
        operator, rows = _product_on(range(self.discrete.problem.orbitals), RESPONSES[name]), []
        elastic = -(self.mean(operator) ** 2)
        for share, state in zip(self.shares, self.states, strict=True):
            poles = spectrum(state, operator, **self._options(self.effort.for_response(name)))
            rows.append(np.array([poles.frequencies, share * poles.weights]))
            elastic += share * poles.elastic_weight
        return np.hstack([*rows, [[0.0], [elastic if elastic > 1e-10 else 0.0]]])

    def _options(self, effort: Effort) -> dict[str, Any]:
        steps = effort.steps(self.discrete.problem.span)
        return {"steps": steps, "expand": 0, "estimate": False, "resources": self.resources}

    def _poles(self, state: GroundState, orbital: int, spin: str, is_removal: bool) -> Reals:
        """[energy or amplitude of d or of q, pole]"""
        if (key := (id(state), orbital, spin, is_removal)) not in self.known:
            sources = self.discrete.sources(orbital, spin, is_removal)
            matrix = spectral_matrix(state, sources, **self._options(self.effort))
            d, q = matrix.amplitudes.real.T
            size = self.discrete.problem.interaction
            self.known[key] = np.array([matrix.frequencies, d, size * q])
        return self.known[key]


def _product_on(orbitals: Iterable[int], *names: str) -> Operator:
    """The product of the named operators, summed over the `orbitals`."""
    operator = Operator()
    for orbital in orbitals:
        operator.add(1.0, *((name, orbital) for name in names))
    return operator


def self_energy_poles(frequencies: Reals, d: Reals, q: Reals) -> tuple[float, Reals, Reals]:
    """The Hartree term, and the frequencies and weights of the rest, from the real amplitudes."""
    order = np.argsort(frequencies)
    d, q = np.array([d, q])[:, order, None] / np.linalg.norm(d)
    # I - F^2 / G is the resolvent of q among the states that are orthogonal to d.
    zeros, amplitudes = pairs_outside(frequencies[order], d, q)
    weights = amplitudes[:, 0] ** 2
    kept = weights > _LIGHT * weights.sum()
    return float(np.vdot(d, q)), zeros[kept], weights[kept]
