"""Any result, as the spectra and matrices of the single runs that make it up."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from tanspec._results.greens import ModeGreensFunction
from tanspec._results.maps import GreensMap, SpectralMap
from tanspec._results.matrices import GreensMatrix, SpectralMatrix
from tanspec._results.spectrum import Spectrum


def runs_of(result: object) -> list[Spectrum | SpectralMatrix]:
    """Empty for anything that tanspec has not computed."""
    if isinstance(result, SpectralMap | GreensMap):
        return [run for member in result for run in runs_of(member)]
    if isinstance(result, ModeGreensFunction | GreensMatrix):
        return [result.addition, result.removal]
    return [result] if isinstance(result, Spectrum | SpectralMatrix) else []


def with_runs(result: Any, runs: Iterator[Any]) -> Any:
    """The same kind of result, made of the next `runs`."""
    if isinstance(result, SpectralMap | GreensMap):
        return type(result)(result.path, tuple(with_runs(member, runs) for member in result))
    if isinstance(result, ModeGreensFunction | GreensMatrix):
        return replace(result, addition=next(runs), removal=next(runs))
    return next(runs)
