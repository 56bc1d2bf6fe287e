"""A ground state as the solver meets it, with the further DMRG runs that it may need."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from tanspec._model.hamiltonian import analyse
from tanspec._model.images import particle_hole
from tanspec._model.model import Model, definition
from tanspec._model.operator import Operator
from tanspec._model.sectors import SPINS, local_numbers
from tanspec._model.sites import modes_of
from tanspec._model.symmetry import PER_UNIT, boson_key
from tanspec._runtime.reporting import collecting, logger
from tanspec._runtime.resources import Resources
from tanspec._states.cutoffs import with_raised_cutoff
from tanspec._states.dmrg import found_again, search
from tanspec._states.engine import Labels, checksum
from tanspec._states.excitations import FiniteState
from tanspec._states.quality import Coarse, admixture
from tanspec._states.solved import Findings, Solved

_NEGLIGIBLE = 1e-11  # a variance, for each site and in the core's units, that moves no weight


class Ground(FiniteState):
    """With `partners`, it stands for the equal mixture of all states of its energy."""

    def __init__(
        self,
        solved: Solved,
        mid_gap: float | None = None,
        partners: Sequence[Solved] = (),
        findings: Findings | None = None,
    ) -> None:
        self.solved, self.mid_gap = solved, mid_gap
        self.partners, self.findings = tuple(partners), findings or Findings()
        self._others = [Ground(partner, None, (), self.findings) for partner in partners]
        self.model, self.bond_dim = solved.model, solved.summary.bond_dim
        self.scale = solved.engine.scale
        self.is_lowest = self.can_grow = not solved.summary.is_excited
        self.larger: dict[int, Ground] = {}  # by size; shared with the states in it
        self._coarse: Coarse | None = None

    @property
    def members(self) -> Sequence[Ground]:
        """Multiplets of different spins are repeated in the ratio of their sizes."""
        distinct = [self, *self._others]
        sizes = [each.solved.engine.target[4] + 1 for each in distinct]
        counts = [size // math.gcd(*sizes) for size in sizes]
        return [each for each, count in zip(distinct, counts, strict=True) for _ in range(count)]

    @cached_property
    def checksum(self) -> int:
        return checksum(self.solved.bases)

    def weight_shifts(
        self, operators: Sequence[Operator], resources: Resources
    ) -> NDArray[Any] | None:
        tangent = self.tangent(resources)
        variance = self.variance / tangent.engine.scale**2
        is_exact = variance <= _NEGLIGIBLE * len(self.model.sites)
        # Sweeps would take an excited state down to the lowest one.
        if is_exact or not self.is_lowest or tangent.bond_dim == 1:
            return None
        if self._coarse is None:
            self._coarse = Coarse(tangent, variance, resources)
        return self._coarse.weight_shifts(tangent, operators, resources)

    @property
    def admixture(self) -> float:
        return admixture(self.solved, self.findings.gap)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.findings.warnings

    def is_lowest_after(self, change: Labels) -> bool:
        """Whether the search has covered the sector to which an operator leads."""
        if not self.findings.energies:  # it was imported, and may be any eigenstate
            return False
        compared = self.findings.compared
        _, fermions, sz, bosons, spin = change
        return not (fermions or bosons) and (not (sz or spin) or bool(compared & {*SPINS}))

    def grown(self, bond_dim: int, resources: Resources) -> Ground:
        if bond_dim not in self.larger:
            self.adopt(self._found_again(self.model, bond_dim, resources))
        return self.larger[bond_dim]

    def with_raised_cutoff(self, resources: Resources) -> Ground:
        return self._found_again(with_raised_cutoff(self.model), self.bond_dim, resources)

    def _found_again(self, model: Model, bond_dim: int, resources: Resources) -> Ground:
        """What was learnt of the sectors still holds, and so do the doubts that are not of size."""
        self.solved.forget_tangent()  # DMRG takes the whole budget
        with collecting([each for each in self.warnings if "raise bond_dim" not in each]) as doubts:
            first, *others = found_again((self.solved, *self.partners), model, bond_dim, resources)
        findings = replace(self.findings, warnings=tuple(dict.fromkeys(doubts)))
        return Ground(first, None, others, findings)

    def adopt(self, grown: Ground) -> None:
        self.larger[grown.bond_dim], grown.larger = grown, self.larger

    @property
    def boson_number(self) -> float:
        reduced = self.engine.reduced
        return reduced.sector[boson_key(reduced.sites)] if reduced.group.bosons else math.inf

    @property
    def holds_potential(self) -> bool:
        return "N" in self.findings.compared

    def chemical_potential(self, resources: Resources) -> float:
        """(E_{N+1} - E_{N-1}) / 2, or 0 if only the parity is conserved."""
        group, (_, fermions, twice_sz, *_) = self.engine.reduced.group, self.engine.target
        if not group.fermions:
            return 0.0
        if self.mid_gap is None and not group.charges and (holes := particle_hole(self.model)):
            self.mid_gap = holes.mid_gap(fermions, twice_sz)
        if self.mid_gap is None:
            self.solved.forget_tangent()  # DMRG takes the whole budget
            seed, order = self.solved.summary.seed, self.solved.engine.reduced.order
            above, below = (
                min(
                    search(
                        self.model, self.bond_dim, sector, seed, order=order, resources=resources
                    ).summary.energy
                    for sector in sectors
                )
                for sectors in [_reachable(self.solved, +1), _reachable(self.solved, -1)]
            )
            self.mid_gap = (above - below) / 2
            logger.info("mid-gap chemical potential: %.12g", self.mid_gap)
        return self.mid_gap

    def __reduce__(self) -> tuple[Any, ...]:
        return Ground, (self.solved, self.mid_gap, self.partners, self.findings)


def _reachable(state: Solved, change: int) -> list[dict[str, float]]:
    """The sectors that one more or one less fermion reaches, and that may lie lowest."""
    model, reduced = state.model, state.engine.reduced
    own, numbers = reduced.sector, local_numbers(reduced.chain, reduced.group)
    shifts = {
        tuple(int(numbers[key][place][full] - numbers[key][place][empty]) for key in own)
        for place, site in enumerate(reduced.chain)
        for name in modes_of(site)
        for empty, full in zip(*site.matrix(name).nonzero(), strict=True)
    }
    candidates = [
        {key: own[key] + change * step / PER_UNIT for key, step in zip(own, shift, strict=True)}
        for shift in sorted(shifts)
    ]
    sectors = [sector for sector in candidates if _exists(state, sector)]
    if not sectors:
        raise ValueError(
            f"there is no mid-gap chemical potential, since no fermion can be "
            f"{'added to' if change > 0 else 'removed from'} the sector {own}; "
            "give a number, such as mu=0.0"
        )
    is_plain = "Sz" in own and not reduced.group.charges
    if is_plain and analyse(model.sites, definition(model).terms, "auto").symmetry.su2:
        # The smallest |Sz| holds a member of every multiplet that a larger one does.
        sectors.sort(key=lambda sector: -abs(sector["Sz"]))
        return list({sector["Sz"] % 1: sector for sector in sectors}.values())
    return sectors


def _exists(state: Solved, sector: dict[str, float]) -> bool:
    try:
        state.engine.reduced.in_sector(sector)
    except ValueError:
        return False
    return True
