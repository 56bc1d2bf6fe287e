"""Measured quantities that follow from a spectrum, in a ground state or a thermal one.

Each number comes as a pair (value, error). The charge of a particle is 1, like hbar.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tanspec._dynamics.functions import spectral_map, spectrum
from tanspec._dynamics.sums import spectral_sums
from tanspec._model.model import Model
from tanspec._model.operator import Operator
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.quadrature import pole_sum
from tanspec._runtime.reporting import NotConverged, collecting
from tanspec._spectra.maps import SpectralMap
from tanspec._spectra.spectrum import Spectrum
from tanspec._states.ground_state import GroundState, InfiniteState
from tanspec._states.thermal.thermal_state import ThermalState
from tanspec.lattices._lattice import Chain
from tanspec.lattices._placing import site_tensors
from tanspec.operators import current
from tanspec.sites import Boson, Site

__all__ = ["Conductivity", "fisher_information", "optical_conductivity", "relaxation_rate"]

_RESTING = 1e-4  # of the resolution; a lower pole joins degenerate states
_HEAVY = 0.01  # of the area of a conductivity; the errors of lighter poles are not looked for
_OF_TEMPERATURE = 0.5  # a Gaussian this wide changes a Korringa rate by 2%
_OF_FREQUENCY = 1 / 3  # a Gaussian this wide has fallen to 1% at zero frequency
_REACH = 8  # half widths, beyond which a pole adds nothing to an error band
_TOLERANCE = 0.01  # of the peak, as for any spectrum
_FIRST_STEPS = 60  # they part the Drude peak of an infinite metal from its other poles
_DOUBLINGS = 3  # of the state of an infinite metal; further ones take many minutes
_BESIDE = 3  # widths, from which on its curve is regular
_COARSE = 20  # usual widths; under such a Gaussian only the total weight is judged
_FIRST_MOMENTA = 8  # at the usual width; twice as many meet every band that crosses a window
_SETTLED = 0.05  # the change on doubling the momenta; the error that is left is far smaller
_FAINTEST = 1e-3  # of the highest possible peak; a lower curve counts as a gap
_MOST_MOMENTA = 4096
_LADDERS = {"Sp": (0.5, -0.5j, 0), "Sm": (0.5, 0.5j, 0), "Sz": (0, 0, 1)}  # in Sx, Sy and Sz

State = GroundState | ThermalState
_Found = TypeVar("_Found")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Conductivity:
    """The real part of a conductivity, as `optical_conductivity` returns it.

        Re sigma(w) = 2 pi D delta(w) + pi (1 - exp(-w / T)) S(w) / w

    S is the `spectrum` of the uniform current at the `temperature` T, which may be 0. It is counted
    for each atom, so it is multiplied by the `sites_per_atom`, such as orbitals and phonons. The
    Drude weight D follows from the f-sum rule: the area over all w is pi times the `stress` of S.

    `resolution` is the default width. If the lattice `is_infinite`, what lies below the width
    counts as part of the Drude peak, so a smaller gap is not seen.

    >>> ring = ts.ground_state(ts.models.hubbard(ts.Chain(6, periodic=True), U=4))
    >>> conductivity = ts.responses.optical_conductivity(ring)
    >>> round(conductivity.drude_weight()[0], 3), conductivity.resolution
    (0.326, 0.5)
    """

    spectrum: Spectrum
    temperature: float
    sites_per_atom: float
    resolution: float
    is_infinite: bool

    def broaden(self, omega: ArrayLike, sigma: float | None = None) -> Reals:
        """The curve at the frequencies `omega`, with its Drude peak.

        Each pole becomes a Gaussian of width `sigma`, by default the `resolution`.
        """
        points, sigma = _checks.real_array("omega", omega), self._width(sigma)
        if sigma < self.resolution or not self.is_infinite:
            self.spectrum.broaden(np.abs(points), sigma)  # which judges the width by the estimate
        places, areas = self.spectrum.frequencies, self._areas(sigma)
        if self.spectrum.stress is not None:
            places, areas = np.append(places, 0.0), np.append(areas, self._total() - areas.sum())
        both = _curve(places, areas, points, sigma) + _curve(places, areas, -points, sigma)
        return np.asarray(math.pi * both)[()]

    def regular(self, omega: ArrayLike, sigma: float | None = None) -> Reals:
        """`broaden` at `omega`, less the peak of the `drude_weight` at the same `sigma`."""
        points, sigma = _checks.real_array("omega", omega), self._width(sigma)
        height = math.sqrt(2 * math.pi) / sigma * self._drude(sigma)
        return np.asarray(self.broaden(points, sigma) - height * _bell(points, sigma))[()]

    def error_band(self, omega: ArrayLike, sigma: float | None = None) -> Reals:
        """By how much `broaden` with the width `sigma` may be off at each of `omega`."""
        points, sigma = _checks.real_array("omega", omega), self._width(sigma)
        band = self._band(points, sigma) + self._band(-points, sigma)
        peak = math.sqrt(2 * math.pi) / sigma * self._drude_error(sigma) * _bell(points, sigma)
        return np.asarray(math.pi * band + peak)[()]

    def drude_weight(self, sigma: float | None = None) -> tuple[float, float]:
        """D and its error. In a ground state D is Kohn's stiffness (1 / 2n) d²E/dA².

        In a thermal state, D includes what lies under a Gaussian of width `sigma` and height 1.
        The error includes the change of D with that width, so it is as large as D where transport
        is not ballistic. An open direction has no Drude weight, and is refused.
        """
        sigma = self._width(sigma)
        value = self._drude(sigma)
        change = max(abs(self._drude(factor * sigma) - value) for factor in (0.5, 2))
        return value, change + self._drude_error(sigma)

    def _width(self, sigma: float | None) -> float:
        return self.resolution if sigma is None else _checks.positive_real("sigma", sigma)

    def _factor(self, omega: Reals) -> Reals:
        """Detailed balance turns 1 - exp(-w / T) into this, which magnifies no error."""
        scale = min(self.temperature or math.inf, self.resolution)
        size = np.maximum(np.abs(omega), 1e-9 * scale)
        if self.temperature:
            share = np.tanh(size / (2 * self.temperature))
        else:
            share = np.sign(omega) * (size > _RESTING * self.resolution)
        return np.asarray(self.sites_per_atom * share / size)

    def _weights(self, sigma: float) -> Reals:
        """An infinite metal has poles at about 1 / correlation length, of meaningless weight."""
        is_cold = self.is_infinite and not self.temperature
        return self.spectrum.weights * ~(is_cold & (self.spectrum.frequencies < sigma))

    def _areas(self, sigma: float) -> Reals:
        """Each pole stands at w and at -w, with pi times this."""
        return self._weights(sigma) * self._factor(self.spectrum.frequencies)

    def _regular_areas(self, sigma: float) -> Reals:
        in_peak = _bell(self.spectrum.frequencies, sigma) if self.temperature else 0.0
        return self._areas(sigma) * (1 - in_peak)

    def _band(self, omega: Reals, sigma: float) -> Reals:
        """The error of the broadened areas. Near zero it may belong to the lowest heavy pole."""
        found, areas = self.spectrum, np.abs(self._regular_areas(sigma))
        lowest = np.abs(found.frequencies[areas > _HEAVY * areas.sum()]).min(initial=sigma)
        both = found.weights, self._weights(sigma)
        whole, kept = (_curve(found.frequencies, weights, omega, sigma) for weights in both)
        band = found.error_band(omega, sigma) * (1 - (whole - kept) / np.maximum(whole, 1e-300))
        return np.asarray(band * self._factor(np.maximum(np.abs(omega), lowest)))

    def _total(self) -> float:
        """The sum of the areas and D."""
        if self.spectrum.stress is None:
            raise ValueError(
                "no current flows for ever between open ends, so there is no Drude weight: it has "
                "moved to a frequency of about 1 / length, where broaden shows it; use a ring"
            )
        return self.sites_per_atom * self.spectrum.stress / 2

    def _drude(self, sigma: float) -> float:
        return float(self._total() - self._regular_areas(sigma).sum())

    def _drude_error(self, sigma: float) -> float:
        if self.spectrum.stress is None:
            return 0.0
        return float(sigma / 2 * self._band(_near_poles(self.spectrum, sigma), sigma).sum())


def optical_conductivity(
    state: State, *, direction: ArrayLike | None = None, carrier: str = "auto", **options: Any
) -> Conductivity:
    """The `Conductivity` of `state` along a `direction`, for a `carrier` that H conserves.

    Both are those of `operators.current`. The `options` are those of `spectrum`, with `steps`.

    Free electrons on a ring have nothing but a Drude peak:

    >>> state = ts.ground_state(ts.models.hubbard(ts.Chain(6, periodic=True)))
    >>> value, error = ts.responses.optical_conductivity(state).drude_weight()
    >>> round(value, 6), error < 1e-6
    (0.666667, True)
    """
    temperature, model = _temperature(state), state.model
    operator = current(model, direction=direction, carrier=carrier)
    is_charge = carrier != "spin" and any("N" in site.operators for site in model.sites)
    if (quantity := "N" if is_charge else "Sz") not in model.conserved:
        raise ValueError(
            f"the model does not conserve {quantity}, so its conductivity has no meaning; take "
            "the spectrum of operators.current(model) for the current's own fluctuations"
        )
    per_atom = len(model.sites) / len(np.unique(model.lattice.positions.round(6), axis=0))
    is_infinite, width = model.lattice.is_infinite, options.get("resolution")

    def conductivity(found: Spectrum) -> Conductivity:
        sigma = found.resolution if width is None else _checks.positive_real("resolution", width)
        return Conductivity(found, temperature, per_atom, sigma, is_infinite)

    is_default = options.keys() <= {"resolution", "tolerance", "max_bond_dim", "resources"}
    if (
        isinstance(state, InfiniteState)
        and is_default
        and (metal := _of_infinite_metal(state, operator, conductivity, options))
    ):
        return metal
    return _derived(lambda: spectrum(state, operator, **options), conductivity)


def _of_infinite_metal(
    state: GroundState,
    operator: Operator,
    conductivity: Callable[[Spectrum], Conductivity],
    options: dict[str, Any],
) -> Conductivity | None:
    """None unless the Drude peak is the highest, by which the rest is then judged.

    The spectrum of a nearly conserved current is too faint to be refined by its own peak.
    """
    given, resources, size = (
        options.get("tolerance"),
        options.get("resources"),
        max(state.bond_dims),
    )
    tolerance = _TOLERANCE if given is None else _checks.positive_real("tolerance", given)
    largest = _checks.integer("max_bond_dim", options.get("max_bond_dim") or size << _DOUBLINGS)
    steps, expand = _FIRST_STEPS, 0
    while True:
        found = conductivity(
            spectrum(state, operator, None, steps, expand=expand, resources=resources)
        )
        omega = _near_poles(found.spectrum, found.resolution)
        if (peak := found.broaden(0.0)) <= found.regular(omega).max():
            return None
        beside = omega[omega > _BESIDE * found.resolution]
        if (error := found.error_band(beside).max() / peak) <= tolerance:
            return found
        if 2 * size > largest:
            raise NotConverged(
                f"the conductivity has an estimated error of {error:.1e} of its Drude peak; raise "
                "max_bond_dim or the tolerance, or name a coarser resolution",
                found,
            )
        expand, size, steps = size, 2 * size, steps + _FIRST_STEPS
        state = state.grown(size, resources=resources)


def relaxation_rate(
    state: State,
    hyperfine: Mapping[int, ArrayLike] | None = None,
    frequency: float = 0.0,
    **options: Any,
) -> tuple[float, float]:
    """The NMR rate 1/T1 of a nucleus in `state`, and its error.

        H_nucleus = -w Iz + I . h,    h = sum_j A_j S_j
        1/T1 = (pi / 2) [S_h-(w) + S_h+(-w)],    which is pi [S_hx(0) + S_hy(0)] at w = 0

    `hyperfine` maps the sites j to A_j: a number, a diagonal or a 3 x 3 matrix. By default A = 1 on
    the middle site. w is the Larmor `frequency`, which a ground state needs. On an infinite lattice
    the rate is an integral over the momentum, which takes dozens of spectra.

    The spectra are broadened by their `resolution`. By default that is the usual one, but at most
    T / 2 or w / 3, whichever is more. The error includes the change of the rate with this width.
    The `options` are those of `spectrum`, with `steps`.

    >>> state = ts.thermal_state(ts.models.heisenberg(ts.Chain(5)), 2.0)
    >>> rate, error = ts.responses.relaxation_rate(state, resolution=0.5)
    >>> round(rate, 2), round(error, 1)
    (0.54, 0.1)
    """
    temperature, larmor = _temperature(state), _checks.finite_real("frequency", frequency)
    if not (widest := max(_OF_TEMPERATURE * temperature, _OF_FREQUENCY * abs(larmor))):
        raise ValueError(
            "at zero temperature and frequency a nucleus exchanges no energy, and any 1/T1 would "
            "come from the broadening; use a thermal_state, or name the nucleus's frequency"
        )
    sites, tensors = _hyperfine(state.model, hyperfine)
    field = np.array([1, -1j if larmor >= 0 else 1j, 0]) @ tensors
    if "SU2" in state.symmetry:  # where each component has the spectrum of Sz
        local = _Local(state, ("Sz",), sites, field.T[..., None])
    else:
        ladders = field @ np.transpose(list(_LADDERS.values()))
        local = _Local(state, tuple(_LADDERS), sites, ladders[None])
    given, usual, omega = options.pop("resolution", None), _usual_resolution(state), abs(larmor)
    sigma = min(usual, widest) if given is None else _checks.positive_real("resolution", given)
    near = omega + sigma * np.arange(-2, 3)
    options = {"resolution": sigma, "window": (near[0], near[-1])} | options
    # Detailed balance gives the nucleus's way back.
    factor = math.pi / 2 * (1 + (math.exp(-omega / temperature) if temperature else 0))

    def rate(found: Sequence[Spectrum]) -> tuple[float, float]:
        value, wider = (_mean_curve(found, np.array(omega), width) for width in (sigma, 2 * sigma))
        coarser = _mean_curve(found[: (len(found) + 1) // 2], np.array(omega), sigma)
        band = np.mean([each.error_band(omega, sigma) for each in found])
        error = abs(wider - value) + abs(coarser - value) + band
        return factor * float(value), factor * float(error)

    if not state.model.lattice.is_infinite:
        return _derived(lambda: local.spectra([0.0], options), rate)
    span = (max(sites) - min(sites)) // len(state.model.lattice)  # fewer cells would fold it
    count = span + math.ceil(_FIRST_MOMENTA * np.clip(usual / sigma, 0.5, _MOST_MOMENTA))
    return _derived(lambda: local.over_the_zone(count, near, options), rate)


@dataclass(frozen=True)
class _Local:
    """Operators on a few `sites`, whose spectra add up. The `rows` are [operator, site, name]."""

    state: State
    names: tuple[str, ...]
    sites: list[int]
    rows: Complexes

    def spectra(self, phases: Iterable[float], options: dict[str, Any]) -> list[Spectrum]:
        """Of the waves that gain these phases from cell to cell. A finite lattice is one cell."""
        lattice, sums = self.state.model.lattice, []
        cells, places = np.divmod(self.sites, len(lattice))
        for phase in phases:
            folding = np.equal.outer(np.arange(len(lattice)), places) * np.exp(-1j * phase * cells)
            rows = folding @ self.rows
            part: list[Any] = [self.names, rows]
            if lattice.is_infinite:
                along = np.linalg.pinv(np.vstack([lattice.translation, lattice.periods]))[:, 0]
                part.append([phase * along] * len(rows))
            sums.append([part])
        return spectral_sums(self.state, sums, **options)

    def over_the_zone(self, count: int, omega: Reals, options: dict[str, Any]) -> list[Spectrum]:
        """Their mean is the local spectrum at `omega`. So is, roughly, that of the first half."""
        if 2 * count > _MOST_MOMENTA:
            raise ValueError(
                f"so fine a resolution needs over {_MOST_MOMENTA} momenta on an infinite lattice; "
                "name a higher frequency or a coarser resolution"
            )
        # A third of a step keeps every doubled grid off 0 and pi, where a chain may be gapless.
        phases = new = (np.arange(count) + 1 / 3) * math.tau / count
        sigma, found, failure = options["resolution"], list[Spectrum](), ""
        while True:
            try:
                found += self.spectra(new, options)
            except NotConverged as missed:
                found, failure = found + missed.result, str(missed)
            fine, coarse = (_mean_curve(found[: len(found) // n], omega, sigma) for n in (1, 2))
            gap = _FAINTEST * np.mean([each.weights.sum() for each in found]) / sigma
            if len(found) > count and abs(fine - coarse).max() <= _SETTLED * max(fine.max(), gap):
                break
            if 2 * len(found) > _MOST_MOMENTA:
                failure = "the integral over the momentum has not settled; broaden more"
                break
            new = phases + math.pi / len(phases)
            phases = np.append(phases, new)
        if failure:
            raise NotConverged(failure, found)
        return found


def fisher_information(
    state: State, operator: str, k: ArrayLike, **options: Any
) -> tuple[float, float]:
    """The quantum Fisher information of `state` for each site, and its error.

        f = 4 integral dw tanh²(w / 2T) S(w),    which is 4 (<O† O> - |<O>|²) in a pure state

    S is the spectrum of the Hermitian one-site `operator`, such as "Sz", at the momentum `k`,
    averaged with that at -k. So f is the sum of the values for the cosine and the sine wave. For
    spins s, f > 4 m s² proves that more than m of them are entangled. The `options` are those of
    `spectral_map`, with `steps`. Its `sites` are by default those that have the operator, without
    the phonons.

    >>> singlet = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    >>> round(ts.responses.fisher_information(singlet, "Sz", np.pi)[0], 6)
    2.0
    """
    temperature, momentum = _temperature(state), _checks.real_array("k", k)
    if not isinstance(operator, str):
        raise ValueError(f"operator must be a name such as 'Sz', not {_checks.shown(operator)}")
    hosts = {j: site for j, site in enumerate(state.model.sites) if operator in site.operators}
    for site in set(hosts.values()):
        _check_generator(state, site, operator)
    is_pure = isinstance(state, GroundState) and (
        state.model.lattice.is_infinite or (len(state.members) == 1 and not state.sector.get("S"))
    )
    if is_pure and options.keys() <= {"sites", "tolerance", "max_bond_dim", "resources"}:
        options["resolution"] = _COARSE * _usual_resolution(state)

    def information(found: SpectralMap) -> tuple[float, float]:
        value, error = np.mean([_fisher(each, temperature, is_pure) for each in found], axis=0)
        return float(value), float(error)

    counted = [j for j, site in hosts.items() if not isinstance(site, Boson)] or list(hosts)
    momenta, options = [momentum, -momentum], {"sites": counted} | options
    return _derived(lambda: spectral_map(state, operator, momenta, **options), information)


def _check_generator(state: State, site: Site, name: str) -> None:
    if not np.allclose(matrix := site.matrix(name), matrix.conj().T):
        raise ValueError(f"the Fisher information needs a Hermitian operator, not {name!r}")
    number = site.matrix("N" if "N" in site.operators else name)
    has_mu = isinstance(state, ThermalState) and state.mu
    if has_mu and not np.allclose(number @ matrix, matrix @ number):
        raise ValueError(
            f"{name!r} changes N, so its frequencies do not tell the Boltzmann factors; add the "
            "chemical potential to the terms, and pass mu=0"
        )


def _fisher(found: Spectrum, temperature: float, is_pure: bool) -> tuple[float, float]:
    def share(omega: Reals) -> Reals:
        if temperature:
            return np.tanh(omega / (2 * temperature)) ** 2
        return np.asarray(is_pure | (np.abs(omega) > _RESTING * found.resolution), float)

    # The total weight is as good as the state, so a cold state errs only where weight is left out.
    sigma = min(found.resolution, temperature or math.inf)
    parts = found.estimated_error().parts
    of_state = parts.get("ground state", math.inf) + parts.get("cutoff", 0.0)
    of_total = of_state * found.weights.sum() + found.lost_weight
    omega = _near_poles(found, sigma)
    band = found.error_band(omega, sigma) * sigma / 2
    error = min(band @ share(omega), of_total + band @ (1 - share(omega)))
    return 4 * float(found.weights @ share(found.frequencies)), 4 * float(error)


def _temperature(state: object) -> float:
    if not isinstance(state, State):
        raise ValueError(
            "state must be a result of ground_state(...) or one state of thermal_state(...), "
            f"not {_checks.shown(state)}"
        )
    return state.temperature if isinstance(state, ThermalState) else 0.0


def _derived(compute: Callable[[], _Found], derive: Callable[[_Found], _Result]) -> _Result:
    """So that `NotConverged` holds the quantity that was asked for."""
    try:
        return derive(compute())
    except NotConverged as failure:
        with collecting():  # the failure says it all
            raise NotConverged(str(failure), derive(failure.result)) from None


def _bell(omega: Reals, sigma: float) -> Reals:
    return np.exp(-0.5 * (omega / sigma) ** 2)


def _curve(places: Reals, weights: Reals, omega: Reals, sigma: float) -> Reals:
    """The weights may be negative, as a Drude weight can be."""
    bells = pole_sum(lambda points: _bell(points - places, sigma), omega, weights)
    return np.asarray(bells / (math.sqrt(2 * math.pi) * sigma))


def _mean_curve(found: Sequence[Spectrum], omega: Reals, sigma: float) -> Reals:
    curves = [_curve(each.frequencies, each.weights, omega, sigma) for each in found]
    return np.asarray(np.mean(curves, axis=0))


def _near_poles(found: Spectrum, sigma: float) -> Reals:
    """A grid with the step sigma / 2, wherever an error band can be."""
    nearest = np.round(2 * np.append(found.frequencies, 0.0) / sigma)
    steps = np.unique(np.add.outer(nearest, np.arange(-_REACH, _REACH + 1)))
    return np.asarray(steps * sigma / 2)


def _usual_resolution(state: State) -> float:
    """A spectrum without steps costs next to nothing, and has the default width."""
    name, lattice = state.model.sites[0].operators[0], state.model.lattice
    k = np.zeros(lattice.positions.shape[1])
    with collecting():  # of poles, which play no part
        return spectrum(state, name, k, steps=0, expand=0, estimate=False).resolution


def _hyperfine(model: Model, given: object) -> tuple[list[int], Reals]:
    """The sites, and the 3 x 3 matrix of each."""
    if not (spins := [j for j, site in enumerate(model.sites) if "Sp" in site.operators]):
        raise ValueError("the model has no spins for a nucleus to couple to")
    given = {spins[len(spins) // 2]: 1.0} if given is None else given
    if not isinstance(given, Mapping) or not given:
        raise ValueError(
            "hyperfine must map sites to their couplings, such as {3: 1.0, 4: 1.0}, "
            f"not {_checks.shown(given)}"
        )
    size = len(model.sites)
    limits = (-_MOST_MOMENTA, _MOST_MOMENTA) if model.lattice.is_infinite else (0, size - 1)
    sites = [_checks.integer("a site of hyperfine", site, *limits) for site in given]
    if bare := [site for site in sites if site % size not in spins]:
        raise ValueError(f"hyperfine names site {bare[0]}, which has no spin")
    tensors = [site_tensors(Chain(1), each, "a coupling of hyperfine") for each in given.values()]
    return sites, np.concatenate(tensors)
