"""Matplotlib plots of spectra. Each draws into `ax`, or a new figure, and returns the axes.

A spectrum is any object with `frequencies` and `weights`, or a pair of such arrays.
"""

from tanspec._plots.bulk import bands, fermi_surface, impurity
from tanspec._plots.curves import (
    convergence_with_bond_dim,
    convergence_with_steps,
    line_cuts,
    poles,
)
from tanspec._plots.maps import path_map, self_energy_map, spectral_map

__all__ = [
    "bands",
    "convergence_with_bond_dim",
    "convergence_with_steps",
    "fermi_surface",
    "impurity",
    "line_cuts",
    "path_map",
    "poles",
    "self_energy_map",
    "spectral_map",
]
