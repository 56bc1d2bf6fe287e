"""A computed Green's function."""

from dataclasses import dataclass

from tanspec._results.spectrum import Spectrum
from tanspec.analysis import GreensFunction


@dataclass(frozen=True, eq=False, repr=False)
class ModeGreensFunction(GreensFunction):
    """The Green's function of one mode. `k` is None if coefficients defined it."""

    addition: Spectrum
    removal: Spectrum
    k: float | tuple[float, ...] | None
