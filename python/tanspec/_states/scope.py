"""Which quantum numbers a search keeps, and which it varies."""

from collections.abc import Mapping
from dataclasses import dataclass

from tanspec import _checks
from tanspec._mpo.reduced import ReducedModel
from tanspec._mpo.sectors import LOWEST, SPINS, candidates, is_lowest


@dataclass(frozen=True)
class Scope:
    fixed: dict[str, float]
    searched: list[str]


def scope_of(reduced: ReducedModel, named: Mapping[str, object], searches_spin: bool) -> Scope:
    """`reduced` is in the default sector for the numbers `named`."""
    sector = reduced.sector
    if is_lowest(named.get("parity")) and "parity" not in sector:
        raise ValueError("this model conserves N, which fixes the parity; ask for 'N': 'lowest'")
    # Declaring a charge must not raise the energy, so it is the lowest unless it is named.
    unnamed = [charge.name for charge in reduced.group.charges] + ["parity"] * reduced.group.flips
    unnamed += [*SPINS, "parity"] * searches_spin
    wishes = dict.fromkeys(unnamed, LOWEST) | dict(named)
    searched = [key for key in sector if is_lowest(wishes.get(key))]
    fixed = {key: value for key, value in sector.items() if key not in searched}
    if "parity" in named and "parity" not in sector:
        fixed["parity"] = _checks.finite_real("parity of the sector", named["parity"])
    asked = {key: sector[key] for key in sector if key in named}
    for key in fixed.keys() - named.keys():
        follows_parity = key in SPINS and {"N", "parity"} & set(searched)
        if follows_parity or len(candidates(reduced.chain, reduced.group, key, asked)) == 1:
            del fixed[key]  # the others decide it
    return Scope(fixed, searched)
