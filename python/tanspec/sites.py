"""The local Hilbert spaces of a model, and the operators that act on them."""

from tanspec._model.sites import TJ, Boson, Custom, Electron, Fermion, Site, Spin

__all__ = ["TJ", "Boson", "Custom", "Electron", "Fermion", "Site", "Spin"]
