"""Computed matrix-valued spectra and Green's functions."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._model.terms import Factor, Terms
from tanspec._runtime.checks import Reals
from tanspec._runtime.mapper import Numbers, Stored, tagged
from tanspec._spectra.deviation import of_greens_function
from tanspec._spectra.estimate import Estimated, Judge
from tanspec._spectra.origin import Layout, MatrixOrigin, Origin, Pair, with_origin
from tanspec._spectra.settings import MAX_STEPS
from tanspec._spectra.spectrum import (
    ROUNDING,
    Accuracy,
    Composite,
    ModeGreensFunction,
    Spectrum,
    met,
)
from tanspec.analysis import MatrixGreensFunction, MatrixPoles
from tanspec.analysis._greens_function import bare_energy, hopped_mode
from tanspec.analysis._matrix_poles import checked_combination, traces_of
from tanspec.lattices._lattice import periods_of
from tanspec.lattices._momenta import Momentum

_TYPICAL_ROWS = 5  # each costs as much as the estimate of a spectrum
_DEGENERATE = 1e-11  # of the largest frequency


@tagged(kind="spectral", computed=True)
@dataclass(frozen=True, eq=False, repr=False)
class SpectralMatrix(Estimated, MatrixPoles):
    """The poles of <O_i† delta(w - H + E) O_j>, without the elastic one. Immutable.

    The poles lie at `frequencies`, and `amplitudes[p, j]` is <p|O_j|g> for the state p of a pole.
    `elastic_weights` is the matrix at the elastic pole, and `lost_weights` holds the weight outside
    the tangent space for each operator. `errors`, `residuals`, `steps`, `bond_dim` and `accuracy`
    are those of a `Spectrum`, as is `origin`.

    >>> matrix = ts.spectral_matrix(ts.ground_state(ts.models.heisenberg(ts.Chain(2))), "Sz")
    >>> matrix.in_time(0.0).real.round(6)
    array([[ 0.25, -0.25],
           [-0.25,  0.25]])
    >>> matrix.at(coefficients=[1, -1]).weights.round(6)
    array([1.])
    """

    elastic_weights: Annotated[Numbers, Stored("row row")]
    lost_weights: Annotated[Reals, Stored("row")]
    errors: Annotated[Reals | None, Stored("pole", finite=False)]
    residuals: Annotated[Reals, Stored("pole", finite=False)]
    steps: Annotated[int, Stored(least=0, most=MAX_STEPS)]
    bond_dim: Annotated[int, Stored(least=1)]
    accuracy: Accuracy | None
    origin: MatrixOrigin

    @property
    def sites(self) -> list[int] | None:
        """The site of each row; None if the rows are `Operator`s."""
        layout = self.origin.layout
        return None if layout is None else [int(site) for site in layout.sites]

    def at(self, k: ArrayLike | None = None, *, coefficients: ArrayLike | None = None) -> Spectrum:
        """The spectrum at the momentum `k`, or that of the sum of `coefficients[j]` O_j.

        Its `lost_weight` is an upper bound, unless there is a single operator in the sum.
        """
        mode, momentum = self._mode(k, coefficients)
        weights = np.abs(self.amplitudes @ mode) ** 2
        origin = self.origin
        assert origin.noise is not None
        terms = _terms_of(mode, origin)
        evidence = tuple(run.combined(mode) for run in origin.evidence)
        floor = max(origin.noise @ np.abs(mode) ** 2, ROUNDING * weights.sum())
        kept = np.flatnonzero(weights > floor)
        # A block of sources finds a degenerate level several times, where one source finds it once.
        spacing = _DEGENERATE * np.abs(self.frequencies).max(initial=0.0)
        first = np.flatnonzero(np.diff(self.frequencies[kept], prepend=-np.inf) > spacing)
        return Spectrum(
            frequencies=self.frequencies[kept][first],
            weights=np.add.reduceat(weights[kept], first),
            elastic_weight=max(float(np.vdot(mode, self.elastic_weights @ mode).real), 0.0),
            lost_weight=float(np.abs(mode) @ np.sqrt(self.lost_weights)) ** 2,
            errors=None if self.errors is None else np.fmax.reduceat(self.errors[kept], first),
            residuals=np.maximum.reduceat(self.residuals[kept], first),
            k=momentum,
            steps=self.steps,
            bond_dim=self.bond_dim,
            accuracy=self.accuracy and self.accuracy.judged(evidence, origin.settings.own_window),
            origin=replace(
                origin, operators=(terms,), evidence=evidence, kept=None, noise=None, layout=None
            ),
        )

    @property
    def warnings(self) -> list[str]:
        """The physics warnings of its run and of its state. They are saved with it."""
        return list(self.origin.warnings)

    @cached_property
    def _judge(self) -> Judge:
        origin, lines = self.origin, (self.frequencies, traces_of(self))
        modes = typical_modes(self.amplitudes.shape[1], origin.layout)
        curves = [[run.combined(mode) for run in origin.evidence] for mode in modes]
        return Judge(lines, curves, origin.settings, origin.settings.own_window, met(self.accuracy))

    def _mode(
        self, k: object, coefficients: ArrayLike | None
    ) -> tuple[NDArray[Any], Momentum | None]:
        if (k is None) == (coefficients is None):
            raise ValueError("give either k or coefficients, to say how the rows are summed")
        if coefficients is not None:
            return checked_combination(self, coefficients), None
        if self.origin.layout is None:
            raise ValueError("a matrix of Operators has no momenta; give coefficients=[...]")
        return self.origin.layout.mode(k)


@tagged(kind="greens", computed=True)
@dataclass(frozen=True, eq=False, repr=False)
class GreensMatrix(Composite, MatrixGreensFunction):
    """The Green's function G_ij of one spin, between the `sites`. Immutable.

    `addition` and `removal` are the spectral matrices of c†_j and c_j, measured from the energy of
    the state. All other frequencies are measured from the chemical potential `mu`. `hopping` is the
    matrix h of the terms h_ij c†_i c_j.

    >>> matrix = ts.greens_matrix(ts.ground_state(ts.models.hubbard(ts.Chain(2), U=4)))
    >>> matrix.self_energy(1j).real.round(6)
    array([[ 2. , -1.2],
           [-1.2,  2. ]])
    """

    addition: SpectralMatrix
    removal: SpectralMatrix

    @property
    def sites(self) -> list[int]:
        """The site of each row."""
        return self.addition.sites or []

    @property
    def temperature(self) -> float:
        """That of the state; zero for a ground state."""
        balance = self.addition.origin.balance
        return 0.0 if balance is None else 1 / balance.beta if balance.beta else np.inf

    @property
    def is_mid_gap(self) -> bool:
        """Whether `mu` is merely the middle of the gap, and was not given or part of H."""
        return self.addition.origin.settings.is_mid_gap

    def at(
        self, k: ArrayLike | None = None, *, coefficients: ArrayLike | None = None
    ) -> ModeGreensFunction:
        """The Green's function at the momentum `k`, or of the sum of `coefficients[j]` c†_j."""
        mode, momentum = self.addition._mode(k, coefficients)
        is_refined = self.addition.origin.settings.is_refined
        other = hopped_mode(self.hopping, mode) if is_refined else None
        conjugate = None if other is None else other.conj()
        return ModeGreensFunction(
            addition=replace(spectrum_in(self.addition, mode, other), k=momentum),
            removal=replace(spectrum_in(self.removal, mode.conj(), conjugate), k=momentum),
            mu=self.mu,
            eps=bare_energy(self.hopping, mode),
            k=momentum,
        )

    @property
    def _parts(self) -> tuple[SpectralMatrix, ...]:
        return self.addition, self.removal

    @cached_property
    def _judge(self) -> Judge:
        added, removed = self.addition.origin, self.removal.origin
        curves = [
            of_greens_function(
                [run.combined(mode) for run in added.evidence],
                [run.combined(mode.conj()) for run in removed.evidence],
                self.mu,
            )
            for mode in typical_modes(len(self.hopping), added.layout)
        ]
        lines = self.poles.frequencies, traces_of(self.poles)
        is_met = met(self.addition.accuracy, self.removal.accuracy)
        return Judge(lines, curves, added.settings, added.settings.window, is_met)


