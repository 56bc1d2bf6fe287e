"""Spectra from stand-ins: cheaper operators, which by a symmetry have the same spectrum.

The model's symmetry is proved from its terms. What truncation then takes from it is part of the
stand-in's own estimate. But a state may break it outright, so the first moments of each operator
and its stand-in are compared before the run.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, compress, count, islice, repeat
from typing import Any, Literal

import numpy as np

from tanspec._dynamics.request import Request, Spectra
from tanspec._dynamics.reuse import Earlier
from tanspec._model.images import ParticleHole, has_inversion, inverted, particle_hole
from tanspec._model.operator import Operator, from_terms, phase_of, terms_of
from tanspec._runtime.checkpoints import digest
from tanspec._runtime.reporting import collecting, logger
from tanspec._spectra.origin import Pair, with_origin
from tanspec._spectra.settings import Settings
from tanspec._spectra.spectrum import Spectrum
from tanspec._states.interface import State
from tanspec.lattices._momenta import Momentum

_ASYMMETRY = 1e-3  # the most by which the moments may differ, as they do in a truncated state
_ROUNDING = 1e-12

Solver = Callable[[Sequence[Request[Any]]], list[Any]]


@dataclass(frozen=True, eq=False)
class _Source:
    operators: tuple[Operator, ...]  # with its companion, if it has one
    k: Momentum | None
    place: tuple[int, int]  # its request and its number there, which both parts share
    is_removal: bool
    stand_ins: tuple[Operator, ...]
    shift: float | None = None  # by which an addition that stands in for a removal lies higher


def can_use_images(request: Request[Any]) -> bool:
    is_plain = all(isinstance(part, Spectra) for part in request.parts)
    # The two parts of a Green's function have windows of their own, and cannot share a run.
    has_two_windows = request.mu is not None and request.settings.window is not None
    return request.images and is_plain and not (has_two_windows or request.is_two_sided)


def solve_by_images(
    state: State, requests: Sequence[Request[Any]], earlier: Earlier, solve: Solver
) -> list[Any]:
    """For requests of equal settings. They share their runs, since one may mirror another."""
    settings, names = requests[0].settings, [request.name for request in requests]
    name = None if None in names else digest(names)

    def asked(part: Spectra, own: Settings, mu: Literal["mid_gap"] | None = None) -> Any:
        return solve([Request((part,), lambda *found: found, mu, own, requests[0].resources, name)])

    sources = list(chain.from_iterable(map(_sources, requests, count())))
    is_new = [not earlier.has(each.operators[0], settings) for each in sources]
    for title, image_of in _symmetries(state, sources):
        images = {each: image for each in compress(sources, is_new) if (image := image_of(each))}
        broken = _broken(title, images, settings, asked) if images else set()
        sources = [each if each.place in broken else images.get(each, each) for each in sources]
    if not (replaced := sum(each.stand_ins is not each.operators for each in sources)):
        return solve(requests)
    logger.info("images: %d of %d spectra come from a symmetry", replaced, len(sources))
    operators, companions = zip(*((*each.stand_ins, None)[:2] for each in sources), strict=True)
    # A stand-in may have another momentum than its operator, so none is given as a hint.
    part = Spectra("image", operators, (None,) * len(sources), companions)
    ((found, *mid_gap),) = asked(part, settings, "mid_gap" if settings.is_mid_gap else None)
    results, answers = map(_restored, sources, found), []
    for request in requests:
        parts: list[Any] = [tuple(islice(results, len(p.operators))) for p in request.parts]
        if any(each.shift is not None for each in sources) and request.mu is not None:
            parts = list(zip(*map(_with_sum_rule, *parts), strict=True))
        if request.mu is not None:
            parts += mid_gap or [request.chemical_potential(state)]
        answers.append(request.wrap(*parts))
    return answers


def _sources(request: Request[Any], number: int) -> Iterator[_Source]:
    for side, part in enumerate(request.parts):
        assert isinstance(part, Spectra)
        companions = (request.settings.is_refined and part.companions) or repeat(None)
        for index, (*own, k) in enumerate(
            zip(part.operators, companions, part.momenta, strict=False)
        ):
            operators = tuple(each for each in own if each is not None)
            yield _Source(
                operators, k, (number, index), request.mu is not None and side == 1, operators
            )


def _symmetries(
    state: State, sources: list[_Source]
) -> Iterator[tuple[str, Callable[[_Source], _Source | None]]]:
    model, has_removal = state.model, any(each.is_removal for each in sources)
    if has_removal and state.boltzmann is None and (holes := particle_hole(model)):
        yield "holes", partial(_as_addition, holes)
    if state.is_real and has_inversion(model):
        yield "inversion", partial(_made_real, len(model.sites))


def _as_addition(holes: ParticleHole, source: _Source) -> _Source | None:
    if not source.is_removal:
        return None
    image, *companions = map(holes.image_of, source.operators)
    # The map reverses the hopping, and so the mode into which the image hops.
    return replace(source, stand_ins=(image, *(-each for each in companions)), shift=holes.shift)


def _made_real(sites: int, source: _Source) -> _Source | None:
    """c + s in place of c + i s, if c is even under inversion and s odd.

    They then do not mix, whatever the factor between them. A real sum takes half the products.
    """
    rows = [terms_of(each) for each in source.stand_ins]
    products = dict.fromkeys(factors for row in rows for _, factors in row)
    mirrored = [inverted(row, sites) for row in rows]
    tables = [{factors: value for value, factors in row} for row in (*rows, *mirrored)]
    is_listed_twice = sum(map(len, tables)) < 2 * sum(map(len, rows))
    if not products or is_listed_twice or any(each.keys() - products for each in tables):
        return None
    both = np.array([[each.get(key, 0) for key in products] for each in tables], complex)
    modes, images = np.split(both * np.exp(-0.5j * np.angle(both[0] @ both[len(rows)])), 2)
    noise = _ROUNDING * np.linalg.norm(modes)
    if np.linalg.norm(images - modes.conj()) > noise:
        return None
    if min(np.linalg.norm(modes[0].real), np.linalg.norm(modes[0].imag)) <= noise:
        return None  # it is real already
    # With fixed signs, k and -k get the same stand-in, and so do an operator and its adjoint.
    even, odd = (x * np.sign(x[0, np.argmax(abs(x[0]) > noise)]) for x in (modes.real, modes.imag))
    real = (from_terms(zip(row, products, strict=True)) for row in (even + odd).tolist())
    return replace(source, stand_ins=tuple(real))


def _broken(
    title: str, images: dict[_Source, _Source], settings: Settings, asked: Callable[..., Any]
) -> set[tuple[int, int]]:
    """The places at which the state lacks the symmetry. An order may show at one momentum alone."""
    operators = tuple(each.stand_ins[0] for pair in images.items() for each in pair)
    brief = Settings(steps=0, precision=settings.precision, estimate=False)
    with collecting():  # the full run will warn of the same
        ((found,),) = asked(Spectra(title, operators, (None,) * len(operators)), brief)
    limit = min(_ASYMMETRY, (settings.tolerance or 1.0) / 10)
    return {
        before.place
        for (before, after), own, other in zip(images.items(), found[::2], found[1::2], strict=True)
        if not _asymmetry(own, other, (after.shift or 0.0) - (before.shift or 0.0)) <= limit
    }


def _asymmetry(own: Spectrum, other: Spectrum, shift: float) -> float:
    """Of two spectra with one pole each."""
    if not len(own.weights) == len(other.weights) == 1:
        return math.inf
    moved = abs(own.frequencies[0] - other.frequencies[0] + shift)
    width = max(own.residuals[0], 1e-6 * abs(own.frequencies[0]), 1e-300)
    return float(
        max(
            abs(own.weights[0] / other.weights[0] - 1),
            abs(own.elastic_weight - other.elastic_weight) / own.weights[0],
            max(moved, abs(own.residuals[0] - other.residuals[0])) / width,
        )
    )


def _restored(source: _Source, found: Spectrum) -> Spectrum:
    found = replace(found, k=source.k)
    if source.stand_ins is source.operators:
        return found
    origin, shift = found.origin, source.shift or 0.0
    if recursion := origin.recursion:
        recursion = replace(recursion, diagonals=recursion.diagonals - shift)
    if pair := origin.pair:
        amplitudes = pair.amplitudes * [1, 1 if source.shift is None else -1]
        pair = Pair(terms_of(source.operators[1]), pair.frequencies - shift, amplitudes)
    return with_origin(
        replace(found, frequencies=found.frequencies - shift),
        operators=(terms_of(source.operators[0]),),
        phase=phase_of(source.operators[0]),
        recursion=recursion,
        pair=pair,
        corrections=origin.corrections - [shift, shift, 0.0],
        evidence=tuple(run.moved(1, shift) for run in origin.evidence),
    )


def _with_sum_rule(added: Spectrum, removed: Spectrum) -> tuple[Spectrum, Spectrum]:
    """A truncated state holds a few more particles than holes at one momentum, or fewer."""
    total = sum(abs(value) ** 2 for value, _ in added.origin.operators[0])
    factor = total / (added.weights.sum() + removed.weights.sum() or 1.0)
    return _weighted(added, factor), _weighted(removed, factor)


def _weighted(found: Spectrum, factor: float) -> Spectrum:
    if recursion := found.origin.recursion:
        couplings = np.concatenate([factor**0.5 * recursion.couplings[:1], recursion.couplings[1:]])
        recursion = replace(recursion, couplings=couplings)
    evidence = tuple(run.weighted(factor) for run in found.origin.evidence)
    found = replace(found, weights=factor * found.weights)
    return with_origin(found, recursion=recursion, evidence=evidence)
