"""Other codes: the files of crystallography, Wannier90 and HPhi, and TeNPy, NumPy and SciPy."""

from tanspec._dynamics.projected import projected_hamiltonian
from tanspec._states.dense import from_arrays, to_arrays
from tanspec.interop._cif import from_cif
from tanspec.interop._hphi import from_hphi, operators_from_hphi
from tanspec.interop._tenpy import from_tenpy, model_from_tenpy
from tanspec.interop._wannier90 import from_wannier90

__all__ = [
    "from_arrays",
    "from_cif",
    "from_hphi",
    "from_tenpy",
    "from_wannier90",
    "model_from_tenpy",
    "operators_from_hphi",
    "projected_hamiltonian",
    "to_arrays",
]
