"""The nearest-neighbour band of a ring or a square lattice."""

from dataclasses import dataclass

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._checks import Reals

_DEGENERATE = 1e-12  # levels this close, relative to the band width, form one shell
_COLD = 1e-9  # below this relative temperature, rounding would split a shell


def gamma(k: Reals) -> Reals:
    """The sum of cos(k) over the last axis, which holds the directions."""
    return np.asarray(np.cos(k).sum(axis=-1))


def momentum_grid(shape: tuple[int, ...]) -> Reals:
    """The momenta of a periodic lattice, as [*shape, direction], in the order of an FFT."""
    axes = [2 * np.pi * np.arange(size) / size for size in shape]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


@dataclass(frozen=True)
class FermiSea:
    """The levels slope * gamma, filled up to `fermi`."""

    slope: float
    fermi: float
    temperature: float
    shell_filling: float  # at zero temperature, of the levels right at `fermi`

    def occupation(self, g: Reals) -> Reals:
        """The Fermi function at momenta whose gamma is `g`."""
        depth = self.fermi - self.slope * g
        if self.temperature:
            return np.asarray(scipy.special.expit(depth / self.temperature))
        return np.where(
            np.abs(depth) <= _DEGENERATE * abs(self.slope), self.shell_filling, depth > 0
        )


def fill(g: Reals, slope: float, filling: float, temperature: float) -> FermiSea:
    """The sea whose mean occupation on a grid with the gammas `g` is `filling`.

    At zero temperature an open shell is filled evenly, and a closed one has the Fermi level in
    the middle of the gap above it.
    """
    levels, count = np.sort(slope * g, axis=None), filling * g.size
    last, first_empty = np.clip([np.ceil(count - 1e-9) - 1, count + 1e-9], 0, g.size - 1)
    fermi = float(levels[int(last)] + levels[int(first_empty)]) / 2
    below = FermiSea(slope, fermi, 0.0, 0.0).occupation(g).sum()
    shell = FermiSea(slope, fermi, 0.0, 1.0).occupation(g).sum() - below
    cold = FermiSea(slope, fermi, 0.0, float((count - below) / shell) if shell else 0.5)
    if temperature <= _COLD * abs(slope):
        return cold
    ground = cold.occupation(g)

    def excess(shift: float) -> float:
        # Counted from the ground state, so that the few carriers of a gapped band survive.
        x = (fermi + shift - slope * g) / temperature
        return float(
            np.sum((1 - ground) * scipy.special.expit(x) - ground * scipy.special.expit(-x))
        )

    span = np.ptp(levels) + 750 * temperature
    if excess(0.0):
        fermi += scipy.optimize.brentq(excess, -span, span, xtol=1e-14 * temperature, maxiter=500)
    return FermiSea(slope, fermi, temperature, 0.5)
