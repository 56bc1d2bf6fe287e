"""Small job files, and the command that runs them."""

import subprocess
import sys

import numpy as np

from support.diagonalisation import correlator
from tanspec._cli.main import main

HEISENBERG = """
[lattice]
kind = "chain"
length = 6

[model]
name = "heisenberg"

[ground_state]
bond_dim = 8

[spectrum]
operator = "Sz"
k = ["pi", "pi/2"]
steps = 5
"""

HUBBARD = """
[lattice]
kind = "chain"
length = 4

[model]
name = "hubbard"
U = 4

[ground_state]
bond_dim = 16
"""


def written(folder, text, name="job.toml"):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path


def tanspec(*arguments):
    """The exit status of the command, run in this process."""
    return main([str(argument) for argument in arguments])


def started(*arguments, **options):
    """The command as a process of its own, with its log on a pipe."""
    command = [sys.executable, "-m", "tanspec", *map(str, arguments)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)


def assert_same_spectra(first, second, tolerance=1e-8):
    times = np.linspace(0, 10, 21)
    assert len(first) == len(second) > 0
    for a, b in zip(first, second, strict=True):
        assert a.k == b.k
        np.testing.assert_allclose(
            correlator(a, times), correlator(b, times), rtol=0, atol=tolerance
        )


def all_spectra(result):
    return result.spectra + [p for g in result.greens_functions for p in (g.addition, g.removal)]
