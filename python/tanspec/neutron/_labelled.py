"""Results as labelled arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import optional
from tanspec._runtime.reporting import warning_once
from tanspec._spectra.maps import SpectralMap
from tanspec.neutron._instrument import Tensor, Width, broaden, checked_map, checked_width


def to_xarray(result: SpectralMap | Tensor, omega: ArrayLike, sigma: Width = None) -> Any:
    """The `result` as an `xarray.Dataset` over the dimensions "point" and "omega".

    `omega` and `sigma` are those of `broaden`. A map gives `intensity` and `elastic_weight`, and a
    `Tensor` gives `S_real`, `S_imag` and `chiral`, since netCDF holds no complex numbers. Each
    point has its `estimated_error` at the smallest width on the grid.
    """
    xarray, energies = optional("xarray", "neutron"), _checks.real_vector("omega", omega)
    result = result if isinstance(result, Tensor) else checked_map(result)
    widths, both = checked_width(result, sigma)(energies), ("point", "omega")
    coordinates: dict[str, Any] = {"omega": energies, "sigma": ("omega", widths)}
    values: dict[str, Any]
    if isinstance(result, Tensor):
        first, matrices = result.maps[0], result.broaden(energies, sigma)
        coordinates |= {"a": list("xyz"), "b": list("xyz")}
        values = {
            "S_real": ((*both, "a", "b"), matrices.real),
            "S_imag": ((*both, "a", "b"), matrices.imag),
            "chiral": (both, result.chiral(energies, sigma)),
        }
    else:
        first = checked_map(result)
        values = {
            "intensity": (both, broaden(result, energies, sigma)),
            "elastic_weight": ("point", [spectrum.elastic_weight for spectrum in result]),
        }
    maps = result.maps if isinstance(result, Tensor) else [first]
    with warning_once():
        errors = np.max([[s.estimated_error(widths.min()) for s in each] for each in maps], axis=0)
    momenta = first.k.reshape(len(first), -1).T
    names = ["q"] if len(momenta) == 1 else [f"q{axis}" for axis in "xyz"]
    coordinates |= {name: ("point", column) for name, column in zip(names, momenta, strict=False)}
    coordinates["position"] = ("point", first.path.positions)
    return xarray.Dataset(values | {"estimated_error": ("point", errors)}, coordinates)
