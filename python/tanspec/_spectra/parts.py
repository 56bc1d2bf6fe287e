"""Any result as the single runs that make it up: their sums, and what they resolve together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._spectra.estimate import NOTICEABLE, Estimated, is_known, quiet_estimate
from tanspec._spectra.maps import GreensMap, SpectralMap
from tanspec._spectra.matrices import GreensMatrix, SpectralMatrix
from tanspec._spectra.origin import Balance, Pair, with_origin
from tanspec._spectra.spectrum import ModeGreensFunction, Spectrum, least_accurate
from tanspec.analysis._matrix_poles import traces_of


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


def sum_of(spectra: Sequence[Spectrum], factors: Sequence[float]) -> Spectrum:
    """The factors must not be negative. The sum has no operator, and so cannot be continued."""
    pairs = list(zip(spectra, factors, strict=True))
    shared, order = _joined(spectra, factors)
    summed = replace(
        spectra[0],
        weights=np.concatenate([factor * each.weights for each, factor in pairs])[order],
        elastic_weight=sum(factor * each.elastic_weight for each, factor in pairs),
        lost_weight=sum(factor * each.lost_weight for each, factor in pairs),
        **shared,
    )
    return with_origin(
        summed, operators=(), balance=_common_balance(spectra), stress=None, pair=None
    )


def average_of(results: Sequence[Any]) -> Spectrum | SpectralMatrix:
    """Of the same spectrum or matrix in several states."""
    first, factors = results[0], [1 / len(results)] * len(results)
    if isinstance(first, Spectrum):
        stresses = [stress for each in results if (stress := each.origin.stress) is not None]
        stress, operators = (
            float(np.mean(stresses)) if stresses else None,
            first.origin.operators,
        )
        summed = sum_of(results, factors)
        return with_origin(summed, operators=operators, stress=stress, pair=_average_pair(results))
    assert isinstance(first, SpectralMatrix)
    shared, order = _joined(results, factors)
    return replace(
        first,
        amplitudes=np.concatenate([each.amplitudes for each in results])[order] * factors[0] ** 0.5,
        elastic_weights=np.mean([each.elastic_weights for each in results], axis=0),
        lost_weights=np.mean([each.lost_weights for each in results], axis=0),
        **shared,
    )


def _average_pair(results: Sequence[Spectrum]) -> Pair | None:
    if not (pairs := [pair for each in results if (pair := each.origin.pair)]):
        return None
    amplitudes = np.vstack([pair.amplitudes for pair in pairs]) / len(pairs) ** 0.5
    return Pair(
        pairs[0].companion, np.concatenate([pair.frequencies for pair in pairs]), amplitudes
    )


def with_poles_at_rest(result: Any, amplitudes: NDArray[Any]) -> Spectrum | SpectralMatrix:
    """Weight moves from the elastic part to poles at w = 0, with `amplitudes` [pole, operator]."""
    place, zeros = np.searchsorted(result.frequencies, 0.0), np.zeros(len(amplitudes))
    changes: dict[str, Any] = {
        name: np.insert(values, place, zeros)
        for name in ("frequencies", "residuals", "errors")
        if (values := getattr(result, name)) is not None
    }
    if isinstance(result, Spectrum):
        weights = np.abs(amplitudes[:, 0]) ** 2
        changes["weights"] = np.insert(result.weights, place, weights)
        changes["elastic_weight"] = max(result.elastic_weight - float(weights.sum()), 0.0)
    else:
        changes["amplitudes"] = np.insert(
            result.amplitudes + 0j, [place] * len(zeros), amplitudes, 0
        )
        changes["elastic_weights"] = result.elastic_weights - amplitudes.conj().T @ amplitudes
    moved: Spectrum | SpectralMatrix = replace(result, **changes)
    return moved


def _common_balance(spectra: Sequence[Spectrum]) -> Balance | None:
    balances = {each.origin.balance for each in spectra}
    return balances.pop() if len(balances) == 1 else None


def _joined(results: Sequence[Any], factors: Sequence[float]) -> tuple[dict[str, Any], Any]:
    """The fields that spectra and matrices share, and the order of the joined poles."""
    origins = [each.origin for each in results]
    order = np.argsort(np.concatenate([each.frequencies for each in results]), kind="stable")

    def joined(name: str) -> Any:
        arrays = [getattr(each, name) for each in results]
        return None if any(array is None for array in arrays) else np.concatenate(arrays)[order]

    evidence = tuple(
        part.weighted(factor)
        for origin, factor in zip(origins, factors, strict=True)
        for part in origin.evidence
    )
    is_known = all(origin.evidence for origin in origins)
    return {
        **{name: joined(name) for name in ("frequencies", "errors", "residuals")},
        "steps": max(each.steps for each in results),
        "bond_dim": max(each.bond_dim for each in results),
        "accuracy": least_accurate(each.accuracy for each in results),
        "origin": replace(
            origins[0],
            kept=None,
            recursion=None,
            evidence=evidence * is_known,
            warnings=tuple(dict.fromkeys(each for origin in origins for each in origin.warnings)),
            corrections=np.concatenate([origin.corrections for origin in origins]),
        ),
    }, order


def resolution_in_words(item: object) -> str:
    """The finest width at which the estimated error stays below 5%; empty if there is no curve."""
    runs = runs_of(item)
    if not isinstance(item, Estimated) or not any(len(run.frequencies) for run in runs):
        return ""
    spread = max(_typical_frequency(run) for run in runs) or 1.0
    if not is_known(item, spread):
        return "error unknown"
    good = "resolves nothing"
    for exponent in range(1, 25):  # four decades
        sigma = float(f"{spread * 10 ** (-exponent / 6):.2g}")
        if (estimate := quiet_estimate(item, sigma)) > NOTICEABLE:
            return f"{good}, limited by the {estimate.limit}"
        good = f"resolves sigma = {sigma:g}"
    return f"{good} and finer"


def _typical_frequency(run: Spectrum | SpectralMatrix) -> float:
    """Nine tenths of the weight lie below it, in size."""
    weights = run.weights if isinstance(run, Spectrum) else traces_of(run)
    order = np.argsort(np.abs(run.frequencies))
    within = np.cumsum(weights[order]) - weights[order] <= 0.9 * weights.sum()
    return float(np.abs(run.frequencies[order][within]).max(initial=0.0))
