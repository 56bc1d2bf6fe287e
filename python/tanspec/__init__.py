"""Real-frequency spectral functions of quantum lattice models."""

from tanspec import analysis, models, operators, plot, sites
from tanspec._dynamics.result import Spectrum
from tanspec._dynamics.spectrum import continue_spectrum, spectrum
from tanspec._ground_state.search import ground_state
from tanspec._ground_state.state import GroundState
from tanspec._resources import Resources
from tanspec._warnings import PhysicsWarning
from tanspec.models._lattice import Chain, Cylinder, Lattice
from tanspec.models._model import Model
from tanspec.models._operator import Operator

__version__ = "0.1.0"

__all__ = [
    "Chain",
    "Cylinder",
    "GroundState",
    "Lattice",
    "Model",
    "Operator",
    "PhysicsWarning",
    "Resources",
    "Spectrum",
    "analysis",
    "continue_spectrum",
    "ground_state",
    "models",
    "operators",
    "plot",
    "sites",
    "spectrum",
]
