"""Ready-made Hamiltonians. Each is a `Model`, to which further terms can be added."""

from tanspec.models._ready import aklt, haldane_shastry, heisenberg, hubbard, xxz

__all__ = ["aklt", "haldane_shastry", "heisenberg", "hubbard", "xxz"]
