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
    responses,
    sites,
)
from tanspec._dynamics.continuing import continue_spectrum
from tanspec._dynamics.functions import (
    greens_function,
    greens_map,
    greens_matrix,
    spectral_map,
    spectral_matrix,
    spectrum,
)
from tanspec._dynamics.sums import spectral_sums
from tanspec._model.model import Model
from tanspec._model.operator import Operator
from tanspec._runtime.reporting import NotConverged, PhysicsWarning
from tanspec._runtime.resources import Resources
from tanspec._spectra.maps import GreensMap, SpectralMap
from tanspec._spectra.matrices import GreensMatrix, SpectralMatrix
from tanspec._spectra.spectrum import ModeGreensFunction, Spectrum
from tanspec._states.ground_state import GroundState, InfiniteState, ground_state
from tanspec._states.thermal.thermal_state import ThermalState, thermal_state
from tanspec._storage.format import load, save
from tanspec._storage.result import Result
from tanspec.lattices._lattice import Chain, Cylinder, Lattice
from tanspec.lattices._momenta import MomentumPath, momentum_path

__version__ = _version.VERSION
_notebook.install()

__all__ = [
    "Chain",
    "Cylinder",
    "GreensMap",
    "GreensMatrix",
    "GroundState",
    "InfiniteState",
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
    "responses",
    "save",
    "sites",
    "spectral_map",
    "spectral_matrix",
    "spectral_sums",
    "spectrum",
    "thermal_state",
]
