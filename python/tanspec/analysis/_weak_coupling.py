"""Weak-coupling theory of the Hubbard model with density-assisted hopping.

An electron k scatters to k + q while one of the other spin goes from p to p - q. With the
occupations f and the levels e, this gives a pole at e(k+q) + e(p-q) - e(p), of weight

    [(1 - f(k+q)) (1 - f(p-q)) f(p) + f(k+q) f(p-q) (1 - f(p))] s^n / sites².

s is gamma(k) + gamma(k+q), plus gamma(p) + gamma(p-q) in the full vertex. The powers n = 0, 1, 2
belong to the U², U tn and tn² parts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.quadrature import pole_sum
from tanspec.analysis._fraction import INFINITESIMAL, UNBROADENED, Kernel

_DEGENERATE = 1e-12  # levels this close, relative to the band width, form one shell
_COLD = 1e-9  # below this relative temperature, rounding would split a shell
_TAIL = 8.0  # a Gaussian is at rounding level this many widths from its centre
_SAMPLES_PER_WIDTH = 2.0  # at which a sum over Gaussians equals their integral, to rounding
# Limits that keep each array within a few GB.
_MOST_POLES = 1 << 22
_MOST_SITES = 2048**2
_MOST_VALUES = 100_000_000
_CHUNK = 1 << 22  # elements per temporary array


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


@dataclass(frozen=True)
class Sunset:
    """The diagram on a periodic lattice of the given shape; k itself may lie off its grid."""

    shape: tuple[int, ...]
    sea: FermiSea
    full_vertex: bool

    def poles(self, k: Reals) -> tuple[Reals, Reals]:
        """All sites² poles of one momentum: frequencies [pole] and weights [pole, power]."""
        grid = momentum_grid(self.shape).reshape(-1, len(self.shape))
        g_kq, g_p, g_pq = gamma(k + grid)[:, None], gamma(grid), gamma(grid - grid[:, None])
        f_kq, f_p, f_pq = map(self.sea.occupation, (g_kq, g_p, g_pq))  # [q, p]
        weights = ((1 - f_kq) * (1 - f_pq) * f_p + f_kq * f_pq * (1 - f_p)) / len(grid) ** 2
        s = gamma(k) + g_kq + self.full_vertex * (g_p + g_pq)
        frequencies = self.sea.slope * (g_kq + g_pq - g_p) - self.sea.fermi
        kept = weights > 0
        return frequencies[kept], weights[kept, None] * s[kept, None] ** np.arange(3)

    def sample_count(self, width: float) -> int:
        """The number of frequencies that `smoothed_poles` needs."""
        half_range = 3 * len(self.shape) * abs(self.sea.slope) / width + _TAIL
        return 2 * int(np.ceil(_SAMPLES_PER_WIDTH * half_range))

    def smoothed_poles(self, momenta: Reals, width: float) -> tuple[Reals, Reals]:
        """The poles, smoothed by a Gaussian and sampled: [sample] and [sample, k, power].

        In time the diagram is a product of three propagators, so the sum over p is one FFT.
        A further Gaussian of the same width merges the samples, to rounding accuracy.
        """
        count, step = self.sample_count(width), width / _SAMPLES_PER_WIDTH
        times = 2 * np.pi * scipy.fft.rfftfreq(count, step)
        times = times[times * width < _TAIL]
        grid = momentum_grid(self.shape)
        g_p = gamma(grid)
        f_p = self.sea.occupation(g_p)
        g_kq = gamma(momenta[:, None] + grid.reshape(-1, len(self.shape)))  # [k, q]
        f_kq, s = self.sea.occupation(g_kq), gamma(momenta)[:, None] + g_kq
        # Few values of gamma are different, and the exponentials are the main cost.
        values, index = np.unique(g_kq, return_inverse=True)
        index = index.reshape(g_kq.shape)
        signal = np.zeros((len(times), len(momenta), 3), dtype=np.complex128)
        for row, time in zip(signal, times, strict=True):
            phase = np.exp(-1j * time * self.sea.slope * values)[index]
            bubble = self._bubble(g_p, f_p, time)
            # Exchanging particles and holes conjugates the bubble.
            for line, loop in (((1 - f_kq) * phase, bubble), (f_kq * phase, bubble.conj())):
                plain, once, twice = line @ loop, (line * s) @ loop, (line * s**2) @ loop
                row[:, 0] += plain[:, 0]
                row[:, 1] += once[:, 0] + plain[:, 1]
                row[:, 2] += twice[:, 0] + 2 * once[:, 1] + plain[:, 2]
        signal *= np.exp(-((width * times) ** 2) / 2)[:, None, None] / g_p.size**2
        weights = scipy.fft.irfft(signal, count, axis=0)
        return scipy.fft.fftfreq(count, 1 / (count * step)) - self.sea.fermi, weights

    def _bubble(self, g: Reals, f: Reals, time: float) -> Complexes:
        """Sums over p of f(p) (1 - f(p-q)) exp(-i t (e(p-q) - e(p))) v^n, as [q, n].

        v is the bubble's share of s. All factors are even in p, which makes this a convolution.
        """
        phase, v = np.exp(-1j * time * self.sea.slope * g), self.full_vertex * g
        hole = [scipy.fft.fftn(f * phase.conj() * v**n) for n in range(3)]
        particle = [scipy.fft.fftn((1 - f) * phase * v**n) for n in range(3)]
        products = (
            hole[0] * particle[0],
            hole[1] * particle[0] + hole[0] * particle[1],
            hole[2] * particle[0] + 2 * hole[1] * particle[1] + hole[0] * particle[2],
        )
        return np.stack([scipy.fft.ifftn(product).ravel() for product in products], axis=1)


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

    >>> theory = ts.analysis.WeakCoupling(10, U=2.0)
    >>> round(theory.mu, 6)
    1.0
    >>> theory.second_order([0.0, np.pi], np.linspace(-8, 8, 50)).total.shape
    (2, 50)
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
