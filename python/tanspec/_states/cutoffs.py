"""How far a state presses against the largest number of bosons on a site."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import TypeGuard, TypeVar

import numpy as np

from tanspec._model import purified
from tanspec._model.couplings import displaced_bosons
from tanspec._model.model import Model, on_sites
from tanspec._model.sites import Boson
from tanspec._model.symmetry import boson_key
from tanspec._runtime.native import core
from tanspec._runtime.resources import Resources
from tanspec._states.engine import Engine
from tanspec._states.interface import State

LARGEST_CUTOFF = 60  # a mode that holds more is nearly classical, and better shifted
LARGEST_THERMAL_CUTOFF = 20  # its square is the size of a site
_GROWTH = 1.5
_UNSATURATED = 1e-7  # the share of full sites, which is about what the cutoff costs in energy
_THERMAL_UNSATURATED = 1e-4  # it costs about 30 times that of a specific heat

_Found = TypeVar("_Found", bound=State)


def open_cutoff(model: Model) -> int:
    """The present n_max of the bosons whose cutoff tanspec chooses; 0 without any."""
    return max((site.n_max for site in model.sites if is_open(site)), default=0)


def is_open(site: object) -> TypeGuard[Boson]:
    return isinstance(site, Boson) and site.grows


def can_be_raised(state: State) -> bool:
    """An excited state cannot be found again without those below it."""
    if state.boltzmann is not None:
        return 0 < open_cutoff(state.model) < LARGEST_THERMAL_CUTOFF
    return state.is_lowest and 0 < open_cutoff(state.model) < LARGEST_CUTOFF


def with_raised_cutoff(model: Model) -> Model:
    larger = Boson(min(round(_GROWTH * open_cutoff(model)), LARGEST_CUTOFF), grows=True)
    return on_sites(model, [larger if is_open(site) else site for site in model.sites])


def with_room_for(model: Model, sector: Mapping[str, object], most: int = LARGEST_CUTOFF) -> Model:
    """A cutoff that neither the bosons of a named sector fill, nor those of a displaced mode.

    A state shows only whether it needs more room itself. A rival that needs more would stay hidden.
    """
    if not open_cutoff(model):
        return model
    count = sector.get(boson_key(model.sites))
    hosts = sum(isinstance(site, Boson) for site in model.sites)
    mean = displaced_bosons(model, [i for i, site in enumerate(model.sites) if is_open(site)])
    needed = max(mean + 2 * mean**0.5, 2 * float(count) / hosts if isinstance(count, Real) else 0)
    while open_cutoff(model) < min(needed, most):
        model = with_raised_cutoff(model)
    return model


def at_ample_cutoff(
    model: Model, find: Callable[[Model], Sequence[_Found]], resources: Resources
) -> tuple[Sequence[_Found], str]:
    """The states at the first cutoff that they do not fill, or else at the last, with the fault."""
    while True:
        states, count = find(model), sum(map(is_open, model.sites))
        full = count and max(state.saturation(resources) for state in states) / count
        if full <= (_UNSATURATED if states[0].boltzmann is None else _THERMAL_UNSATURATED):
            return states, ""
        if not can_be_raised(states[0]):
            return states, (
                f"a share {full:.1e} of the sites holds n_max = {open_cutoff(model)} bosons, the "
                "largest cutoff that tanspec chooses; check that H has a lowest state, or name "
                "n_max"
            )
        model = with_raised_cutoff(model)


def full_sites(engine: Engine, counts: Callable[[Boson], bool]) -> core.Mpo:
    """The number of sites that hold n_max bosons, among those that count."""
    reduced = engine.reduced
    terms = [np.zeros(len(multiplets)) for multiplets in reduced.multiplets]
    for place, site in enumerate(reduced.chain):
        if isinstance(site, Boson) and counts(site):
            terms[place] = reduced.diagonal(place, np.eye(site.dimension)[-1])
    empty = purified.zero_hamiltonian(reduced.multiplets)
    return engine.operator(purified.with_site_terms(empty, reduced.multiplets, terms))
