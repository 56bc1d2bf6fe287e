"""Many incoherent sums of spectra, from as few Lanczos runs as will do."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tanspec._dynamics.grouping import blocks_can_serve
from tanspec._dynamics.request import Matrix, Request, Spectra
from tanspec._runtime.checks import Complexes, Reals
from tanspec._spectra.parts import sum_of
from tanspec._spectra.settings import Settings
from tanspec._spectra.spectrum import Spectrum
from tanspec.neutron._moments import Channel, Moments

_Result = TypeVar("_Result")
Batch = tuple[
    Reals, NDArray[Any]
]  # momenta [q, 3], and polarisations [q, row, 3] with their weights
_Key = tuple[Channel, int]  # with the cut

_NEGLIGIBLE = 1e-7  # of the largest amplitude of a sum, so 1e-14 of its weight
_DEPENDENT = 1e-11
# Diagonalising a block for p poles takes as long as p^3 / this many steps of one mode within it.
_CUBED_POLES_PER_STEP = 4e6
_LONGEST_MAP = 3000  # the solver compares all pairs of the modes of a map
_MODES_PER_SOURCE = 4  # beyond this, sharing adapted bases is worth their being less well adapted


@dataclass
class _Modes:
    """The distinct unit rows of one channel and cut, each with its largest share of any sum."""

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


@dataclass(frozen=True)
class Experiment:
    """What all requests for neutron spectra have in common."""

    moments: Moments
    settings: Settings
    is_saved: bool = False  # spectra that keep all poles of a block are quick, but fill files


def shared_request(
    experiment: Experiment,
    sums: Iterable[Iterable[Batch]],
    wrap: Callable[[list[Spectrum]], _Result],
) -> Request[_Result]:
    """For each of the `sums`, the total spectrum of all polarisations @ M_q of its batches."""
    moments, settings = experiment.moments, experiment.settings
    if settings.keep_basis:
        raise ValueError("a sum of spectra cannot be continued; leave out keep_basis")
    groups: dict[_Key, _Modes] = defaultdict(_Modes)
    recipes = [
        [
            (key, groups[key].place_of(row, share), weight)
            for key, row, share, weight in _fewest(moments, batches)
        ]
        for batches in sums
    ]
    parts: list[Spectra | Matrix] = []
    combinations: list[Complexes | None] = []
    for (channel, cut), modes in groups.items():
        title, basis = f"neutron-{''.join(channel)}-{cut}", modes.basis()
        if _matrix_pays(len(modes.rows), len(basis), experiment):
            combinations.append(np.array(modes.rows) @ basis.conj().T)
            operators = tuple(moments.operator(channel, row) for row in basis)
            parts.append(Matrix(title, operators, modes=combinations[-1]))
        else:
            operators = tuple(moments.operator(channel, row) for row in modes.rows)
            parts.append(Spectra(title, operators, (None,) * len(operators)))
            combinations.append(None)

    def assemble(*found: Any) -> _Result:
        spectra: dict[_Key, Sequence[Spectrum]] = {
            key: part if rows is None else [part.at(coefficients=row) for row in rows]
            for key, part, rows in zip(groups, found, combinations, strict=True)
        }
        return wrap(
            [
                sum_of([spectra[key][place] for key, place, _ in recipe], [w for *_, w in recipe])
                for recipe in recipes
            ]
        )

    return Request(tuple(parts), assemble, settings=settings)


def _fewest(
    moments: Moments, batches: Iterable[Batch]
) -> list[tuple[_Key, Complexes, float, float]]:
    """Unit rows with their shares and weights. A unitary mixture of rows has the same total."""
    stacks: dict[_Key, Complexes] = {}
    for q, polarisations in batches:
        cuts = moments.cuts(q)
        for channel, rows in moments.rows(q, polarisations).items():
            for cut in np.unique(cuts).tolist():
                stack = rows[cuts == cut].reshape(-1, rows.shape[2])
                stack = np.vstack([stacks.get((channel, cut), stack[:0]), stack])
                if len(stack) > rows.shape[2]:
                    stack = np.asarray(np.linalg.qr(stack, "r"))
                stacks[channel, cut] = stack
    found = [
        (key, row, float(size))
        for key, stack in stacks.items()
        for size, row in zip(*np.linalg.svd(stack, full_matrices=False)[1:], strict=True)
    ]
    if not (largest := max(size for *_, size in found)):
        return [(*found[0][:2], 1.0, 0.0)]
    return [(key, row, s / largest, s**2) for key, row, s in found if s > _NEGLIGIBLE * largest]


def _matrix_pays(modes: int, rank: int, experiment: Experiment) -> bool:
    """Otherwise the modes go to the solver as a map, which may still run them as one block."""
    if not blocks_can_serve(settings := experiment.settings):
        return modes > _MODES_PER_SOURCE * rank
    if experiment.is_saved and modes <= _LONGEST_MAP:
        return False
    cubed = (rank * (settings.steps + 1)) ** 3 * (3 if experiment.moments.is_complex else 1)
    return modes > rank and cubed < _CUBED_POLES_PER_STEP * modes * (settings.steps + 1)
