"""An impurity with discrete levels as a lattice model, and its lowest states.

The levels follow the orbitals in a row, from the highest distance to the Fermi level down to the
lowest. Each couples straight to its orbital. A Fermi sea is then a product state, so the matrix
product state only has to hold what the impurity stirs up. A Wilson chain of the same levels, with
hopping between neighbours, needs several times the bond dimension.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tanspec._model.model import Model, definition
from tanspec._model.operator import Operator, adjoint, from_terms
from tanspec._model.terms import Terms
from tanspec._runtime.resources import Resources
from tanspec._states.ground_state import GroundState, ground_state
from tanspec.impurity._mesh import Star
from tanspec.impurity._problem import Problem
from tanspec.lattices._lattice import Chain
from tanspec.models import add_kanamori
from tanspec.sites import Electron

_Sector = tuple[int, int]  # the electrons, and twice their spin S or Sz

_ROUGH_SHARE = 0.6  # of the bond dimension, while sectors are compared
_CLOSE, _EQUAL = 1e-4, 1e-9  # of the span: sectors that need the full size, and degenerate ones


@dataclass(frozen=True, eq=False)
class Discrete:
    problem: Problem
    model: Model
    interaction: Terms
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
        interaction = definition(model).terms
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
        creator, size = (f"Cdag_{spin}", orbital), self.problem.interaction
        operators = [from_terms([(1.0, (creator,))])]
        if size:
            commutator = [
                term
                for value, factors in self.interaction
                if value and any(site == orbital for _, site in factors)
                for term in (
                    (value / size, (*factors, creator)),
                    (-value / size, (creator, *factors)),
                )
            ]
            operators.append(from_terms(commutator))
        return [adjoint(operator) for operator in operators] if is_removal else operators

    def lowest_states(self, bond_dim: int, resources: Resources) -> list[GroundState]:
        """One state for each sector that shares the lowest energy."""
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


def multiplicity(state: GroundState) -> float:
    return len(state.members) * (2 * state.sector.get("S", 0) + 1)


def total(name: str, orbitals: int) -> Operator:
    return from_terms([(1.0, ((name, orbital),)) for orbital in range(orbitals)])


def shares_of(states: Sequence[GroundState]) -> list[float]:
    """The share of each state in the mixture."""
    counts = np.array([multiplicity(state) for state in states])
    return list((counts / counts.sum()).tolist())
