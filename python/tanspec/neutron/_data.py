"""Measured intensities, bin by bin."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.mapper import Stored
from tanspec.neutron._momenta import in_space

MAX_BINS = 1_000_000

_EMPTY = -1e19  # DAVE fills an empty bin with -1e20, and Horace suggests -1e30


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """A measurement, with one row for each bin. Immutable.

    `q` holds Cartesian vectors, or their lengths if it is a `powder`. `energy` is what the neutron
    has lost, in the units of the model. `error` is the standard deviation of the `intensity`. Both
    `energy` and `error` may be one number for all bins.

    Empty bins are left out. These are masked, or hold NaN or -1e20, or have no error.
    `data[chosen]` keeps only some bins, which masks the rest.

    >>> data = ts.neutron.Data([(1, 0, 0)] * 3, [0, 1, 2], [90, np.nan, 7], 0.5)
    >>> data, data[data.energy > 0.5].intensity
    (<Data: 2 bins>, array([7.]))
    """

    q: Reals
    energy: Annotated[Reals, Stored("bin")]
    intensity: Annotated[Reals, Stored("bin")]
    error: Annotated[Reals, Stored("bin")]
    powder: bool = False

    def __post_init__(self) -> None:
        intensity = _numbers("intensity", self.intensity)
        if intensity.ndim != 1:
            raise ValueError(
                f"intensity must have one number for each bin, not the shape {intensity.shape}; "
                "flatten it, and repeat q and energy to match"
            )
        count = _checks.integer("the number of bins", len(intensity), 1, MAX_BINS)
        q = _transfers(self.q, count, _checks.boolean("powder", self.powder))
        energy, error = (_column(name, getattr(self, name), count) for name in ("energy", "error"))
        filled = np.isfinite(intensity) & np.isfinite(error) & (intensity > _EMPTY) & (error != 0)
        if not filled.any():
            raise ValueError("all bins are empty, or have an error of zero")
        if (error[filled] < 0).any():
            raise ValueError(
                f"an error cannot be negative, but one is {error[filled].min():g}; "
                "are the columns in another order?"
            )
        for name, values in {"q": q, "energy": energy, "intensity": intensity}.items():
            vars(self)[name] = _checks.read_only(_checks.real_array(name, values[filled]))
        vars(self)["error"] = _checks.read_only(error[filled])
        if self.powder and self.q.min() < 0:
            raise ValueError(f"the q of a powder are lengths, but one is {self.q.min():g}")

    def __len__(self) -> int:
        return len(self.energy)

    def __getitem__(self, chosen: Any) -> Data:
        rows = np.atleast_1d(np.arange(len(self))[chosen])
        if not len(rows):
            raise ValueError("the mask leaves no bins")
        columns = self.q[rows], self.energy[rows], self.intensity[rows], self.error[rows]
        return Data(*columns, self.powder)

    def __repr__(self) -> str:
        return f"<Data: {len(self)} bins{' of a powder' * self.powder}>"


def _numbers(name: str, value: Any) -> Reals:
    """With NaN for what is masked."""
    try:
        return np.ma.filled(np.ma.asarray(value).astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, not {_checks.shown(value)}") from None


def _column(name: str, value: object, count: int) -> Reals:
    if (values := _numbers(name, value)).shape not in ((), (count,)):
        raise ValueError(f"{name} has the shape {values.shape}, but there are {count} intensities")
    return np.broadcast_to(values, count)


def _transfers(value: object, count: int, is_powder: bool) -> Reals:
    if is_powder:
        return _column("the q of a powder", value, count)
    if (q := _numbers("q", value)).ndim != 2 or len(q) != count:
        raise ValueError(
            f"q must hold a Cartesian vector for each of the {count} bins, but has the shape "
            f"{q.shape}; for lengths |q|, pass powder=True"
        )
    return in_space(q)
