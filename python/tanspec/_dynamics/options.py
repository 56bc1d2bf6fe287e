"""The options that all kinds of result share, and the way from a request to its answer.

`Options` declares each once. The signatures of the public functions, and with them the keys of a
job, follow from it.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Annotated, Any, TypedDict, TypeVar, cast, get_args, get_type_hints

import numpy as np

from tanspec._dynamics.driver import solve
from tanspec._dynamics.request import Request
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM, boolean, positive_real
from tanspec._runtime.pools import Workers
from tanspec._runtime.reporting import NotConverged, warning_once
from tanspec._runtime.resources import Resources, checked_resources
from tanspec._spectra.settings import (
    DEFAULT_STEPS,
    MAX_STEPS,
    PRECISIONS,
    Settings,
    checked_window,
)
from tanspec._states.interface import checked_state

_TOLERANCE = 1e-2  # of the peak, which is about the width of a line in a plot
_FINEST, _FINEST_IF_SINGLE = 1e-9, 1e-4  # tolerances; rounding allows no less
_MOST_REFINED_STEPS = 1000  # more take a Krylov basis whose size the user should choose

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Option:
    """`check` takes the name and a value other than the `default`, and returns it as plain data."""

    check: Callable[[str, Any], Any] = lambda _, value: value
    default: Any = None

    def checked(self, name: str, given: Mapping[str, Any]) -> Any:
        value = given.get(name, self.default)
        return value if value is self.default else self.check(name, value)


def _checked_errors(name: str, errors: Any) -> bool | int | tuple[int, ...]:
    if isinstance(errors, bool | np.bool_):
        return bool(errors)
    if isinstance(errors, list | tuple | range) or np.ndim(errors) == 1:
        return tuple(_checks.integer(f"a pole of {name}", pole, 0, MAX_STEPS) for pole in errors)
    return _checks.integer(f"{name} (True, a number of poles, or their indices)", errors) or False


_multiplets = partial(_checks.integer, maximum=MAX_BOND_DIM)


class Options(TypedDict, total=False):
    """By default, steps, bases and state grow until the spectrum is right to `tolerance`, which is
    0.01, of its peak, when it is broadened by a Gaussian of width `resolution`. That is a tenth of
    the model's exchange or half of its hopping. If this is out of reach, `NotConverged` is raised.
    The state grows to at most `max_bond_dim`, by default 16 times its size and at least 1024.

    `steps` or `expand` ask for one fixed run instead, whose `estimated_error` tells how good it is.
    `steps` Lanczos steps, by default 100, give at most steps + 1 poles for each operator. `expand`
    adds up to that many multiplets to each bond of the bases, chosen to describe the times up to
    `t_max`: by default 12 over the standard deviation of the spectrum. A ground state adds none by
    default, and a thermal state its `bond_dim`, or 64 if that is more. Beside a `resolution`,
    `steps` and `expand` only limit the growth, by default to 1000 and to `max_bond_dim`'s default.

    `errors` asks for the projection error delta: of all poles (True), of so many of the heaviest
    (a number), or of the poles with the given indices.

    `window`, such as (0, 2), names the only frequencies of interest. The bases then adapt to these,
    and `resolution` and `estimated_error` judge the curve there, against its peak there.

    `keep_basis` takes a fixed run and keeps its Krylov vectors, for `continue_spectrum`.

    `precision="single"` applies H in single precision, nearly twice as fast. Frequencies then
    have errors of up to about 1e-7 of the total energy. With "auto", a refinement takes it wherever
    that is far below its other errors, and a fixed run takes "double".

    `estimate=False` takes a fixed run, and saves the work for `estimated_error`.

    `images` lets inversion and particle-hole symmetry give spectra from cheaper ones. Each saves
    up to half of the work, and is used only if both the model and the state have it. It is on by
    default in a refinement, and off in a fixed run.

    `resources` limits the memory and names a folder for checkpoints. An `executor`, or a Dask
    client, takes the independent runs, or else the products of a block run.
    """

    errors: Annotated[bool | int | Sequence[int], Option(_checked_errors, False)]
    expand: Annotated[int | None, Option(_multiplets)]
    t_max: Annotated[float | None, Option(positive_real)]
    resolution: Annotated[float | None, Option(positive_real)]
    tolerance: Annotated[float | None, Option(positive_real)]
    max_bond_dim: Annotated[int | None, Option(partial(_multiplets, minimum=1))]
    keep_basis: Annotated[bool, Option(boolean, False)]
    precision: Annotated[str, Option(partial(_checks.choice, options=PRECISIONS), "auto")]
    estimate: Annotated[bool, Option(boolean, True)]
    window: Annotated[tuple[float, float] | None, Option(checked_window)]
    images: Annotated[bool | None, Option(boolean)]
    resources: Annotated[Resources | None, Option()]
    executor: Annotated[Executor | None, Option()]


_OPTIONS: dict[str, Option] = {
    name: get_args(kind)[1] for name, kind in Options.__annotations__.items()
}


def with_options(function: _Function) -> _Function:
    """Spells out `**options` in the signature and the docstring, for `help` and for notebooks."""
    signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
    options = [
        inspect.Parameter(name, keyword, default=_OPTIONS[name].default, annotation=kind)
        for name, kind in get_type_hints(Options).items()
    ]
    own = list(signature.parameters.values())[:-1]
    function.__signature__ = signature.replace(parameters=own + options)  # type: ignore[attr-defined]
    function.__doc__ = f"{inspect.getdoc(function)}\n\n{inspect.getdoc(Options)}"
    return function


def checked_settings(steps: object, options: Mapping[str, Any], state_expand: int = 0) -> Settings:
    """A fixed run or a refinement. `state_expand` is the state's default for a fixed run."""
    if unknown := sorted(options.keys() - _OPTIONS.keys()):
        known = ", ".join(_OPTIONS)
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}; the options are {known}")
    values = {name: option.checked(name, options) for name, option in _OPTIONS.items()}
    if steps is not None:
        values["steps"] = _checks.integer("steps", steps, 0, MAX_STEPS)
    kept = {field.name for field in fields(Settings)}
    named = {name: value for name, value in values.items() if name in kept and value is not None}
    asks_for_one_run = (
        named.keys() & {"steps", "expand", "t_max"} or named["keep_basis"] or not named["estimate"]
    )
    if asks_for_one_run and "resolution" not in named:
        return _fixed_run(named, state_expand)
    return _refinement(named)


