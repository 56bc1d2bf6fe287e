"""The section of a job that asks for a state, and the DMRG runs that find it."""

import cmath
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from tanspec._checks import MAX_BOND_DIM
from tanspec._jobs.sections import Real, Section, whole, with_known_keys
from tanspec._mpo.model import Model, definition
from tanspec._resources import Resources, checkpoint_in
from tanspec._states.ground import Ground
from tanspec._states.public import GroundState, ground_of
from tanspec._states.search import MAX_SWEEPS, search
from tanspec._states.solved import Solved

MAX_EXCITATION = 100
_QUANTUM_NUMBERS = ["N", "S", "Sz", "Nb", "parity"]


class GroundStateSection(Section):
    bond_dim: Annotated[int, whole(1, MAX_BOND_DIM)] = 256
    sector: Annotated[
        dict[str, Real], BeforeValidator(lambda table: with_known_keys(table, _QUANTUM_NUMBERS))
    ] = Field(default_factory=dict)
    seed: Annotated[int, whole(0, 2**63 - 1)] = 0
    max_sweeps: Annotated[int, whole(3, MAX_SWEEPS)] = 400
    excitation: Annotated[int, whole(0, MAX_EXCITATION)] | None = None

    @model_validator(mode="after")
    def _lowest_is_the_default(self) -> Self:
        vars(self)["excitation"] = self.excitation or None
        return self

    def is_met_by(self, state: GroundState, model: Model) -> bool:
        summary = ground_of(state).solved.summary
        return (
            is_same_model(state.model, model)
            and (summary.bond_dim, summary.seed) == (self.bond_dim, self.seed)
            and (summary.converged or summary.sweeps >= self.max_sweeps)
        )

    def solve(
        self, model: Model, start: GroundState | None, resources: Resources, name: str
    ) -> GroundState:
        """The levels below an excited state come first. `name` is that of the last checkpoint."""
        levels: list[Solved] = []
        for remaining in range(self.excitation or 0, -1, -1):
            level = search(
                model,
                self.bond_dim,
                self.sector or None,
                self.seed,
                orthogonal_to=levels,
                start=None if remaining or start is None else ground_of(start).solved,
                max_sweeps=self.max_sweeps,
                resources=resources,
                checkpoint=None if remaining else checkpoint_in(resources, name),
            )
            levels.append(level)
        return GroundState(Ground(levels[-1]))


def is_same_model(first: Model, second: Model) -> bool:
    """Up to rounding, which differs between machines."""
    outlines = [
        (m.lattice, m.sites, [factors for _, factors in definition(m).terms])
        for m in (first, second)
    ]
    return outlines[0] == outlines[1] and all(
        cmath.isclose(a, b, rel_tol=1e-13)
        for (a, _), (b, _) in zip(definition(first).terms, definition(second).terms, strict=True)
    )
