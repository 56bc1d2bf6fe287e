"""Spectra from stand-ins: cheaper operators, which by a symmetry have the same spectrum.

The model's symmetry is proved from its terms. A state may still lack it, by degeneracy or by
truncation, so the first moments of each operator and its stand-in are compared before the run.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tanspec._dynamics.request import Request, Spectra
from tanspec._model.images import ParticleHole, has_inversion, inverted, particle_hole
from tanspec._model.operator import Operator, from_terms, terms_of
from tanspec._model.terms import Terms
from tanspec._runtime.checkpoints import digest
from tanspec._runtime.reporting import collecting, logger
from tanspec._spectra.origin import with_origin
from tanspec._spectra.settings import Settings
from tanspec._spectra.spectrum import Spectrum
from tanspec._states.interface import State
from tanspec.lattices._momenta import Momentum

_ASYMMETRY = 1e-3  # the most by which the moments may differ, as they do in a truncated state
_ROUNDING = 1e-12

Solver = Callable[[Sequence[Request[Any]]], list[Any]]


@dataclass(frozen=True, eq=False)
class _Source:
    """The frequencies of `operator` lie `shift` below those of `stand_in`."""

    operator: Operator
    k: Momentum | None
    stand_in: Operator
    shift: float = 0.0
    asymmetry: float = 0.0
    factor: float = 1.0  # the weight of `operator` over that of `stand_in`


def can_use_images(request: Request[Any]) -> bool:
    is_plain = all(isinstance(part, Spectra) for part in request.parts)
    # The two parts of a Green's function have windows of their own, and cannot share a run.
    has_two_windows = request.mu is not None and request.settings.window is not None
    has_pairs = request.settings.is_refined and any(
        any(part.companions) for part in request.parts if isinstance(part, Spectra)
    )
    return (
        request.images and is_plain and not (has_two_windows or has_pairs or request.is_two_sided)
    )


def solve_by_images(state: State, requests: Sequence[Request[Any]], solve: Solver) -> list[Any]:
    """For requests of equal settings. They share their runs, since one may mirror another."""
    first, sources = requests[0], list(_sources(state, requests))
    names = [request.name for request in requests]

    def spectra(title: str, settings: Settings, operators: list[Operator]) -> Any:
        # A stand-in may have another momentum than its operator, so none is given as a hint.
        parts = (Spectra(title, tuple(operators), (None,) * len(operators)),)
        name = None if None in names else digest(names)
        return solve([Request(parts, lambda found: found, None, settings, first.resources, name)])[
            0
        ]

    if replaced := [source for source in sources if source.stand_in is not source.operator]:
        brief = Settings(steps=0, precision=first.settings.precision, estimate=False)
        pairs = [operator for each in replaced for operator in (each.operator, each.stand_in)]
        with collecting():  # the full run will warn of the same
            found = spectra("check", brief, pairs)
        limit = min(_ASYMMETRY, (first.settings.tolerance or 1.0) / 10)
        judged = _checked(replaced, found[::2], found[1::2], limit)
        checked = dict(zip(replaced, judged, strict=True))
        sources = [checked.get(source, source) for source in sources]
    count = sum(source.stand_in is not source.operator for source in sources)
    logger.info("images: %d of %d spectra come from a symmetry", count, len(sources))
    found = spectra("image", first.settings, [source.stand_in for source in sources])
    results = map(_restored, sources, found)
    answers = []
    for request in requests:
        parts: list[Any] = [tuple(next(results) for _ in p.operators) for p in request.parts]
        if request.mu is not None:
            parts.append(request.chemical_potential(state))
        answers.append(request.wrap(*parts))
    return answers


def _sources(state: State, requests: Sequence[Request[Any]]) -> Iterator[_Source]:
    model = state.model
    is_even = state.is_real and has_inversion(model)
    has_holes = state.boltzmann is None and any(request.mu is not None for request in requests)
    holes: ParticleHole | None = particle_hole(model) if has_holes else None
    for request in requests:
        for index, part in enumerate(request.parts):
            assert isinstance(part, Spectra)
            for operator, k in zip(part.operators, part.momenta, strict=True):
                terms, shift = terms_of(operator), 0.0
                if holes and request.mu is not None and index == 1:
                    terms, shift = holes.image(terms), holes.shift
                terms = (is_even and _made_real(terms, len(model.sites))) or terms
                stand_in = operator if terms == terms_of(operator) else from_terms(terms)
                yield _Source(operator, k, stand_in, shift)


def _made_real(terms: Terms, count: int) -> Terms | None:
    """c + s in place of c + i s, if c is even under inversion and s odd.

    They then do not mix, whatever the factor between them. A real sum takes half the products.
    """
    values = {factors: value for value, factors in terms}
    mirrored = {factors: value for value, factors in inverted(terms, count)}
    if not terms or len(values) < len(terms) or values.keys() != mirrored.keys():
        return None
    mode, image = (np.array([each[key] for key in values], complex) for each in (values, mirrored))
    phase = np.exp(-0.5j * np.angle(mode @ image))
    mode, image, noise = phase * mode, phase * image, _ROUNDING * np.linalg.norm(mode)
    if np.linalg.norm(image - mode.conj()) > noise:
        return None
    if min(np.linalg.norm(mode.real), np.linalg.norm(mode.imag)) <= noise:
        return None  # it is real already
    # With fixed signs, k and -k get the same stand-in.
    even, odd = (x * np.sign(x[np.argmax(np.abs(x) > noise)]) for x in (mode.real, mode.imag))
    return tuple(zip((even + odd).tolist(), values, strict=True))


def _checked(
    sources: list[_Source], own: Sequence[Spectrum], others: Sequence[Spectrum], limit: float
) -> Iterator[_Source]:
    """Each source with its asymmetry, or without its stand-in. The spectra have one pole each."""
    for source, first, second in zip(sources, own, others, strict=True):
        asymmetry = np.inf
        if len(first.weights) == len(second.weights) == 1:
            moved = abs(first.frequencies[0] - second.frequencies[0] + source.shift)
            width = max(first.residuals[0], 1e-6 * abs(first.frequencies[0]), 1e-300)
            asymmetry = max(
                abs(first.weights[0] / second.weights[0] - 1),
                abs(first.elastic_weight - second.elastic_weight) / first.weights[0],
                max(moved, abs(first.residuals[0] - second.residuals[0])) / width,
            )
        if asymmetry <= limit:
            factor = float(first.weights[0] / second.weights[0])
            yield replace(source, asymmetry=float(asymmetry), factor=factor)
        else:
            yield _Source(source.operator, source.k, source.operator)


def _restored(source: _Source, found: Spectrum) -> Spectrum:
    """With the operator's own weight, so that sum rules hold in a truncated state too."""
    found = replace(found, k=source.k)
    if source.stand_in is source.operator:
        return found
    origin, shift, factor = found.origin, source.shift, source.factor
    if recursion := origin.recursion:
        couplings = np.concatenate([factor**0.5 * recursion.couplings[:1], recursion.couplings[1:]])
        recursion = replace(recursion, diagonals=recursion.diagonals - shift, couplings=couplings)
    evidence = (run.moved(1, shift).weighted(factor) for run in origin.evidence)
    return with_origin(
        replace(found, frequencies=found.frequencies - shift, weights=factor * found.weights),
        operators=(terms_of(source.operator),),
        recursion=recursion,
        corrections=origin.corrections - [shift, shift, 0.0],
        evidence=tuple(run.with_weight_error(source.asymmetry) for run in evidence),
    )
