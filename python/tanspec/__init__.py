"""Real-frequency spectral functions of quantum lattice models."""

from tanspec import analysis, interop, models, operators, plot, sites
from tanspec._dynamics.green import greens_function
from tanspec._dynamics.green_result import ModeGreensFunction
from tanspec._dynamics.map_result import GreensMap, SpectralMap
from tanspec._dynamics.maps import greens_map, spectral_map
from tanspec._dynamics.matrices import greens_matrix, spectral_matrix
from tanspec._dynamics.matrix_result import GreensMatrix, SpectralMatrix
from tanspec._dynamics.path import MomentumPath, momentum_path
from tanspec._dynamics.result import Spectrum
from tanspec._dynamics.spectrum import continue_spectrum, spectrum
from tanspec._ground_state.search import ground_state
from tanspec._ground_state.state import GroundState
from tanspec._resources import Resources
from tanspec._storage.format import load, save
from tanspec._storage.result import Result
from tanspec._warnings import PhysicsWarning
from tanspec.models._lattice import Chain, Cylinder, Lattice
from tanspec.models._model import Model
from tanspec.models._operator import Operator

__version__ = "0.1.0"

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
    "Operator",
    "PhysicsWarning",
    "Resources",
    "Result",
    "SpectralMap",
    "SpectralMatrix",
    "Spectrum",
    "analysis",
    "continue_spectrum",
    "greens_function",
    "greens_map",
    "greens_matrix",
    "ground_state",
    "interop",
    "load",
    "models",
    "momentum_path",
    "operators",
    "plot",
    "save",
    "sites",
    "spectral_map",
    "spectral_matrix",
    "spectrum",
]