def spectrum_in(
    matrix: SpectralMatrix, mode: NDArray[Any], companion: NDArray[Any] | None
) -> Spectrum:
    """The spectrum of one combination of the rows, which for a self-energy keeps a second one."""
    found = matrix.at(coefficients=mode)
    if companion is None:
        return found
    amplitudes = matrix.amplitudes @ np.column_stack([mode, companion])
    pair = Pair(_terms_of(companion, matrix.origin), matrix.frequencies, amplitudes)
    return with_origin(found, pair=pair)


def _terms_of(mode: NDArray[Any], origin: Origin) -> Terms:
    sums: dict[tuple[Factor, ...], complex] = defaultdict(float)
    for factor, row in zip(mode.tolist(), origin.operators, strict=True):
        for value, factors in row if factor else ():
            sums[factors] += factor * value
    return tuple((value, factors) for factors, value in sums.items())


def typical_modes(rows: int, layout: Layout | None) -> list[NDArray[Any]]:
    """The combinations that stand for a matrix: some of its rows, and some plane waves."""
    if layout is None:
        return list(np.eye(rows))
    units = np.eye(rows)[np.unique(np.linspace(0, rows - 1, _TYPICAL_ROWS).round().astype(int))]
    axes = []
    for x, period in zip(layout.positions.T, periods_of(layout.lattice), strict=True):
        gaps = np.diff(np.unique(x.round(9)))
        # A wave just off k = 0 may have little weight, and so the largest relative error.
        shares = np.array([0.01, 0.25, 0.5, 0.75, 1.0]) if len(gaps) else np.zeros(1)
        momenta = np.pi * shares / (gaps.min() if len(gaps) else 1)
        axes.append(
            np.unique(np.round(momenta * period / (2 * np.pi))) * 2 * np.pi / period
            if period
            else momenta
        )
    return [*units, *(np.exp(1j * layout.positions @ k) for k in itertools.product(*axes))]