def _fixed_run(named: dict[str, Any], state_expand: int) -> Settings:
    for name in ("tolerance", "max_bond_dim"):
        if name in named:
            raise ValueError(
                f"{name} has no part in a fixed run; leave out steps, or give a resolution"
            )
    if "t_max" in named and "expand" not in named and not state_expand:
        raise ValueError("t_max is the time that adapted bases serve; give expand=... too")
    settings = replace(Settings(expand=state_expand), **named)
    return replace(settings, precision="double") if settings.precision == "auto" else settings


def _refinement(named: dict[str, Any]) -> Settings:
    limits = Settings(steps=_MOST_REFINED_STEPS, expand=MAX_BOND_DIM, tolerance=_TOLERANCE)
    settings, tolerance = replace(limits, **named), named.get("tolerance", _TOLERANCE)
    if settings.t_max is not None or settings.keep_basis:
        raise ValueError(
            "a resolution sets the times and the bases; leave out t_max and keep_basis"
        )
    if not settings.estimate:
        raise ValueError("a resolution rests on the error estimate; leave out estimate")
    if not _FINEST <= tolerance < 1:
        raise ValueError(f"tolerance is relative and must lie in [1e-9, 1), not {tolerance}")
    if tolerance < _FINEST_IF_SINGLE and settings.precision == "single":
        raise ValueError(f"a tolerance of {tolerance} needs double precision; leave out precision")
    # Single poles converge later than the curve.
    least_steps = 0 if settings.errors is False else DEFAULT_STEPS
    return replace(settings, least_steps=least_steps, is_default=settings.resolution is None)


def configured(
    request: Request[_Result], steps: object, options: Mapping[str, Any], state_expand: int
) -> Request[_Result]:
    settings, images = checked_settings(steps, options, state_expand), options.get("images")
    return replace(
        request,
        settings=settings,
        resources=checked_resources(options.get("resources")),
        images=settings.is_refined if images is None else bool(images),
    )


@dataclass(frozen=True)
class Runner:
    """What a job passes as `executor`: its workers, and its earlier runs on the same state."""

    workers: Workers
    earlier: Sequence[Any] = ()


def answer(state: object, request: Request[_Result], steps: object, options: Options) -> _Result:
    inner, executor = checked_state(state), options.get("executor")
    runner = executor if isinstance(executor, Runner) else Runner(Workers(executor=executor))
    request = configured(request, steps, options, inner.default_expand)
    with warning_once():
        (result,), failure = solve(inner, [request], runner.workers, runner.earlier)
    if failure:
        raise NotConverged(failure, result)
    return cast(_Result, result)
