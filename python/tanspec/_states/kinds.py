"""The states that users can pass for a spectrum."""

from tanspec._states.ground_state import GroundState
from tanspec._states.thermal.thermal_state import ThermalState

AnyState = GroundState | ThermalState
