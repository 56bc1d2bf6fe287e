"""What follows Lanczos. Everything here works on plain poles and weights."""

from tanspec.analysis._balance import balance_violation
from tanspec.analysis._greens_function import GreensFunction, MatrixGreensFunction
from tanspec.analysis._hopping import fit_dispersion, hopping_correction
from tanspec.analysis._matrix_poles import MatrixPoles
from tanspec.analysis._poles import Poles
from tanspec.analysis._spin_chains import (
    bin_satellites,
    haldane_shastry_energy,
    haldane_shastry_poles,
    rescale_by_spacing,
    two_spinon_structure_factor,
)
from tanspec.analysis._weak_coupling import WeakCoupling

__all__ = [
    "GreensFunction",
    "MatrixGreensFunction",
    "MatrixPoles",
    "Poles",
    "WeakCoupling",
    "balance_violation",
    "bin_satellites",
    "fit_dispersion",
    "haldane_shastry_energy",
    "haldane_shastry_poles",
    "hopping_correction",
    "rescale_by_spacing",
    "two_spinon_structure_factor",
]
