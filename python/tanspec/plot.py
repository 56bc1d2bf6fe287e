"""Matplotlib plots of spectra. Each draws into `ax`, or a new figure, and returns the axes.

A spectrum is any object with `frequencies` and `weights`, or a pair of such arrays.
"""

from tanspec._plots import (
    convergence_with_bond_dim,
    convergence_with_steps,
    line_cuts,
    path_map,
    poles,
    self_energy_map,
    spectral_map,
)
from tanspec.cpt._presentation import bands, fermi_surface
from tanspec.impurity._presentation import impurity
from tanspec.neutron._presentation import fit

__all__ = [
    "bands",
    "convergence_with_bond_dim",
    "convergence_with_steps",
    "fermi_surface",
    "fit",
    "impurity",
    "line_cuts",
    "path_map",
    "poles",
    "self_energy_map",
    "spectral_map",
]
