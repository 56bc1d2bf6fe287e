"""What a neutron sees: cross sections, the tensor S^ab, and their paths, slices and averages."""

from tanspec.neutron._form_factors import form_factor
from tanspec.neutron._instrument import Tensor, broaden, energy_slice
from tanspec.neutron._labelled import to_xarray
from tanspec.neutron._momenta import grid, path
from tanspec.neutron._scattering import cross_section, powder, static, tensor

__all__ = [
    "Tensor",
    "broaden",
    "cross_section",
    "energy_slice",
    "form_factor",
    "grid",
    "path",
    "powder",
    "static",
    "tensor",
    "to_xarray",
]
