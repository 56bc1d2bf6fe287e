"""What a neutron sees: cross sections, the tensor S^ab, their averages, and fits to data.

Intensities are in mu_B² per site and unit of energy. With form factors, positions are in Å and
momenta in 1/Å.
"""

from tanspec.neutron._data import Data
from tanspec.neutron._files import read
from tanspec.neutron._fit import fit
from tanspec.neutron._fitted import Comparison, Fit
from tanspec.neutron._form_factors import form_factor
from tanspec.neutron._instrument import Tensor, broaden, energy_slice, to_xarray
from tanspec.neutron._momenta import grid, path
from tanspec.neutron._scattering import cross_section, powder, static, tensor

__all__ = [
    "Comparison",
    "Data",
    "Fit",
    "Tensor",
    "broaden",
    "cross_section",
    "energy_slice",
    "fit",
    "form_factor",
    "grid",
    "path",
    "powder",
    "read",
    "static",
    "tensor",
    "to_xarray",
]
