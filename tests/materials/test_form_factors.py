"""The table of form factors, against a second table and against identities of the integrals."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tanspec.neutron import form_factor
from tanspec.neutron._form_factors import gaussians, table

Q = np.linspace(0, 10, 21)
# Kobayashi, Nagao and Ito, as SpinW lists it.
IRIDIUM = (0.3969, 22.050, 0.9310, 11.768, -0.7090, 3.017, 0.3857, 1.778, -0.0047)


def test_every_ion_of_periodictable():
    """Its Ni3+ is almost its Ni4+, and Ce2+ and Pu3+ are off in every copy of Brown's table."""
    differing, count = set(), 0
    for element in pytest.importorskip("periodictable").elements:
        for charge, theirs in getattr(element, "magnetic_ff", {}).items():
            if hasattr(theirs, "j0"):
                spherical, orbital = table()[ion := f"{element.symbol}{charge}+"]
                misses, count = [gaussians(spherical, Q) - theirs.j0_Q(Q)], count + 1
                if len(orbital) and hasattr(theirs, "j2"):
                    misses.append((Q / (4 * np.pi)) ** 2 * gaussians(orbital, Q) - theirs.j2_Q(Q))
                differing |= {ion} if np.abs(misses).max() > 2e-4 else set()
    assert count > 90
    assert differing <= {"Ni3+", "Ce2+", "Pu3+"}


def test_every_ion_starts_at_one_and_shrinks_with_its_charge():
    for ion, (spherical, orbital) in table().items():
        assert gaussians(spherical, Q[0]) == pytest.approx(1, abs=4e-3), ion
        if (higher := table().get(f"{ion[:-2]}{int(ion[-2]) + 1}+")) and ion[-2] > "1":
            assert gaussians(higher[0], Q[8]) > gaussians(spherical, Q[8]) + 0.005, ion
        if len(orbital):  # both integrals start with the mean square radius
            slope = spherical[:-1:2] @ spherical[1::2]
            assert 2.5 * orbital[::2].sum() == pytest.approx(slope, rel=0.15), ion


@pytest.mark.parametrize(
    ("name", "q", "expected"),
    [("Ni3+", 4, 0.5215), ("Ce3+", 3, 0.800), ("Pr3+", 3, 0.8379), ("Yb3+", 3, 0.8362)],
)
def test_values_from_the_coefficients_of_sunny_and_ceforacle(name, q, expected):
    assert form_factor(name, q) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", ["Ir4+", "ir+4", "IR4", "Ir 4+", "Ir⁴⁺", "Ir^4+"])
def test_a_5d_ion_by_any_name_or_by_nine_numbers(name):
    assert_allclose(form_factor(name, Q), form_factor(IRIDIUM, Q))


@pytest.mark.slow
def test_the_calculation_behind_the_4d_ions_gives_a_published_5d_ion():
    pytest.importorskip("gemmi")
    script = Path(__file__).parents[2] / "bench" / "form_factors.py"
    rows = subprocess.check_output([sys.executable, script, "Ru3+", "Ir4+"], text=True)
    for name, *numbers in map(str.split, rows.splitlines()):
        assert_allclose(form_factor(np.array(numbers, float), Q), form_factor(name, Q), atol=4e-3)


@pytest.mark.parametrize(
    ("name", "message"),
    [("Xx2+", "seven or nine"), ("Ir9+", r"only of Ir2\+, Ir3\+"), ("Eu3+", "no moment")],
)
def test_ions_that_are_refused(name, message):
    with pytest.raises(ValueError, match=message):
        form_factor(name, 1.0)
