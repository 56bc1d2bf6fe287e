"""States and models from TeNPy, states as NumPy arrays, and the projected Hamiltonian for SciPy."""

from tanspec.interop._arrays import from_arrays, to_arrays
from tanspec.interop._linear_operator import projected_hamiltonian
from tanspec.interop._tenpy import from_tenpy, model_from_tenpy

__all__ = ["from_arrays", "from_tenpy", "model_from_tenpy", "projected_hamiltonian", "to_arrays"]
