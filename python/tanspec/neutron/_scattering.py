"""The quantities of magnetic neutron scattering, each a sum of spectra of the moments."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import starmap
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._dynamics.sums import spectral_sums
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.reporting import NotConverged, collecting
from tanspec._spectra.maps import SpectralMap
from tanspec._spectra.spectrum import Spectrum
from tanspec._states.ground_state import GroundState, InfiniteState
from tanspec._states.thermal.thermal_state import ThermalState
from tanspec.lattices._momenta import MomentumPath
from tanspec.neutron._instrument import POLARISATIONS, Tensor, distance
from tanspec.neutron._momenta import (
    MAX_DIVISIONS,
    checked_domains,
    checked_lengths,
    checked_transfers,
    sheets,
    slabs,
    sphere,
)
from tanspec.neutron._moments import Channel, Moments, projectors

TOLERANCE = 0.01  # of the peak, for a grid of momenta as for the spectra themselves

_FIRST_DIVISIONS = 24  # of a zone, for a powder
_HALVING_GAINS = 3  # an error of second order falls to a third of the change
_BATCH = 512  # momenta at a time, which bounds the memory
_SITES_PER_RUN = 4  # a run without steps costs about as much as the correlations of so many sites
_ADJOINT = {"Sp": "Sm", "Sm": "Sp"}

State = GroundState | ThermalState
Transfers = MomentumPath | ArrayLike
_Batch = tuple[Reals, NDArray[Any]]  # momenta [q, 3], and weighted polarisations [q, row, 3]
_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")


def with_options(function: _Function) -> _Function:
    """Spells out `**options` in the signature and the docstring, as `spectral_sums` has them."""
    signature, shared = inspect.signature(function), inspect.signature(spectral_sums).parameters
    options = [each for each in shared.values() if each.kind is each.KEYWORD_ONLY]
    own = list(signature.parameters.values())[:-1]
    function.__signature__ = signature.replace(parameters=own + options)  # type: ignore[attr-defined]
    names = ", ".join(f"`{each.name}`" for each in options)
    function.__doc__ = (
        f"{inspect.getdoc(function)}\n\nThe options are those of `spectrum`: {names}."
    )
    return function


@with_options
def cross_section(
    state: State,
    q: Transfers,
    g: Any = 2.0,
    ion: Any = None,
    steps: int | None = None,
    *,
    domains: ArrayLike | None = None,
    populations: ArrayLike | None = None,
    **options: Any,
) -> SpectralMap:
    """The magnetic cross section of `state` at the momenta `q`, in mu_B² per site.

        I(q, w) = sum_ab (delta_ab - u_a u_b) <M_q^a† delta(w - H + E) M_q^b>
        M_q = n^(-1/2) sum_j f_j(q) exp(i q.r_j) g_j S_j

    Here u = q / |q|, and there are n sites. `q` is a path or lists Cartesian 3-vectors. At q = 0
    the projector is 2/3. A momentum that a periodic direction forbids is refused. On an infinite
    lattice, `elastic_weight` is the factor of 2 pi delta(k - Q) in a Bragg peak, where k is the
    phase from cell to cell.

    `g` is that of `models.add_field`. `ion` is that of `form_factor`, one for each site, or a
    mapping from atoms of the cell; without it f = 1. `domains` lists the rotations of the sample to
    average over, with the relative `populations`.

    `steps` and the `options` are those that all spectra share.

    >>> dimer = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> (triplet,) = ts.neutron.cross_section(dimer, [(np.pi, 0, 0)])
    >>> print(triplet.frequencies.round(6), triplet.weights.round(6))
    [1.] [4.]
    """
    sample = _Sample.of(state, g, ion)
    scan = crystal_scan(sample.moments, q, domains, populations)
    return sample.measured(scan, steps, options)


@with_options
def powder(
    state: State,
    q: ArrayLike,
    g: Any = 2.0,
    ion: Any = None,
    steps: int | None = None,
    **options: Any,
) -> SpectralMap:
    """The `cross_section` of `state`, averaged over all directions, at each of the lengths `q`.

    `g` and `ion` are those of `cross_section`. `steps` and the `options` are those that all spectra
    share.

    >>> dimer = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> (average,) = ts.neutron.powder(dimer, [np.pi / 2])
    >>> print(average.weights.sum().round(4))  # 2 (1 - sin(q) / q)
    0.7268
    """
    sample = _Sample.of(state, g, ion)
    path = checked_lengths(lattice := sample.moments.lattice, q)
    if lattice.is_infinite:
        return _endless_powder(sample, path, steps, options)
    return sample.measured(_powder_scan(path, partial(sphere, lattice)), steps, options)


@with_options
def tensor(
    state: State,
    q: Transfers,
    g: Any = 1.0,
    ion: Any = None,
    steps: int | None = None,
    **options: Any,
) -> Tensor:
    """S^ab(q, w) = <M_q^a† delta(w - H + E) M_q^b> in `state`, for the M of `cross_section`.

    `q`, `g` and `ion` are those of `cross_section`, but the default g = 1 gives the bare spins.
    `steps` and the `options` are those that all spectra share.

    >>> dimer = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> tensor = ts.neutron.tensor(dimer, [(np.pi, 0, 0)])
    >>> print(tensor.broaden([1.0], 0.1)[0, 0].diagonal().real.round(3))
    [1.995 1.995 1.995]
    """
    sample = _Sample.of(state, g, ion)
    return sample.measured(tensor_scan(sample.moments, q), steps, options)


def static(
    state: State,
    q: Transfers,
    g: Any = 2.0,
    ion: Any = None,
    *,
    domains: ArrayLike | None = None,
    populations: ArrayLike | None = None,
) -> Reals:
    """The `cross_section` of `state` integrated over all energies, in the shape of `q`.

    It includes the elastic part, but not the Bragg peaks of an infinite lattice. It needs only
    equal-time correlations. `g`, `ion`, `domains` and `populations` are those of `cross_section`.

    >>> dimer = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> print(ts.neutron.static(dimer, [(np.pi / 2, 0, 0), (np.pi, 0, 0)]).round(6))
    [2. 4.]
    """
    sample = _Sample.of(state, g, ion)
    path, shape = checked_transfers(sample.moments.lattice, q)
    turned, shares = _in_domains(sample.moments, path, domains, populations)
    return np.asarray(sample.total_weights(turned.reshape(-1, 3)).reshape(*shape, -1) @ shares)


@dataclass(frozen=True)
class Scan(Generic[_Result]):
    """Each of the `sums` is the total spectrum of all polarisations @ M_q of its batches."""

    sums: Iterable[Iterable[_Batch]]
    arranged: Callable[[list[Spectrum]], _Result]


def crystal_scan(
    moments: Moments, q: object, domains: object, populations: object
) -> Scan[SpectralMap]:
    path, _ = checked_transfers(moments.lattice, q)
    turned, shares = _in_domains(moments, path, domains, populations)
    return Scan(([_unpolarised(each, shares)] for each in turned), partial(_map, path))


def _powder_scan(
    path: MomentumPath, directions: Callable[[float], Iterable[tuple[Reals, Reals]]]
) -> Scan[SpectralMap]:
    sums = (starmap(_unpolarised, directions(length)) for length in path.momenta)
    return Scan(sums, partial(_map, path))


def _endless_powder(
    sample: _Sample, path: MomentumPath, steps: int | None, options: dict[str, Any]
) -> SpectralMap:
    """All lengths share a grid of phases along the lattice, which is halved until it suffices."""
    lattice, tolerance = sample.moments.lattice, options.get("tolerance") or TOLERANCE
    cells = sample.state.period // len(lattice) if isinstance(sample.state, InfiniteState) else 1
    peaks = sample.on_grid(cells, 0).weights(
        _powder_scan(path, partial(sheets, lattice, cells=cells))
    )
    divisions, earlier = _FIRST_DIVISIONS, None
    while True:
        scan = _powder_scan(path, partial(slabs, lattice, divisions=divisions))
        found = sample.on_grid(divisions, 0.5).measured(scan, steps, options)
        pairs = zip(found, peaks, strict=True)
        result = _map(path, [replace(s, elastic_weight=peak.elastic_weight) for s, peak in pairs])
        if earlier and distance(result, earlier) <= _HALVING_GAINS * tolerance:
            return result
        if divisions >= MAX_DIVISIONS:
            mend = "name a coarser resolution"
            raise NotConverged(f"{divisions} momenta are too few for this powder; {mend}", result)
        divisions, earlier = 2 * divisions, result


def tensor_scan(moments: Moments, q: object) -> Scan[Tensor]:
    (path, _), count = checked_transfers(moments.lattice, q), len(POLARISATIONS)
    moments.check_allowed(path.momenta)
    sums = ([(k[None], axis[None, None])] for k in path.momenta for axis in POLARISATIONS)
    return Scan(sums, lambda found: Tensor([_map(path, found[i::count]) for i in range(count)]))


@dataclass(frozen=True)
class _Sample:
    """The moments in one state."""

    state: State
    moments: Moments
    conserved: Collection[str]

    @staticmethod
    def of(state: object, g: object, ion: object) -> _Sample:
        if not isinstance(state, State):
            raise ValueError(
                "state must be a result of ground_state(...) or one state of thermal_state(...), "
                f"not {_checks.shown(state)}"
            )
        conserved = {*(state.sector if isinstance(state, GroundState) else state.model.conserved)}
        if state.model.lattice.is_infinite:
            # Truncation orders a gapless chain in some direction across the field, to average over.
            conserved |= {"Sz"} & {*state.model.conserved}
        return _Sample(state, Moments(state.model, g, ion), conserved)

    def measured(self, scan: Scan[_Result], steps: int | None, options: dict[str, Any]) -> _Result:
        try:
            found = spectral_sums(self.state, map(self._parts, scan.sums), steps, **options)
        except NotConverged as failure:
            raise NotConverged(str(failure), scan.arranged(failure.result)) from None
        return scan.arranged(found)

    def on_grid(self, divisions: int, offset: float) -> _Sample:
        return replace(self, moments=self.moments.on_grid(divisions, offset))

    def weights(self, scan: Scan[_Result]) -> _Result:
        """From runs without steps."""
        with collecting():  # of poles, which play no part
            return self.measured(scan, 0, {"expand": 0, "estimate": False})

    def total_weights(self, q: Reals) -> Reals:
        """Each momentum takes a run without steps, unless they are so many that all pairs pay."""
        first = self.moments.rows(q[:1], projectors(q[:1]), self.conserved)
        _, rows, _, names = next(iter(first.values())).shape
        is_finite = not self.moments.lattice.is_infinite  # or else the elastic part is a Bragg peak
        if not is_finite or _SITES_PER_RUN * len(q) * rows <= len(self.moments.sites) * names:
            found = self.weights(Scan(([_unpolarised(k[None], np.ones(1))] for k in q), list))
            return np.array(
                [s.weights.sum() + s.lost_weight + is_finite * s.elastic_weight for s in found]
            )
        correlations, totals = {c: self._correlations(c) for c in first}, np.zeros(len(q))
        for start in range(0, len(q), _BATCH):
            part = q[start : start + _BATCH]
            for channel, each in self.moments.rows(part, projectors(part), self.conserved).items():
                flat = each.reshape(*each.shape[:2], -1)
                weights = ((flat.conj() @ correlations[channel]) * flat).real
                totals[start : start + _BATCH] += weights.sum(axis=(1, 2))
        return np.maximum(totals, 0)

    def _parts(self, batches: Iterable[_Batch]) -> Iterator[tuple[Channel, NDArray[Any], Reals]]:
        for q, polarisations in batches:
            for channel, rows in self.moments.rows(q, polarisations, self.conserved).items():
                momenta = np.repeat(self.moments.phases(q), rows.shape[1], axis=0)
                yield channel, rows.reshape(-1, *rows.shape[2:]), momenta

    def _correlations(self, channel: Channel) -> NDArray[Any]:
        """<O† O'> for all pairs of the sites and names of a row."""
        blocks = [[self.state.correlation(_ADJOINT.get(a, a), b) for b in channel] for a in channel]
        size = len(channel) * len(self.moments.lattice)
        return np.transpose(blocks, (2, 0, 3, 1)).reshape(size, size)


def _in_domains(
    moments: Moments, path: MomentumPath, domains: object, populations: object
) -> tuple[Reals, Reals]:
    """The momenta [q, domain, 3] as each domain sees them, and the shares of the domains."""
    turns, shares = checked_domains(domains, populations)
    turned = np.einsum("qa,dab->qdb", path.momenta, turns)
    moments.check_allowed(turned.reshape(-1, 3))
    return turned, shares


def _unpolarised(q: Reals, weights: Reals) -> _Batch:
    return q, np.sqrt(weights)[:, None, None] * projectors(q)


def _map(path: MomentumPath, spectra: list[Spectrum]) -> SpectralMap:
    return SpectralMap(path, tuple(replace(s, k=k) for s, k in zip(spectra, path, strict=True)))
