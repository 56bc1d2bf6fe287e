"""The section of a job that embeds its cluster in the infinite lattice."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from tanspec._dynamics.request import Request
from tanspec._jobs.requests import GreensMatrixSection
from tanspec._jobs.sections import Real, Vector
from tanspec._model.model import Model
from tanspec._model.reduced import ReducedModel
from tanspec._spectra.origin import origin_of
from tanspec.cpt._embed import is_polarised, surroundings
from tanspec.cpt._embedding import Embedding


class CptSection(GreensMatrixSection):
    superlattice: list[Vector] | None = None
    filling: Real | None = None

    @property
    def title(self) -> str:
        return self.label or "cpt"

    def request_under(self, model: Model, reduced: ReducedModel) -> Request[Embedding]:
        if self.chosen is not None:
            raise ValueError("all sites of the cluster are needed; leave out the choice of sites")
        around = surroundings(model, self.superlattice, None)
        matrix, polarised = self.request(model), is_polarised(model, dict(reduced.sector))
        filling, spin = around.checked_filling(self.filling, polarised), int(self.spin == "down")

        def embedded(*parts: Any) -> Embedding:
            green = matrix.wrap(*parts)
            mu = None if origin_of(green.addition).settings.is_mid_gap else green.mu
            return around.embedding(green, polarised, spin, filling, mu)

        return replace(matrix, wrap=embedded, settings=self.settings())
