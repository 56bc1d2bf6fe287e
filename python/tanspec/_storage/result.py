"""Everything that one file holds."""

from dataclasses import dataclass, field
from typing import Any

from tanspec._model.model import Model, definition
from tanspec._model.sites import as_given
from tanspec._runtime import checks as _checks
from tanspec._runtime.mapper import StoredSolution
from tanspec._spectra.maps import GreensMap, SpectralMap
from tanspec._spectra.parts import runs_of
from tanspec._states.ground_state import GroundState
from tanspec._states.thermal.thermal_state import ThermalState
from tanspec.analysis import GreensFunction, MatrixGreensFunction, MatrixPoles, Poles

LISTS = ("spectra", "greens_functions", "maps", "matrices", "solutions")


@dataclass(eq=False, repr=False)
class Result:
    """What `load` returns. Whatever the file lacks is None or empty.

    It has one `model`, one `ground_state`, and a list of `thermal_states`. The lists `spectra` and
    `greens_functions` are in the order of the job's sections and momenta, and include the members
    of the `maps`. `matrices` holds spectral and Green's matrices, and `solutions` what
    `impurity.solve`, `impurity.dmft`, `cpt.embed` and `neutron.fit` return.
    `labels["spectra"][i]` names `spectra[i]`, and so on for each list.

    `settings` is the job with all its defaults, and `warnings` holds the physics warnings of its
    run, or of the state that was saved. `version` is that of the tanspec that wrote the file.
    `failure` tells what the job could not reach, if anything.

    >>> ts.save("poles.h5", ts.analysis.Poles([1.0, 2.0], [0.5, 0.25]))
    >>> result = ts.load("poles.h5")
    >>> result.spectra, result.ground_state
    ([<Poles: 2 poles, weight 0.75>], None)
    """

    model: Model | None = None
    ground_state: GroundState | None = None
    spectra: list[Any] = field(default_factory=list)
    greens_functions: list[Any] = field(default_factory=list)
    maps: list[Any] = field(default_factory=list)
    matrices: list[Any] = field(default_factory=list)
    labels: dict[str, list[str]] = field(default_factory=lambda: {name: [] for name in LISTS})
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    version: str = ""
    thermal_states: list[ThermalState] = field(default_factory=list)
    solutions: list[Any] = field(default_factory=list)
    failure: str = ""

    def __repr__(self) -> str:
        parts = [repr(self.ground_state or self.model)] if self.model else []
        parts += map(repr, self.thermal_states)
        parts += [f"{len(items)} {name}" for name in LISTS if (items := getattr(self, name))]
        return f"<Result: {', '.join(parts) or 'empty'}>"


def labelled(result: Result, name: str) -> list[tuple[str, Any]]:
    """The entries of one list with their labels. Users may have added to the list."""
    labels = result.labels.get(name, [])
    entries = enumerate(getattr(result, name))
    return [(labels[index] if index < len(labels) else "", item) for index, item in entries]


def include(result: Result, item: object, label: str = "") -> None:
    """Put `item` where its type belongs."""
    _add_warnings(result, [message for run in runs_of(item) for message in run.warnings])
    match item:
        case Poles():
            _append(result, "spectra", item, label)
        case GreensFunction():
            _append(result, "greens_functions", item, label)
        case MatrixPoles() | MatrixGreensFunction():
            _append(result, "matrices", item, label)
        case StoredSolution():
            _append(result, "solutions", item, label)
            _add_warnings(result, list(item.warnings))
        case SpectralMap() | GreensMap():
            _append(result, "maps", item, label)
            known = set(map(id, result.spectra + result.greens_functions))
            include(result, [member for member in item if id(member) not in known], label)
        case GroundState():
            if result.ground_state not in (None, item):
                raise ValueError("a file holds one ground state; save the others to their own")
            include(result, item.model)
            result.ground_state = item
            _add_warnings(result, item.warnings)
        case ThermalState():
            include(result, item.model)
            result.thermal_states += [item] if item not in result.thermal_states else []
            _add_warnings(result, item.warnings)
        case Model():
            if result.model is not None and _meaning(result.model) != _meaning(item):
                raise ValueError("a file holds one model, which must be that of its states")
            if result.model is None or not (result.ground_state or result.thermal_states):
                result.model = item  # else that of the states stays, whose cutoff may have grown
        case Result():
            include(result, [part for part in (item.model, item.ground_state) if part is not None])
            include(result, item.thermal_states)
            for name in LISTS:
                for own_label, entry in labelled(item, name):
                    include(result, entry, own_label)
            result.settings = item.settings or result.settings
            result.failure = item.failure or result.failure
            _add_warnings(result, item.warnings)
        case list() | tuple():
            for entry in item:
                include(result, entry, label)
        case _:
            raise ValueError(
                f"cannot save {_checks.shown(item)}; a file takes a model, states, "
                "spectra, Green's functions, maps, matrices, solutions, or lists of these"
            )


def _add_warnings(result: Result, messages: list[str]) -> None:
    result.warnings += [each for each in dict.fromkeys(messages) if each not in result.warnings]


def _append(result: Result, name: str, item: object, label: str) -> None:
    getattr(result, name).append(item)
    result.labels[name].append(label)


def _meaning(model: Model) -> tuple[object, ...]:
    given = definition(model)
    return model.lattice, [*map(as_given, model.sites)], given.terms, given.symmetry, given.charges
