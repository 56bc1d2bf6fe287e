"""`fit`, which poses the problem for the search."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike

from tanspec._model.model import Model
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.reporting import NotConverged, Progress, warn
from tanspec.neutron._data import Data
from tanspec.neutron._fitted import Fit
from tanspec.neutron._instrument import checked_width
from tanspec.neutron._momenta import in_space
from tanspec.neutron._residuals import Residuals
from tanspec.neutron._resolution import Resolution
from tanspec.neutron._runs import Experiment, Sample, Solver
from tanspec.neutron._scattering import with_options
from tanspec.neutron._search import Search

MAX_PARAMETERS = 50
MAX_BACKGROUNDS = 2000  # numbers for one data set

Build = Callable[..., Model]


@with_options
def fit(
    build: Build | Sequence[Build],
    data: Data | Sequence[Data],
    start: Mapping[str, float],
    sigma: Any,
    *,
    sigma_q: Any = 0.0,
    temperature: float | Sequence[float] = 0.0,
    background: Any = "flat",
    scale: float | Sequence[float | None] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    g: Any = 2.0,
    ion: Any = None,
    domains: ArrayLike | None = None,
    populations: ArrayLike | None = None,
    bond_dim: int | None = None,
    sector: Any = None,
    steps: int | None = None,
    max_runs: int = 200,
    **options: Any,
) -> Fit:
    """The parameters for which the cross section of the model `build(**parameters)` fits `data`.

    `start` has their names and first values, and `bounds` limits some, as in {"J": (0, np.inf)}.

    `sigma` is the resolution in energy, as in `broaden`. `sigma_q` is that in momentum: a standard
    deviation, or a list of Cartesian vectors that each are one. The `temperature` is an energy.

    The `scale` of the cross section is fitted unless it is given. So is a `background`: "flat",
    "energy" for one number at each energy, None, or a function of the bins' q and energies that
    returns a list of shapes, each of which gets a factor.

    Several data sets share the parameters. `build`, `sigma`, `sigma_q`, `temperature`, `background`
    and `scale` may then be lists, with an entry for each.

    `g`, `ion`, `domains`, `populations`, `steps` and the `options` go to `cross_section`, and
    `bond_dim` and `sector` to `ground_state`. With a checkpoint in `resources`, the same call goes
    on where it was stopped. `NotConverged` is raised if the data do not determine the parameters,
    or if the fit has not settled once `max_runs` maps are computed.

    >>> energy = np.linspace(1, 3, 21)
    >>> data = ts.neutron.Data([(3, 0, 0)] * 21, energy, np.exp(-8 * (energy - 2) ** 2), 0.01)
    >>> fit = ts.neutron.fit(lambda J: ts.models.heisenberg(ts.Chain(2), J), data, {"J": 1.8}, 0.25)
    >>> round(fit.values["J"], 3), round(fit.errors["J"], 4), fit.runs
    (2.0, 0.0017, 1)
    """
    sets = [data] if isinstance(data, Data) else _checks.entries(data)
    if not sets or not all(isinstance(each, Data) for each in sets):
        raise ValueError(
            f"data must be a neutron.Data or a list of them, not {_checks.shown(data)}"
        )
    names, values = _checked_start(start)
    limits, max_runs = _checked_bounds(bounds, names, values), _checks.integer("max_runs", max_runs)
    if not options.get("estimate", True):
        raise ValueError("the errors of a fit rest on those of its spectra; leave out estimate")
    scattering = dict(options, g=g, ion=ion, steps=steps, domains=domains, populations=populations)
    own = {
        "build": build,
        "sigma": sigma,
        "sigma_q": sigma_q,
        "temperature": temperature,
        "background": background,
        "scale": scale,
    }
    settings = zip(sets, *(_for_each(*pair, len(sets)) for pair in own.items()), strict=True)
    with Progress("fit", None, "run") as progress:
        solver = Solver(names, bond_dim, sector, scattering, progress)
        experiments, residuals = zip(*(_posed(solver, values, *s) for s in settings), strict=True)
        if (unknowns := len(names) + sum(r.parameters for r in residuals)) >= sum(map(len, sets)):
            raise ValueError(f"{sum(map(len, sets))} bins are too few to fit {unknowns} numbers")
        result, failure = Search(experiments, residuals, values, limits).best(max_runs)
    for message in result.warnings:
        warn(message)
    if failure:
        raise NotConverged(failure, result)
    return result


def _posed(
    solver: Solver,
    start: Reals,
    data: Data,
    build: object,
    sigma: Any,
    sigma_q: object,
    temperature: object,
    background: object,
    scale: object,
) -> tuple[Experiment, Residuals]:
    if not callable(build):
        raise ValueError(
            "build must be a function from the parameters to a model, such as "
            f"lambda J: models.heisenberg(chain, J), not {_checks.shown(build)}"
        )
    warmth = _checks.non_negative_real("temperature", temperature)

    def sample(values: Reals) -> Sample:
        return Sample.of(build(**dict(zip(solver.names, values.tolist(), strict=True))), warmth)

    lattice, spreads = sample(start).model.lattice, _checked_spreads(sigma_q, data)
    resolution = Resolution(data, lattice, checked_width(sigma), spreads)
    factor = None if scale is None else _checks.positive_real("scale", scale)
    residuals = Residuals(data, _background_shapes(background, data), factor)
    return Experiment(data, sample, resolution, solver), residuals


def _for_each(name: str, value: object, count: int) -> list[Any]:
    """A list of rows of numbers is one table of widths, or one set of vectors."""
    entries = _checks.entries(value)
    rows = [_checks.entries(entry) for entry in entries]
    if all(row and np.isscalar(row[0]) for row in rows):
        return [value] * count
    if len(entries) != count:
        raise ValueError(f"{name} lists {len(entries)} entries, but there are {count} data set(s)")
    return entries


def _checked_start(start: object) -> tuple[list[str], Reals]:
    if not isinstance(start, Mapping) or not all(isinstance(name, str) for name in start):
        raise ValueError(f"start must be such as {{'J': 1.0}}, not {_checks.shown(start)}")
    _checks.integer("the number of parameters", len(start), 1, MAX_PARAMETERS)
    return list(start), np.array([_checks.finite_real(*pair) for pair in start.items()])


def _checked_bounds(bounds: object, names: list[str], values: Reals) -> Reals:
    given = {} if bounds is None else bounds
    if not isinstance(given, Mapping) or given.keys() - names:
        raise ValueError(f"bounds must map some of {names} to pairs, not {_checks.shown(bounds)}")
    pairs = [_checks.entries(given.get(name, (-np.inf, np.inf))) for name in names]
    for name, value, pair in zip(names, values, pairs, strict=True):
        is_pair = len(pair) == 2 and all(isinstance(x, int | float | np.number) for x in pair)
        if not (is_pair and pair[0] <= value <= pair[1] and pair[0] < pair[1]):
            raise ValueError(
                f"the bounds of {name} must be a lower and a higher number, such as (0, np.inf), "
                f"around its start {value:g}, not {_checks.shown(given[name])}"
            )
    return np.array(pairs, float).T


def _checked_spreads(sigma_q: object, data: Data) -> Reals:
    spreads = _checks.real_array("sigma_q", sigma_q)
    if not spreads.ndim:
        return np.eye(1 if data.powder else 3) * _checks.non_negative_real("sigma_q", spreads)
    if data.powder or spreads.ndim != 2:
        raise ValueError("sigma_q must be a number or, for a crystal, a list of Cartesian vectors")
    return in_space(spreads)


def _background_shapes(background: object, data: Data) -> Any:
    """As a sparse matrix [bin, shape]."""
    if callable(background):
        shapes = [
            _checks.real_array("a shape of the background", each)
            for each in _checks.entries(background(data.q, data.energy))
        ]
        if len(shapes) == len(data) or {each.shape for each in shapes} - {(), (len(data),)}:
            raise ValueError(
                "background must return a list of shapes, each with a number for every bin, as "
                "does lambda q, energy: [1, energy]"
            )
        _checks.integer("the number of shapes of the background", len(shapes), 1, MAX_BACKGROUNDS)
        return scipy.sparse.csr_array(np.transpose([x * np.ones(len(data)) for x in shapes]))
    if background is None:
        return scipy.sparse.csr_array((len(data), 1))
    by_energy = _checks.choice("background", background, ("flat", "energy")) == "energy"
    levels, places = np.unique(data.energy * by_energy, return_inverse=True)
    _checks.integer("the number of energies of the background", len(levels), 1, MAX_BACKGROUNDS)
    return scipy.sparse.csr_array((np.ones(len(data)), (np.arange(len(data)), places)))
