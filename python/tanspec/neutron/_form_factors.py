"""Magnetic form factors, from the tables of periodictable or from given coefficients."""

import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tanspec import _checks
from tanspec._checks import Reals
from tanspec._extras import optional

FormFactor = Callable[[Reals], Reals]

_OWN = "give the seven coefficients (A, a, B, b, C, c, D) of <j0>, or a function of |q|"
_F_SHELLS = {range(57, 72): 54, range(89, 104): 86}  # atomic numbers, and the electrons of the core


def form_factor(ion: Any, q: ArrayLike) -> Reals:
    """The magnetic form factor at the lengths `q`, in 1/Å.

    `ion` is a name such as "Cu2+", a function of |q|, or the (A, a, B, b, C, c, D) of
    A exp(-a s^2) + B exp(-b s^2) + C exp(-c s^2) + D with s = |q| / 4 pi. A name gives <j0>, and
    for an f ion <j0> + (2/g_J - 1) <j2> with the Landé factor of Hund's rules.
    """
    return checked_form_factor(ion)(_checks.real_array("q", q))


def checked_form_factor(ion: Any) -> FormFactor:
    if ion is None:
        return np.ones_like
    if isinstance(ion, str):
        return _tabulated(ion)
    if callable(ion):
        return lambda q: _checks.real_array("the form factor", ion(q)) * np.ones_like(q)
    if (coefficients := _checks.real_array("ion", ion)).shape != (7,):
        raise ValueError(f"ion must be a name such as 'Cu2+', not {_checks.shown(ion)}; or {_OWN}")
    if abs((at_zero := coefficients[::2].sum()) - 1) > 0.05:
        raise ValueError(f"a form factor is 1 at q = 0, but A + B + C + D is {at_zero:.4g}; {_OWN}")
    return partial(_gaussians, coefficients)


def _gaussians(coefficients: Reals, q: Reals) -> Reals:
    decays = np.multiply.outer((q / (4 * np.pi)) ** 2, np.append(coefficients[1::2], 0))
    return np.asarray(np.exp(-decays) @ coefficients[::2])


@cache
def _tabulated(name: str) -> FormFactor:
    if not (match := re.fullmatch(r"\s*([a-zA-Z]{1,2})\s*(?:(\d)\+?|\+(\d)|(\+))\s*", name)):
        raise ValueError(f"ion must name an element and its charge, as 'Cu2+' does, not {name!r}")
    element = getattr(optional("periodictable", "neutron"), match[1].capitalize(), None)
    charge, known = int(match[2] or match[3] or 1), getattr(element, "magnetic_ff", {})
    electrons = next(
        (
            element.number - core - charge
            for z, core in _F_SHELLS.items()
            if element and element.number in z
        ),
        None,
    )
    needed = ("j0",) if electrons is None else ("j0", "j2")
    if not all(hasattr(known.get(charge), integral) for integral in needed):
        raise ValueError(f"the tables have no form factor of {name}; {_OWN}")
    spherical = partial(_gaussians, np.array(known[charge].j0))
    if electrons is None:
        return spherical
    share, orbital = 2 / _lande_factor(name, electrons) - 1, np.array(known[charge].j2)
    return lambda q: spherical(q) + share * (q / (4 * np.pi)) ** 2 * _gaussians(orbital, q)


def _lande_factor(name: str, electrons: int) -> float:
    unpaired = min(electrons, 14 - electrons)
    spin, orbit = unpaired / 2, unpaired * (7 - unpaired) / 2
    if not (total := abs(orbit - spin) if electrons < 7 else orbit + spin):
        raise ValueError(f"{name} has no moment by Hund's rules; {_OWN}")
    return 1.5 + (spin * (spin + 1) - orbit * (orbit + 1)) / (2 * total * (total + 1))
