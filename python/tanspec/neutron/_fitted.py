"""The result of a fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from tanspec._runtime.checks import Reals
from tanspec._runtime.mapper import Stored, StoredSolution, tagged
from tanspec.neutron._data import Data


@dataclass(frozen=True, eq=False)
class Comparison:
    """One set of `data` beside the fitted `model`, bin by bin.

    The model is `scale` times the cross section, plus the `background`. `numerical_error` is its
    estimated error, from the spectra and from the interpolation between momenta.

    >>> data = ts.neutron.Data([(1, 0, 0)], 2.0, [12.0], 3.0)
    >>> ts.neutron.Comparison(data, 1.0, np.array([2.0]), np.zeros(1), np.array([4.0])).residual
    array([2.])
    """

    data: Data
    scale: float
    model: Annotated[Reals, Stored("bin")]
    background: Annotated[Reals, Stored("bin")]
    numerical_error: Annotated[Reals, Stored("bin", least=0)]

    def __post_init__(self) -> None:
        if len(self.model) != len(self.data):
            raise ValueError("the model needs one value for each bin of the data")

    @property
    def residual(self) -> Reals:
        """The data less the model, over the measured and the numerical error together."""
        return (self.data.intensity - self.model) / np.hypot(self.data.error, self.numerical_error)

    @property
    def chi2(self) -> float:
        """The sum of the squares of `residual`."""
        return float(np.sum(self.residual**2))


@tagged(kind="neutron fit")
@dataclass(frozen=True, eq=False, repr=False)
class Fit(StoredSolution):
    """What `fit` returns. It can be saved, and drawn by `plot.fit`.

    The parameters have `names`, and in that order the `best` values and their `covariance`. That is
    multiplied by `reduced_chi2` if this exceeds 1, and includes the `numerical` errors: the most by
    which the errors of the spectra can move each value.

    `sets` holds a `Comparison` for each data set. There are so many `degrees_of_freedom`, `runs`
    counts the maps that were computed, and `warnings` are the physics warnings of the last.

    >>> energy = np.linspace(1, 3, 21)
    >>> data = ts.neutron.Data([(3, 0, 0)] * 21, energy, np.exp(-8 * (energy - 2) ** 2), 0.01)
    >>> fit = ts.neutron.fit(lambda J: ts.models.heisenberg(ts.Chain(2), J), data, {"J": 1.8}, 0.25)
    >>> ts.save("fit.h5", fit)
    >>> round(ts.load("fit.h5").solutions[0].values["J"], 3), fit.degrees_of_freedom
    (2.0, 18)
    """

    names: Annotated[tuple[str, ...], Stored("parameter")]
    best: Annotated[Reals, Stored("parameter")]
    covariance: Annotated[Reals, Stored("parameter parameter")]
    numerical: Annotated[Reals, Stored("parameter", least=0)]
    degrees_of_freedom: Annotated[int, Stored(least=1)]
    sets: tuple[Comparison, ...]
    runs: int
    warnings: Annotated[tuple[str, ...], Stored("any")]

    @property
    def values(self) -> dict[str, float]:
        """The fitted parameters by name, as `build` takes them."""
        return dict(zip(self.names, self.best.tolist(), strict=True))

    @property
    def errors(self) -> dict[str, float]:
        """Their standard deviations, with the numerical errors."""
        return dict(zip(self.names, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def chi2(self) -> float:
        """That of all data sets together."""
        return sum(each.chi2 for each in self.sets)

    @property
    def reduced_chi2(self) -> float:
        """`chi2` for each degree of freedom. It is near 1 if the model explains the data."""
        return self.chi2 / self.degrees_of_freedom

    def __repr__(self) -> str:
        values = (f"{name} = {x:.6g} ± {self.errors[name]:.2g}" for name, x in self.values.items())
        return f"<Fit: {', '.join(values)}, reduced chi² {self.reduced_chi2:.3g}>"
