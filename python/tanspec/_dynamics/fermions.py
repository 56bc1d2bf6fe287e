"""The fermions of one spin, and the chemical potential."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from tanspec import _checks
from tanspec._checkpoint import NO_CHECKPOINT, Checkpoint
from tanspec._dynamics.modes import Names
from tanspec._ground_state.search import search
from tanspec._ground_state.state import GroundState
from tanspec._resources import Resources
from tanspec.models._hamiltonian import analyse
from tanspec.models._model import Model
from tanspec.models._reduced import hopping_matrix
from tanspec.models._sectors import resolve_sector
from tanspec.sites import Electron, Fermion

_CACHE_KEY = "mid_gap_mu"


@dataclass(frozen=True, eq=False)
class Species:
    creators: Names
    annihilators: Names
    hopping: NDArray[Any]  # between all sites

    @property
    def present(self) -> list[bool]:
        return [name is not None for name in self.creators]


def checked_species(model: Model, spin: object) -> Species:
    """Spinless fermions count as spin up."""
    is_down = _checks.choice("spin", spin, ("up", "down")) == "down"
    hopping = hopping_matrix(model)
    if is_down and len(hopping) == 1:
        raise ValueError("the model's fermions are spinless; leave out spin")
    suffixes: dict[type, str] = {Electron: "_dn"} if is_down else {Electron: "_up", Fermion: ""}
    found = [suffixes.get(type(site)) for site in model.sites]
    return Species(
        [None if suffix is None else "Cdag" + suffix for suffix in found],
        [None if suffix is None else "C" + suffix for suffix in found],
        hopping[int(is_down)],
    )


def chemical_potential(state: GroundState, mu: object, resources: Resources) -> float:
    if not isinstance(mu, str):
        return _checks.finite_real("mu", mu)
    if mu != "mid_gap":
        raise ValueError(f"mu must be a number or 'mid_gap', not {_checks.shown(mu)}")
    return mid_gap(state, resources)


def mid_gap(
    state: GroundState,
    resources: Resources | None = None,
    checkpoint_for: Callable[[str], Checkpoint] = lambda name: NO_CHECKPOINT,
) -> float:
    """(E_{N+1} - E_{N-1}) / 2, computed once for a state; 0 if only the parity is conserved.

    `checkpoint_for` gives the checkpoint of each DMRG run, from a stable name.
    """
    if not state._engine.reduced.group.fermions:
        return 0.0
    if _CACHE_KEY not in state._cache:
        model, summary = state._model, state._summary
        above, below = (
            min(
                search(
                    model,
                    summary.bond_dim,
                    sector,
                    summary.seed,
                    resources=resources,
                    checkpoint=checkpoint_for(_name(sector)),
                ).energy
                for sector in sectors
            )
            for sectors in [_reachable(state, +1), _reachable(state, -1)]
        )
        state._cache[_CACHE_KEY] = float(above - below) / 2
    return float(state._cache[_CACHE_KEY])


def _name(sector: dict[str, float]) -> str:
    return "mid-gap-" + "-".join(f"{key}{value:g}" for key, value in sector.items())


def _reachable(state: GroundState, change: int) -> list[dict[str, float]]:
    """The sectors that one more or one less fermion reaches, and that may lie lowest."""
    model, own = state._model, state.sector
    candidates = [own | {"N": own["N"] + change}]
    for key in own.keys() & {"S", "Sz"}:
        kinds = {type(site) for site in model.sites}
        shifts = [-0.5, 0.5] * (Electron in kinds) + [0.0] * (Fermion in kinds)
        candidates = [candidates[0] | {key: own[key] + shift} for shift in shifts]
    sectors = [sector for sector in candidates if _exists(state, sector)]
    if not sectors:
        raise ValueError(
            f"there is no mid-gap chemical potential, since no fermion can be "
            f"{'added to' if change > 0 else 'removed from'} the sector {own}; "
            "give a number, such as mu=0.0"
        )
    if "Sz" in own and analyse(model.sites, model._terms, "auto").symmetry.su2:
        # The smallest |Sz| holds a member of every multiplet that a larger one does.
        sectors.sort(key=lambda sector: -abs(sector["Sz"]))
        return list({sector["Sz"] % 1: sector for sector in sectors}.values())
    return sectors


def _exists(state: GroundState, sector: dict[str, float]) -> bool:
    try:
        resolve_sector(state._model.sites, state._engine.reduced.group, sector)
    except ValueError:
        return False
    return True
