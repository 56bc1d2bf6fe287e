"""Real-frequency spectral functions of quantum lattice models.

Energies, frequencies and temperatures are in the units of the Hamiltonian, and times in their
inverse, so hbar and Boltzmann's constant are 1. Momenta are Cartesian, in the inverse units of the
positions. Sites count from 0. A bond dimension counts multiplets, which are sets of states that the
symmetry relates.
"""

from tanspec import (
    _notebook,
    _version,
    analysis,
    cpt,
    impurity,
    interop,
    lattices,
    models,
    neutron,
    operators,
    plot,
    sites,
)
from tanspec._dynamics.continuing import continue_spectrum
from tanspec._dynamics.green import greens_function
from tanspec._dynamics.maps import greens_map, spectral_map
from tanspec._dynamics.matrices import greens_matrix, spectral_matrix
from tanspec._dynamics.spectrum import spectrum
from tanspec._mpo.model import Model
from tanspec._mpo.operator import Operator
from tanspec._resources import Resources
from tanspec._results.greens import ModeGreensFunction
from tanspec._results.maps import GreensMap, SpectralMap
from tanspec._results.matrices import GreensMatrix, SpectralMatrix
from tanspec._results.spectrum import Spectrum
from tanspec._states.public import GroundState, ground_state
from tanspec._states.thermal.public import ThermalState, thermal_state
from tanspec._storage.format import load, save
from tanspec._storage.result import Result
from tanspec._warnings import NotConverged, PhysicsWarning
from tanspec.lattices._lattice import Chain, Cylinder, Lattice
from tanspec.lattices._path import MomentumPath, momentum_path

__version__ = _version.VERSION
_notebook.install()

__all__ = [
    "Chain",
    "Cylinder",
    "GreensMap",
    "GreensMatrix",
    "GroundState",
    "Lattice",
    "ModeGreensFunction",
    "Model",
    "MomentumPath",
    "NotConverged",
    "Operator",
    "PhysicsWarning",
    "Resources",
    "Result",
    "SpectralMap",
    "SpectralMatrix",
    "Spectrum",
    "ThermalState",
    "analysis",
    "continue_spectrum",
    "cpt",
    "greens_function",
    "greens_map",
    "greens_matrix",
    "ground_state",
    "impurity",
    "interop",
    "lattices",
    "load",
    "models",
    "momentum_path",
    "neutron",
    "operators",
    "plot",
    "save",
    "sites",
    "spectral_map",
    "spectral_matrix",
    "spectrum",
    "thermal_state",
]
