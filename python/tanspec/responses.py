"""Measured quantities that follow from a spectrum, in a ground state or a thermal one.

Each number comes as a pair (value, error). The charge of a particle is 1, like hbar.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tanspec._dynamics.functions import spectral_map, spectrum
from tanspec._dynamics.sums import spectral_sums
from tanspec._model.model import Model
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.quadrature import pole_sum
from tanspec._runtime.reporting import NotConverged, collecting
from tanspec._spectra.spectrum import Spectrum
from tanspec._states.ground_state import GroundState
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

    >>> ring = ts.models.hubbard(ts.Chain(6, periodic=True), U=4)
    >>> found = ts.spectrum(ts.ground_state(ring), ts.operators.current(ring))
    >>> round(ts.responses.Conductivity(found, 0.0).drude_weight()[0], 3)
    0.326
    """

    spectrum: Spectrum
    temperature: float
    sites_per_atom: float = 1.0

    def broaden(self, omega: ArrayLike, sigma: float | None = None) -> Reals:
        """The curve at the frequencies `omega`, with its Drude peak.

        Each pole becomes a Gaussian of width `sigma`, by default the spectrum's `resolution`.
        """
        points, sigma = _checks.real_array("omega", omega), self._width(sigma)
        self.spectrum.broaden(np.abs(points), sigma)  # which judges the width by the estimate
        places, areas = self.spectrum.frequencies, self._areas()
        if self.spectrum.stress is not None:
            places, areas = np.append(places, 0.0), np.append(areas, self._total() - areas.sum())
        both = pole_sum(
            lambda w: _bell(w - places, sigma) + _bell(w + places, sigma), points, areas
        )
        return np.asarray(math.sqrt(math.pi / 2) / sigma * both)[()]

    def regular(self, omega: ArrayLike, sigma: float | None = None) -> Reals:
        """`broaden` at `omega`, less the peak of the `drude_weight` at the same `sigma`."""
        points, sigma = _checks.real_array("omega", omega), self._width(sigma)
        height = math.sqrt(2 * math.pi) / sigma * self._drude(sigma)
        return np.asarray(self.broaden(points, sigma) - height * _bell(points, sigma))[()]

    def error_band(self, omega: ArrayLike, sigma: float | None = None) -> Reals:
        """By how much `broaden` with the width `sigma` may be off at each of `omega`."""
        points, sigma = _checks.real_array("omega", omega), self._width(sigma)
        band = self.spectrum.error_band(points, sigma) + self.spectrum.error_band(-points, sigma)
        peak = math.sqrt(2 * math.pi) / sigma * self._drude_error(sigma) * _bell(points, sigma)
        return np.asarray(math.pi * band * self._largest_factor(points, sigma) + peak)[()]

    def drude_weight(self, sigma: float | None = None) -> tuple[float, float]:
        """D and its error. In a ground state D is Kohn's stiffness (1 / 2n) d²E/dA².

        In a thermal state, D includes what lies under a Gaussian of width `sigma` and height 1.
        The error then includes the change of D with that width, so it is as large as D where
        transport is not ballistic. An open direction has no Drude weight, and is refused.
        """
        sigma = self._width(sigma)
        value = self._drude(sigma)
        change = max(abs(self._drude(factor * sigma) - value) for factor in (0.5, 2))
        return value, change + self._drude_error(sigma)

    def _width(self, sigma: float | None) -> float:
        return self.spectrum.resolution if sigma is None else _checks.positive_real("sigma", sigma)

    def _factor(self, omega: Reals) -> Reals:
        """Detailed balance turns 1 - exp(-w / T) into this, which magnifies no error."""
        scale = min(self.temperature or math.inf, self.spectrum.resolution)
        size = np.maximum(np.abs(omega), 1e-9 * scale)
        if self.temperature:
            share = np.tanh(size / (2 * self.temperature))
        else:
            share = np.sign(omega) * (size > _RESTING * self.spectrum.resolution)
        return np.asarray(self.sites_per_atom * share / size)

    def _areas(self) -> Reals:
        """Each pole stands at w and at -w, with pi times this."""
        return self.spectrum.weights * self._factor(self.spectrum.frequencies)

    def _regular_areas(self, sigma: float) -> Reals:
        in_peak = _bell(self.spectrum.frequencies, sigma) if self.temperature else 0.0
        return self._areas() * (1 - in_peak)

    def _largest_factor(self, omega: Reals, sigma: float) -> Reals:
        """An error within `sigma` of zero may belong to the lowest pole that counts."""
        areas = np.abs(self._regular_areas(sigma))
        heavy = np.abs(self.spectrum.frequencies[areas > _HEAVY * areas.sum()])
        return self._factor(np.maximum(np.abs(omega), heavy.min(initial=sigma)))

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
        of_poles = _sum_error(self.spectrum, lambda w: self._largest_factor(w, sigma), sigma)
        return of_poles + abs(self._total()) * _state_error(self.spectrum)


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
    return _derived(
        lambda: spectrum(state, operator, **options),
        lambda found: Conductivity(found, temperature, per_atom),
    )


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
    the middle site. w is the Larmor `frequency`, which a ground state needs.

    The spectra are broadened by their `resolution`. By default that is the usual one, but at most
    T / 2 or w / 3, whichever is more. The error includes the change of the rate with this width.
    The `options` are those of `spectrum`, with `steps`.

    >>> state = ts.thermal_state(ts.models.heisenberg(ts.Chain(5)), 2.0)
    >>> rate, error = ts.responses.relaxation_rate(state, resolution=0.5)
    >>> round(rate, 2), round(error, 1)
    (0.54, 0.1)
    """
    temperature, larmor = _temperature(state), _checks.finite_real("frequency", frequency)
    if state.model.lattice.is_infinite:
        raise ValueError("a nucleus sees all momenta at once; take a long finite lattice")
    if not (widest := max(_OF_TEMPERATURE * temperature, _OF_FREQUENCY * abs(larmor))):
        raise ValueError(
            "at zero temperature and frequency a nucleus exchanges no energy, and any 1/T1 would "
            "come from the broadening; use a thermal_state, or name the nucleus's frequency"
        )
    field = np.array([1, -1j if larmor >= 0 else 1j, 0]) @ _hyperfine(state.model, hyperfine)
    if "SU2" in state.symmetry:  # where each component has the spectrum of Sz
        part: tuple[Any, Any] = "Sz", field.T
    else:
        part = tuple(_LADDERS), (field @ np.transpose(list(_LADDERS.values())))[None]
    given = options.pop("resolution", None)
    sigma = min(_usual_resolution(state), widest) if given is None else given
    sigma, omega = _checks.positive_real("resolution", sigma), abs(larmor)
    # Detailed balance gives the nucleus's way back.
    factor = math.pi / 2 * (1 + (math.exp(-omega / temperature) if temperature else 0))

    def rate(found: Sequence[Spectrum]) -> tuple[float, float]:
        value, wider = (found[0].broaden(omega, width) for width in (sigma, 2 * sigma))
        error = abs(wider - value) + found[0].error_band(omega, sigma)
        return factor * float(value), factor * float(error)

    near = {"resolution": sigma, "window": (omega - 2 * sigma, omega + 2 * sigma)}
    return _derived(lambda: spectral_sums(state, [[part]], **near | options), rate)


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
    is_pure = isinstance(state, GroundState) and len(state.members) == 1
    is_pure = is_pure and not getattr(state, "sector", {}).get("S")

    def information(found: Sequence[Spectrum]) -> tuple[float, float]:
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
    of_total = found.weights.sum() * _state_error(found) + found.lost_weight
    of_rest = of_total + _sum_error(found, lambda w: 1 - share(w), sigma)
    error = min(of_rest, _sum_error(found, share, sigma))
    return 4 * float(found.weights @ share(found.frequencies)), 4 * error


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


def _sum_error(found: Spectrum, factor: Callable[[Reals], Reals], sigma: float) -> float:
    """Of the sum of the weights times a `factor` that is smooth on the scale `sigma`."""
    nearest = np.round(2 * np.append(found.frequencies, 0.0) / sigma)
    omega = np.unique(np.add.outer(nearest, np.arange(-_REACH, _REACH + 1))) * sigma / 2
    return float(found.error_band(omega, sigma) @ np.abs(factor(omega)) * sigma / 2)


def _state_error(found: Spectrum) -> float:
    """Relative, of what is measured at equal times."""
    parts = found.estimated_error().parts
    return parts.get("ground state", math.inf) + parts.get("cutoff", 0.0)


def _usual_resolution(state: State) -> float:
    """A spectrum of no operator costs nothing, and has the default width."""
    nothing = np.zeros(len(state.model.sites))
    return spectrum(state, "Sz", steps=0, coefficients=nothing, expand=0, estimate=False).resolution


def _hyperfine(model: Model, given: object) -> Reals:
    """As [site, 3, 3]."""
    if not (spins := [j for j, site in enumerate(model.sites) if "Sp" in site.operators]):
        raise ValueError("the model has no spins for a nucleus to couple to")
    given = {spins[len(spins) // 2]: 1.0} if given is None else given
    if not isinstance(given, Mapping) or not given:
        raise ValueError(
            "hyperfine must map sites to their couplings, such as {3: 1.0, 4: 1.0}, "
            f"not {_checks.shown(given)}"
        )
    tensors = np.zeros((len(model.sites), 3, 3))
    for site, value in given.items():
        if _checks.integer("a site of hyperfine", site, 0, len(tensors) - 1) not in spins:
            raise ValueError(f"hyperfine names site {site}, which has no spin")
        tensors[site] = site_tensors(Chain(1), value, "a coupling of hyperfine")[0]
    return tensors
