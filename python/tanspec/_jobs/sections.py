"""What all sections of a job share: keys that follow from signatures, and plain errors."""

import inspect
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from types import NoneType, UnionType
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Literal,
    TypeVar,
    Union,
    get_args,
    get_origin,
    get_type_hints,
)

from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, ValidationError, create_model, model_validator

from tanspec._jobs.values import Array, Flag, Real, Whole, Word, known_name, one_of
from tanspec._runtime import checks as _checks
from tanspec._runtime.text import at

_SHOWN_ERRORS = 5
_SUPPLIED = ("state", "model", "lattice", "resources", "executor")  # by the job, so no keys
_SCALARS = {bool: Flag, int: Whole, float: Real, str: Word}
_ARRAYS = {tuple[float, float], *get_args(ArrayLike)} - {*_SCALARS, complex, bytes}

Function = Callable[..., Any]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """A type checker does not see the keys that `keys_of` adds."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        return with_known_keys(table, list(cls.model_fields))

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the keys `names` that have a value."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def arguments(self, function: Function, without: Collection[str] = ()) -> dict[str, Any]:
        """The keys that have a value, and that `function` takes."""
        names = parameters_of(function).keys() - {*without}
        return self.given(*(name for name in type(self).model_fields if name in names))

    def refuse(self, names: Iterable[str], reason: str) -> None:
        if extra := self.given(*sorted(names)):
            raise ValueError(f"{reason}; leave out {', '.join(extra)}")

    def fit_to(self, function: Function, keys: Collection[str], what: str) -> None:
        """Of these `keys`, allows those that `function` takes, and fills in its defaults."""
        takes = {name: each for name, each in parameters_of(function).items() if name in keys}
        self.refuse({*keys} - {*takes}, f"{what} takes {', '.join(takes) or 'no parameters'}")
        for name, parameter in takes.items():
            if getattr(self, name) is None:
                if parameter.default is parameter.empty:
                    raise ValueError(f"{what} needs the key {name!r}")
                vars(self)[name] = parameter.default

    def completed(self, record: dict[str, Any]) -> dict[str, Any]:
        """A saved `record` of such a section. Keys that it does not name had their defaults."""
        record = dict(record)
        for name, field in type(self).model_fields.items():
            if name in record:
                record[name] = _completed(getattr(self, name), record[name])
            elif not (field.is_required() or field.default_factory or field.default is None):
                record[name] = field.default
        return record


def _completed(value: object, record: Any) -> Any:
    if isinstance(value, Section) and isinstance(record, dict):
        return value.completed(record)
    if isinstance(value, list) and isinstance(record, list):
        return [*map(_completed, value, record), *record[len(value) :]]
    return record


def settings_of(section: Section) -> dict[str, Any]:
    """The keys of a section with their defaults, as JSON holds them."""
    return section.model_dump(mode="json", exclude_none=True)


def with_known_keys(table: object, names: list[str]) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ValueError(f"must be a table of keys and values, not {_checks.shown(table)}")
    renamed: dict[str, Any] = {}
    for key, value in table.items():
        if (name := known_name("key", key, names)) in renamed:
            raise ValueError(f"the key {name!r} is there twice, in different spellings")
        renamed[name] = value
    return renamed


_Section = TypeVar("_Section", bound=type[Section])


def keys_of(*functions: Function, without: Collection[str] = ()) -> Callable[[_Section], _Section]:
    """Gives a section a key for each parameter of a function, with its type and its default.

    The class declares only the keys that a job spells differently, and needs no default for them.
    Several functions are alternatives, so their keys are optional. The function checks the values.
    """

    def decorate(section: _Section) -> _Section:
        base: type[Section] = section
        fields: dict[str, Any] = {}
        for function in functions:
            for name, parameter in parameters_of(function).items():
                own = base.model_fields.get(name)
                if name in without or (own and not own.is_required()):
                    continue
                kind = own.rebuild_annotation() if own else _key_type(parameter.annotation)
                if not own and name in fields and fields[name][0] != kind:
                    kind = Array  # a number for one function, and a matrix for another
                fields[name] = kind, None if len(functions) > 1 else _default(parameter)
        made = create_model(section.__name__, __base__=section, **fields)
        made.__module__ = section.__module__
        return made  # type: ignore[return-value]

    return decorate


def parameters_of(function: Function) -> dict[str, inspect.Parameter]:
    """Those that can be keys, with their types. `**options` stands for its entries."""
    hints = get_type_hints(function.__init__ if inspect.isclass(function) else function)
    found = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            for key, kind in get_type_hints(*get_args(hints[name])).items():
                found[key] = inspect.Parameter(
                    key, parameter.KEYWORD_ONLY, default=None, annotation=kind
                )
        else:
            found[name] = parameter.replace(annotation=hints.get(name, parameter.annotation))
    return {name: parameter for name, parameter in found.items() if name not in _SUPPLIED}


def _key_type(annotation: Any) -> Any:
    is_union = get_origin(annotation) in (Union, UnionType)
    kinds = set(get_args(annotation) if is_union else [annotation]) - {NoneType}
    if kinds & _ARRAYS:
        return Array
    if len(kinds) > 1:
        return Any
    if get_origin(kind := kinds.pop()) is Literal:
        return Annotated[str, one_of(*get_args(kind))]
    return _SCALARS.get(kind, Any)


def _default(parameter: inspect.Parameter) -> Any:
    if parameter.default is parameter.empty:
        return ...
    return list(parameter.default) if isinstance(parameter.default, tuple) else parameter.default


def _explained(error: ValidationError) -> str:
    """One line for each mistake, starting with where it is."""
    lines = []
    for entry in error.errors()[:_SHOWN_ERRORS]:
        place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in entry["loc"])[1:]
        message = entry["msg"].removeprefix("Value error, ")
        if entry["type"] == "missing":
            message = "is missing"
        elif entry["type"] != "value_error":
            message = f"{message.lower()}, but is {_checks.shown(entry['input'])}"
        lines.append(f"{place}: {message}" if place else message)
    return "\n  ".join(lines)


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where in the job an error comes from."""
    with at(place):
        try:
            yield
        except ValidationError as error:
            raise ValueError(_explained(error)) from None
