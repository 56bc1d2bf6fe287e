"""Weak-coupling theory of the Hubbard model with density-assisted hopping."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from tanspec import _checks
from tanspec._checks import Complexes, Reals

from ._band import FermiSea, fill, gamma, momentum_grid
from ._fraction import INFINITESIMAL
from ._kernels import UNBROADENED, Kernel, pole_sum
from ._sunset import Sunset

_MOST_POLES = 1 << 22
_MOST_SITES = 2048**2
_MOST_VALUES = 100_000_000
_CHUNK = 1 << 22  # elements per temporary array


@dataclass(frozen=True, eq=False)
class SecondOrder:
    """The second-order self-energy, by powers of the couplings. Each part is [k, omega]."""

    U2: Complexes
    U_tn: Complexes
    tn2: Complexes

    @property
    def total(self) -> Complexes:
        return self.U2 + self.U_tn + self.tn2


@dataclass(frozen=True)
class WeakCoupling:
    """Perturbation theory in U and tn around the paramagnetic Hartree-Fock state.

    `shape` is the length of a ring, or the two lengths of a square lattice periodic in both. `t`,
    `U` and `tn` are those of `models.hubbard`, and `temperature` is an energy in their units.
    `density` counts electrons per site.

    A momentum is a number on a ring and a pair on the square lattice; arrays of them are accepted,
    and they need not lie on the lattice's own grid.
    """

    shape: int | Sequence[int]
    t: float = field(default=1.0, kw_only=True)
    U: float = field(default=0.0, kw_only=True)
    tn: float = field(default=0.0, kw_only=True)
    density: float = field(default=1.0, kw_only=True)
    temperature: float = field(default=0.0, kw_only=True)
    _shape: tuple[int, ...] = field(init=False, repr=False)
    _sea: FermiSea = field(init=False, repr=False)

    def __post_init__(self) -> None:
        lengths = np.ravel(self.shape).tolist()
        shape = tuple(_checks.integer("each length in shape", length, 3) for length in lengths)
        if len(shape) not in (1, 2):
            raise ValueError(f"shape must be one length or two, not {self.shape!r}")
        _checks.integer("the number of sites in shape", math.prod(shape), 3, _MOST_SITES)
        for name in ("t", "U", "tn", "density"):
            _checks.finite_real(name, getattr(self, name))
        if not 0 < self.density < 2:
            raise ValueError(f"density must lie between 0 and 2 electrons, not {self.density}")
        temperature = _checks.non_negative_real("temperature", self.temperature)
        sea = fill(gamma(momentum_grid(shape)), -2 * self.t_eff, self.density / 2, temperature)
        vars(self).update(shape=shape, _shape=shape, _sea=sea)

    @property
    def t_eff(self) -> float:
        """The hopping of the Hartree-Fock band, which is t + tn at half filling."""
        return self.t + self.tn * self.density

    @property
    def mu(self) -> float:
        """The Hartree-Fock chemical potential, from which `second_order` measures frequencies."""
        return self._sea.fermi + self._uniform_shift()

    def hartree_fock(self, k: ArrayLike) -> Reals:
        """The first-order self-energy at the momenta `k`.

        It includes the uniform shift from the other spin's hopping, which Eq. (S47) of the paper
        lacks.
        """
        dispersive = -2 * self.density * self.tn * gamma(self._momenta(k))
        return np.asarray(self._uniform_shift() + dispersive)[()]

    def second_order(
        self, k: ArrayLike, omega: ArrayLike, sigma: float | None = 0.1, *, vertex: str = "full"
    ) -> SecondOrder:
        """The retarded second-order self-energy at the momenta `k` and the frequencies `omega`.

        These are measured from `mu`, and lie on the real axis or above it. The poles become
        Gaussians of standard deviation `sigma`; None leaves them sharp. The `vertex` "full" is U -
        2 tn (gamma_k + gamma_k+q + gamma_p + gamma_p-q), and "paper" lacks the last two terms.
        """
        momenta, z = self._momenta(k), _checks.upper_half_plane("omega", omega)
        full = _checks.choice("vertex", vertex, ("full", "paper")) == "full"
        width = None if sigma is None else _checks.positive_real("sigma", sigma)
        count = momenta.size // len(self._shape) * z.size
        _checks.integer("the number of momenta times that of frequencies", count, 0, _MOST_VALUES)
        sunset = Sunset(self._shape, self._sea, full)
        sums = _evaluate(sunset, momenta.reshape(-1, len(self._shape)), z.ravel(), width)
        sums = sums.reshape((3, *momenta.shape[:-1], *z.shape))
        U, tn = self.U, self.tn
        return SecondOrder(U**2 * sums[0], -4 * U * tn * sums[1], 4 * tn**2 * sums[2])

    def _uniform_shift(self) -> float:
        g = gamma(momentum_grid(self._shape))
        return self.U * self.density / 2 - 4 * self.tn * float(np.mean(g * self._sea.occupation(g)))

    def _momenta(self, k: ArrayLike) -> Reals:
        momenta = _checks.real_array("k", k)
        _checks.integer("the number of momenta", momenta.size // len(self._shape), 0, _MOST_SITES)
        if len(self._shape) == 1:
            return momenta[..., None]
        if momenta.shape[-1:] != (2,):
            raise ValueError(f"k must be (kx, ky) or a list of such pairs, not {momenta.shape}")
        return momenta


def _evaluate(sunset: Sunset, momenta: Reals, z: Complexes, sigma: float | None) -> Complexes:
    """The diagram as [power, k, z], from whichever set of poles is the smaller."""
    terms = int(np.prod(sunset.shape)) ** 2
    samples = np.inf if sigma is None else sunset.sample_count(sigma / np.sqrt(2))
    if min(terms, samples) > _MOST_POLES:
        raise ValueError(
            f"the lattice {sunset.shape} has too many poles to sum with sigma={sigma}; "
            "give a larger sigma or a smaller lattice"
        )
    z = z + 1j * INFINITESIMAL * (abs(sunset.sea.slope) or 1.0)

    def transform(kernel: Kernel, frequencies: Reals, weights: Reals) -> Complexes:
        return pole_sum(lambda column: kernel.value(column - frequencies), z, weights)

    if sigma is None or terms <= samples:
        kernel = UNBROADENED if sigma is None else Kernel("gaussian", sigma)
        sums = np.array([transform(kernel, *sunset.poles(k)) for k in momenta], dtype=np.complex128)
        return sums.reshape(len(momenta), len(z), 3).transpose(2, 0, 1)
    half = Kernel("gaussian", sigma / np.sqrt(2))  # applied twice
    at_once, parts = max(1, _CHUNK // int(max(math.prod(sunset.shape), samples))), []
    for some in np.split(momenta, range(at_once, len(momenta), at_once)):
        frequencies, weights = sunset.smoothed_poles(some, half.width)
        parts.append(transform(half, frequencies, weights.reshape(len(frequencies), -1)))
    sums = np.hstack(parts)
    return sums.reshape(len(z), len(momenta), 3).T
