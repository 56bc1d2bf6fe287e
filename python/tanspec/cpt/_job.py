"""The section of a job that embeds its cluster in the infinite lattice."""

from collections.abc import Callable
from typing import Any

from tanspec._dynamics.functions import greens_matrix
from tanspec._jobs.requests import CallSection, GreensMatrixSection
from tanspec._jobs.values import Real, Vector
from tanspec._model.model import Model
from tanspec._runtime.reporting import NotConverged
from tanspec._states.ground_state import GroundState
from tanspec.cpt._embed import embed, is_polarised, surroundings


class CptSection(GreensMatrixSection, CallSection):
    superlattice: list[Vector] | None = None
    filling: Real | None = None

    @property
    def title(self) -> str:
        return self.label or "cpt"

    def call(self, model: Model) -> Callable[..., object]:
        if self.chosen is not None:
            raise ValueError("all sites of the cluster are needed; leave out the choice of sites")
        self.request(model)
        keys = self.given("superlattice", "filling", "spin")

        def embedded(state: GroundState, **means: Any) -> object:
            try:
                green = greens_matrix(state, **self.arguments(greens_matrix), **means)
            except NotConverged as failure:
                raise NotConverged(str(failure), embed(failure.result, state, **keys)) from None
            return embed(green, state, **keys)

        return embedded

    def check_sector(self, model: Model, sector: Any) -> None:
        named = sector if isinstance(sector, dict) and sector.get("Sz") != "lowest" else {}
        around = surroundings(model, self.superlattice, None)
        around.checked_filling(self.filling, is_polarised(model, named))

    def blocks(self, model: Model) -> list[int]:
        return [len(model.sites)] * 2
