"""The options that all kinds of result share, and the way from a request to its answer."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, TypedDict, TypeVar, cast

from tanspec._dynamics.driver import solve
from tanspec._dynamics.request import Request
from tanspec._runtime import checks as _checks
from tanspec._runtime.pools import Workers
from tanspec._runtime.reporting import NotConverged, warning_once
from tanspec._runtime.resources import Resources, checked_resources
from tanspec._spectra.settings import checked_settings
from tanspec._states.interface import checked_state

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")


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
    have errors of up to about 1e-7 of the total energy.

    `estimate=False` takes a fixed run, and saves the work for `estimated_error`.

    `images=True` lets inversion and particle-hole symmetry give spectra from cheaper ones. Each
    saves up to half of the work, and is used only if both the model and the state have it.

    `resources` limits the memory and names a folder for checkpoints. An `executor`, or a Dask
    client, takes the independent runs, or else the products of a block run.
    """

    errors: bool | int | Sequence[int]
    expand: int | None
    t_max: float | None
    resolution: float | None
    tolerance: float | None
    max_bond_dim: int | None
    keep_basis: bool
    precision: str
    estimate: bool
    window: tuple[float, float] | None
    images: bool
    resources: Resources | None
    executor: Executor | None


def with_options(function: _Function) -> _Function:
    """Spells out `**options` in the signature and the docstring, for `help` and for notebooks."""
    signature, checked = inspect.signature(function), inspect.signature(checked_settings)
    defaults = {name: each.default for name, each in checked.parameters.items()} | {"images": False}
    options = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=defaults.get(name),
            annotation=getattr(kind, "__forward_arg__", kind),
        )
        for name, kind in Options.__annotations__.items()
    ]
    own = list(signature.parameters.values())[:-1]
    function.__signature__ = signature.replace(parameters=own + options)  # type: ignore[attr-defined]
    function.__doc__ = f"{inspect.getdoc(function)}\n\n{inspect.getdoc(Options)}"
    return function


def for_state(state: object, steps: object, options: Options) -> Options:
    """The options, with the defaults that depend on the state."""
    expand = checked_state(state).default_expand
    is_fixed = options.get("keep_basis") or options.get("estimate") is False or steps is not None
    is_open = is_fixed and options.get("expand") is None and options.get("resolution") is None
    return {**options, "expand": expand} if expand and is_open else options


def answer(state: object, request: Request[_Result], steps: object, options: Options) -> _Result:
    if unknown := sorted(options.keys() - Options.__annotations__.keys()):
        known = ", ".join(Options.__annotations__)
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}; the options are {known}")
    given: dict[str, Any] = dict(for_state(state, steps, options))
    resources, workers = given.pop("resources", None), Workers(executor=given.pop("executor", None))
    images = _checks.boolean("images", given.pop("images", False))
    settings, resources = checked_settings(steps, **given), checked_resources(resources)
    request = replace(request, settings=settings, resources=resources, images=images)
    with warning_once():
        (result,), failure = solve(checked_state(state), [request], workers)
    if failure:
        raise NotConverged(failure, result)
    return cast(_Result, result)
