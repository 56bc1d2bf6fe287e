"""The second-order ("sunset") diagram, as a set of poles for each momentum k: Eq. (S54).

An electron k scatters to k + q while one of the other spin goes from p to p - q. With the
occupations f and the levels e, this gives a pole at e(k+q) + e(p-q) - e(p), of weight

    [(1 - f(k+q)) (1 - f(p-q)) f(p) + f(k+q) f(p-q) (1 - f(p))] s^n / sites².

s is gamma(k) + gamma(k+q), plus gamma(p) + gamma(p-q) in the full vertex. The powers n = 0, 1, 2
belong to the U², U tn and tn² parts.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._checks import Complexes, Reals

from ._band import FermiSea, gamma, momentum_grid

_TAIL = 8.0  # a Gaussian is at rounding level this many widths from its centre
_SAMPLES_PER_WIDTH = 2.0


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
