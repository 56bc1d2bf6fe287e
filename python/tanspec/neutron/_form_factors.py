"""Magnetic form factors, from the table beside this file or from given coefficients."""

import re
import unicodedata
from collections.abc import Callable
from functools import cache, partial
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals

FormFactor = Callable[[Reals], Reals]

_OWN = "give a function of |q|, or the seven or nine coefficients (A, a, B, b, ...) of a fit to f"
# Each series starts with the element whose ion of charge 3 has an empty f shell.
_F_SERIES = ("La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb", "Ac Th Pa U Np Pu Am Cm")


def form_factor(ion: Any, q: ArrayLike) -> Reals:
    """The magnetic form factor at the lengths `q`, in 1/Å.

    `ion` is a name such as "Cu2+", a function of |q|, or the (A, a, B, b, C, c, D) of
    A exp(-a s^2) + B exp(-b s^2) + C exp(-c s^2) + D with s = |q| / 4 pi. Nine numbers hold a
    fourth Gaussian. A name gives <j0>, and for an f ion <j0> + (2/g_J - 1) <j2> with the Landé
    factor of Hund's rules.

    >>> print(ts.neutron.form_factor("Cu2+", [0.0, 4.0]).round(1))
    [1.  0.5]
    """
    return checked_form_factor(ion)(_checks.real_array("q", q))


def checked_form_factor(ion: Any) -> FormFactor:
    if ion is None:
        return np.ones_like
    if isinstance(ion, str):
        return _tabulated(ion)
    if callable(ion):
        return lambda q: _checks.real_array("the form factor", ion(q)) * np.ones_like(q)
    if (coefficients := _checks.real_array("ion", ion)).shape not in ((7,), (9,)):
        raise ValueError(f"ion must be a name such as 'Cu2+', not {_checks.shown(ion)}; or {_OWN}")
    if abs((at_zero := coefficients[::2].sum()) - 1) > 0.05:
        raise ValueError(f"a form factor is 1 at q = 0, but A + B + ... is {at_zero:.4g}; {_OWN}")
    return partial(gaussians, coefficients)


def gaussians(coefficients: Reals, q: Reals) -> Reals:
    decays = np.multiply.outer((q / (4 * np.pi)) ** 2, np.append(coefficients[1::2], 0))
    return np.asarray(np.exp(-decays) @ coefficients[::2])


@cache
def table() -> dict[str, tuple[Reals, Reals]]:
    """For each ion the coefficients of <j0>, and those of <j2> / s^2 if it has an f shell."""
    text = resources.files("tanspec.neutron").joinpath("form_factors.txt").read_text("utf-8")
    rows = (line.split() for line in text.splitlines() if line[:1].isalpha())
    numbers = {ion: np.array(words, float) for ion, *words in rows}
    return {ion: (x[:7], x[7:]) if len(x) == 14 else (x, x[:0]) for ion, x in numbers.items()}


def _tabulated(name: str) -> FormFactor:
    plain = re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", name))
    if not (match := re.fullmatch(r"([a-zA-Z]{1,2})(?:(\d)\+?|\+(\d)|\+)", plain)):
        raise ValueError(f"ion must name an element and its charge, as 'Cu2+' does, not {name!r}")
    element, charge = match[1].capitalize(), int(match[2] or match[3] or 1)
    if (ion := f"{element}{charge}+") not in table():
        others = ", ".join(sorted(known for known in table() if known[:-2] == element))
        raise ValueError(
            f"the table has no form factor of {ion}{others and ', only of '}{others}; {_OWN}"
        )
    spherical, orbital = table()[ion]
    if not len(orbital):
        return partial(gaussians, spherical)
    place = next(each.index(element) for each in map(str.split, _F_SERIES) if element in each)
    share = 2 / _lande_factor(ion, place + 3 - charge) - 1
    return lambda q: (
        gaussians(spherical, q) + share * (q / (4 * np.pi)) ** 2 * gaussians(orbital, q)
    )


def _lande_factor(name: str, electrons: int) -> float:
    unpaired = min(electrons, 14 - electrons)
    spin, orbit = unpaired / 2, unpaired * (7 - unpaired) / 2
    if not (total := abs(orbit - spin) if electrons < 7 else orbit + spin):
        raise ValueError(f"{name} has no moment by Hund's rules; {_OWN}")
    return 1.5 + (spin * (spin + 1) - orbit * (orbit + 1)) / (2 * total * (total + 1))
