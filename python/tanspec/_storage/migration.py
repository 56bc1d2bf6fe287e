"""Files of format version 1, seen as those of today."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from tanspec._runtime import checks as _checks
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.mapper import Integers, Reader, Stored

_COORDINATES = {"0.1.0": 1, "0.2.0": 2}  # of Krylov vectors, by the release that wrote them
_MOST_DIRECTIONS = 1000  # far beyond any lattice, and the square of it is still small


class Version1(ChainMap[str, Any]):
    """The group at `place`, with what it lacks laid over it."""

    def __init__(self, group: Record, place: str = "") -> None:
        super().__init__(_changes(group, place), group)  # type: ignore[arg-type]
        self._place = place

    def __getitem__(self, name: str) -> Any:
        member = super().__getitem__(name)
        return Version1(member, f"{self._place}/{name}") if isinstance(member, Mapping) else member


def _changes(group: Record, place: str) -> dict[str, Any]:
    def read(hint: Any, name: str) -> Any:
        return Reader().member(hint, group, name, place)

    match place.rstrip("0123456789/").rpartition("/")[2]:
        case "spectra" | "greens_functions" | "matrices" | "addition" | "removal" | "cluster":
            return {"computed": _is_computed(group)} if _is_entry(place) else {}
        case "lattice" | "rows" if "period_vectors" not in group:
            lengths = read(Annotated[Integers, Stored("direction", least=0)], "periods")
            _checks.integer(f"the length of {place}/periods", len(lengths), 1, _MOST_DIRECTIONS)
            vectors = np.diag(lengths)
            return {"period_vectors": vectors[vectors.any(axis=1)]}
        case "lattice" if read(str, "kind") == "wrapped":
            return {"kind": "custom"}
        case "restart":
            return {"coordinates": _COORDINATES.get(read(str, "tanspec_version"), 0)}
        case "ground_state" | "grown" if "members" in group:
            # A degenerate or reordered state had its tensors in a list of members.
            first, *others = read(tuple[Record, ...], "members") or [{}]
            partners = {str(index): member for index, member in enumerate(others)}
            return {**first, "partners": partners}
    return {}


def _is_entry(place: str) -> bool:
    """As opposed to the list of them."""
    return place.count("/") > 1


def _is_computed(group: Record) -> bool:
    parts = [group.get(name) for name in ("addition", "removal")]
    if all(isinstance(part, Mapping) for part in parts):
        return all("settings" in part for part in parts)  # type: ignore[operator]
    return any(name in group for name in ("settings", "operator", "operators"))
