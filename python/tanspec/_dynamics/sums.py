"""Many incoherent sums of spectra, from as few Lanczos runs as will do."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from tanspec._dynamics.grouping import blocks_can_serve
from tanspec._dynamics.options import Options, answer, checked_settings, with_options
from tanspec._dynamics.request import Matrix, Request, Spectra
from tanspec._model.model import Model
from tanspec._model.operator import Operator, from_terms, names_on, with_phase
from tanspec._model.terms import phase_of_product
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._spectra.parts import sum_of
from tanspec._spectra.settings import Settings
from tanspec._spectra.spectrum import Spectrum
from tanspec._states.interface import checked_state
from tanspec._states.kinds import AnyState
from tanspec.lattices._lattice import check_finite
from tanspec.lattices._momenta import cell_phase, cuts_of

_Names = tuple[str, ...]  # a row of coefficients runs over the sites, and for each over these
_Key = tuple[_Names, int]  # with the cut

_NEGLIGIBLE = 1e-7  # of the largest amplitude of a sum, so 1e-14 of its weight
_DEPENDENT = 1e-11  # the rounding of a mode, beside the largest
# Diagonalising a block for p poles takes as long as p^3 / this many steps of one mode within it.
_CUBED_POLES_PER_STEP = 4e6
_MODES_PER_SOURCE = 4  # beyond this, sharing adapted bases is worth their being less well adapted


@with_options
def spectral_sums(
    state: AnyState,
    sums: Iterable[Iterable[Sequence[Any]]],
    steps: int | None = None,
    **options: Unpack[Options],
) -> list[Spectrum]:
    """For each of the `sums`, the spectra of its operators in `state`, added up.

    This is for averages over sites, polarisations or directions. All sums share their Lanczos
    runs, so thousands of them cost little more than the independent operators among them.

    A sum lists parts (name, coefficients). Each row r of `coefficients[r, j]` is one operator, the
    sum of these numbers times the named operator over the sites j that have it. With several names,
    the coefficients are [r, j, name]. If the rows are waves, a part may hold their momenta
    [r, direction] as a third entry, which gives smaller runs on a cylinder. An infinite lattice
    needs them, and each row then holds the coefficients of its wave in cell 0.

    `steps` and the `options` are those that all spectra share.

    >>> state = ts.ground_state(ts.models.heisenberg(ts.Chain(4)))
    >>> local, edge = ts.spectral_sums(state, [[("Sz", np.eye(4))], [("Sz", [[1, 0, 0, 0]])]])
    >>> print(local.weights.sum().round(6), edge.weights.sum().round(6))
    1.0 0.25
    """
    inner = checked_state(state)
    settings = checked_settings(steps, options, inner.default_expand)
    if settings.keep_basis:
        raise ValueError("a sum of spectra cannot be continued; leave out keep_basis")
    columns = _Columns(inner.model, inner.is_real, inner.is_own_conjugate)
    return answer(state, _request(columns, sums, settings), steps, options)


def _request(columns: _Columns, sums: object, settings: Settings) -> Request[list[Spectrum]]:
    groups: dict[_Key, _Modes] = defaultdict(_Modes)
    recipes = [
        [
            (key, groups[key].place_of(row, share), weight)
            for key, row, share, weight in _fewest(columns, each)
        ]
        for each in (sums if isinstance(sums, Iterable) else ())
    ]
    if not recipes:
        raise ValueError(f"sums must list one or more sums, not {_checks.shown(sums)}")
    parts: list[Spectra | Matrix] = []
    combinations: list[Complexes | None] = []
    for (names, cut), modes in groups.items():
        title, basis = f"sum-{''.join(names)}-{cut}", modes.basis()
        if _matrix_pays(len(modes.rows), len(basis), settings, columns):
            combinations.append(np.array(modes.rows) @ basis.conj().T)
            operators = tuple(columns.operator(names, cut, row) for row in basis)
            parts.append(Matrix(title, operators, modes=combinations[-1]))
        else:
            operators = tuple(columns.operator(names, cut, row) for row in modes.rows)
            parts.append(Spectra(title, operators, (None,) * len(operators)))
            combinations.append(None)

    def assemble(*found: Any) -> list[Spectrum]:
        spectra: dict[_Key, Sequence[Spectrum]] = {
            key: part if rows is None else [part.at(coefficients=row) for row in rows]
            for key, part, rows in zip(groups, found, combinations, strict=True)
        }
        return [
            sum_of([spectra[key][place] for key, place, _ in recipe], [w for *_, w in recipe])
            for recipe in recipes
        ]

    return Request(tuple(parts), assemble, settings=settings)


def _fewest(columns: _Columns, parts: object) -> list[tuple[_Key, Complexes, float, float]]:
    """Unit rows with their shares and weights. A unitary mixture of rows has the same total."""
    stacks: dict[_Key, Complexes] = {}
    for names, rows, cuts in map(columns.checked, parts if isinstance(parts, Iterable) else ()):
        for cut in np.unique(cuts).tolist():
            stack = np.vstack([stacks.get((names, cut), rows[:0]), rows[cuts == cut]])
            if len(stack) > rows.shape[1]:
                stack = np.asarray(np.linalg.qr(stack, "r"))
            stacks[names, cut] = stack
    found = [
        (key, row, float(size))
        for key, stack in stacks.items()
        for size, row in zip(*np.linalg.svd(stack, full_matrices=False)[1:], strict=True)
    ]
    if not found:
        raise ValueError("each sum must list one or more parts, such as ('Sz', np.eye(n))")
    if not (largest := max(size for *_, size in found)):
        return [(*found[0][:2], 1.0, 0.0)]
    return [(key, row, s / largest, s**2) for key, row, s in found if s > _NEGLIGIBLE * largest]


def _matrix_pays(modes: int, rank: int, settings: Settings, columns: _Columns) -> bool:
    """Otherwise the modes go to the solver as a map, which may still run them as one block."""
    if columns.is_infinite:  # where all of them have one phase, and so need much the same bases
        return modes > rank
    if not blocks_can_serve(settings):
        return modes > _MODES_PER_SOURCE * rank
    cubed = (rank * (settings.steps + 1)) ** 3 * (1 if columns.is_real else 3)
    return modes > rank and cubed < _CUBED_POLES_PER_STEP * modes * (settings.steps + 1)


class _Columns:
    """Turns parts into rows that have a column for each operator that exists, and rows back."""

    def __init__(self, model: Model, is_real: bool, is_own_conjugate: bool) -> None:
        self._model, self.is_real, self._is_own_conjugate = model, is_real, is_own_conjugate
        self.is_infinite = model.lattice.is_infinite
        self._exists: dict[_Names, NDArray[np.bool_]] = {}  # [site, name]
        self._waves: dict[tuple[int, float | None], int] = {}  # numbers each (cut, phase)
        self._phases: dict[int, float | None] = {}

    def checked(self, part: object) -> tuple[_Names, Complexes, NDArray[np.int64]]:
        """The names, the rows, and the cut of each. If infinite, each phase has its own cuts."""
        lattice, given = self._model.lattice, _checks.entries(part)
        if len(given) not in (2, 3):
            raise ValueError(f"a part of a sum is (name, coefficients), not {_checks.shown(part)}")
        names = tuple(map(str, _checks.entries(given[0]) or given[:1]))
        if names not in self._exists:
            by_name = [names_on(self._model.sites, name) for name in names]
            self._exists[names] = np.array(by_name, bool).T
        exists, rows = self._exists[names], _checks.finite_array("coefficients", given[1])
        if rows.shape[1:] != (shape := exists.shape[: 1 if isinstance(given[0], str) else 2]):
            raise ValueError(f"each row of coefficients must be {shape}, not {rows.shape[1:]}")
        rows = rows.reshape(len(rows), exists.size)[:, exists.ravel()] + 0j
        cuts = np.zeros(len(rows), np.int64)
        if len(given) == 3 and len(rows):
            momenta = lattice.nearest_allowed(given[2])
            if momenta.shape[:-1] != cuts.shape:
                raise ValueError("a part of a sum needs one momentum for each row, or none")
            if self.is_infinite:
                return names, *self._by_phase(names, rows, momenta)
            cuts = cuts_of(lattice, momenta, self.is_real)
        elif len(given) == 2:
            check_finite(lattice, "coefficients list a number for every site", "add the momenta")
        return names, rows, cuts

    def _by_phase(
        self, names: _Names, rows: Complexes, momenta: Reals
    ) -> tuple[Complexes, NDArray[np.int64]]:
        """Phases that differ by 2 pi share their runs, and so do opposite ones if they can."""
        lattice, sites = self._model.lattice, self._model.sites
        cell_phase(lattice, momenta[np.abs(momenta @ lattice.translation).argmax()])  # its limit
        phases = np.angle(np.exp(1j * momenta @ lattice.translation))
        pairs = np.argwhere(self._exists[names]).tolist()
        units = [phase_of_product(((names[n], site),), sites) for site, n in pairs]
        if self._is_own_conjugate and None not in units:
            rows = np.where(phases[:, None] < 0, rows.conj() * np.array(units) ** 2, rows)
            momenta, phases = np.where(phases[:, None] < 0, -momenta, momenta), np.abs(phases)
        keys = zip(
            cuts_of(lattice, momenta, False).tolist(), phases.round(10).tolist(), strict=True
        )
        cuts = [self._waves.setdefault(key, len(self._waves)) for key in keys]
        self._phases = dict(zip(cuts, phases.tolist(), strict=True)) | self._phases
        return rows, np.array(cuts)

    def operator(self, names: _Names, cut: int, row: Complexes) -> Operator:
        pairs = zip(row.tolist(), np.argwhere(self._exists[names]).tolist(), strict=True)
        terms = ((value, ((names[n], site),)) for value, (site, n) in pairs if value)
        return with_phase(from_terms(terms), self._phases.get(cut))


@dataclass
class _Modes:
    """The distinct unit rows of some names on one cut, each with its largest share of any sum."""

    rows: list[Complexes] = field(default_factory=list)
    shares: list[float] = field(default_factory=list)
    places: dict[bytes, int] = field(default_factory=dict)

    def place_of(self, row: Complexes, share: float) -> int:
        first = row[np.argmax(np.abs(row) > 0.37 * np.abs(row).max())]
        row = row * (abs(first) / first)
        place = self.places.setdefault((row.round(11) + 0.0).tobytes(), len(self.rows))
        if place == len(self.rows):
            self.rows.append(row)
            self.shares.append(0.0)
        self.shares[place] = max(self.shares[place], share)
        return place

    def basis(self) -> Complexes:
        weighted = np.array(self.rows) * np.array(self.shares)[:, None]
        _, sizes, directions = np.linalg.svd(weighted, full_matrices=False)
        return np.asarray(directions[sizes > _DEPENDENT * sizes[0]])
