"""Dataclasses to nested records and back, by the annotations of their fields.

Numbers and texts stay as they are, arrays and tuples of these become arrays, a dataclass becomes a
record, and a tuple of dataclasses a record with the names "0", "1", ... None is left out, and a
field with a default may be missing. `Stored` declares the rest. A record may be damaged or made to
mislead, so all that is declared is checked, and an error names the place.
"""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.hdf5 import Record, Shared

Integers = NDArray[np.int64]
Numbers = NDArray[Any]  # real or complex

_ENTRIES: dict[Any, type] = {Integers: int, Reals: float, Complexes: complex, Numbers: complex}
_DTYPE_KINDS = {int: "iu", float: "iuf", complex: "iufc", str: "SU"}
_CHECKED_AT_ONCE = 1 << 24  # entries, so that a Krylov basis needs no mask of its own size

_Class = TypeVar("_Class", bound=type)
_TAGS: dict[type, Record] = {}
FORMS: dict[Any, type] = {}  # the form of a type, wherever a field names none


@dataclass(frozen=True, eq=False)
class Stored:
    """How a field is stored, as in `Annotated[Reals, Stored("pole", least=0)]`.

    `shape` lists the axes, by length or by name. A name stands for one length, in the later fields
    of this dataclass and in all that these hold. Only the name "any" binds nothing.

    A `form` is a dataclass that stands in for a value which is no plain data. It has a class method
    `of(value)`, and a method `build()` that gives the value back.
    """

    shape: str | None = None
    name: str | None = None  # if it is not that of the field
    least: float | None = None
    most: float | None = None
    finite: bool = True
    check: Callable[[str, Any], Any] | None = None  # takes the place and the value that was read
    form: Any = None
    inline: bool = False  # its fields stand among those of its owner
    shared: bool = False  # an array that many results hold is stored once, and never changed


class StoredSolution:
    """The base of an application's result: a dataclass that is `tagged` with its `kind`."""

    warnings: tuple[str, ...]


def tagged(**tags: object) -> Callable[[_Class], _Class]:
    """Store these attributes with a dataclass, and tell it by them from others of its base."""

    def register(cls: _Class) -> _Class:
        _TAGS[cls] = tags
        return cls

    return register


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Add the place to the errors of code that knows no records."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"in {place or '/'}, {error}") from None


def ascending(place: str, values: Reals) -> Reals:
    if (np.diff(values) < 0).any():
        raise ValueError(f"{place} must ascend")
    return values


@dataclass(frozen=True)
class _Field:
    name: str
    options: tuple[Any, ...]  # the types that it may have, but None
    stored: Stored
    is_optional: bool
    has_default: bool = False

    @property
    def key(self) -> str:
        return self.stored.name or self.name


def _field(name: str, hint: Any) -> _Field:
    stored, options, pending = Stored(), [], [hint]
    while pending:
        hint = pending.pop(0)
        if get_origin(hint) is Annotated:
            stored = next((each for each in hint.__metadata__ if isinstance(each, Stored)), stored)
            pending.append(hint.__origin__)
        elif hint is Any:
            options += [float, Numbers]
        elif get_origin(hint) in (Union, UnionType):
            pending += get_args(hint)
        else:
            options.append(hint)
    stored = replace(stored, form=stored.form or FORMS.get(options[0]))
    kinds = [stored.form] if stored.form else [each for each in options if each is not NoneType]
    return _Field(name, tuple(kinds), stored, NoneType in options)


@cache
def _fields(cls: type) -> list[_Field]:
    hints, parameters = get_type_hints(cls, include_extras=True), inspect.signature(cls).parameters
    return [
        replace(_field(name, hints[name]), has_default=parameter.default is not parameter.empty)
        for name, parameter in parameters.items()
    ]


@cache
def _item(hint: Any) -> _Field:
    """Of a tuple."""
    return _field("", get_args(hint)[0])


def _entries(hint: Any) -> type | None:
    """The type of the entries, if `hint` is stored as an array."""
    if get_origin(hint) is tuple and (entry := get_args(hint)[0]) in (int, float, str):
        return entry  # type: ignore[no-any-return]
    return _ENTRIES.get(hint)


def to_record(value: Any) -> dict[str, Any]:
    """The record of a dataclass. One that users have derived is stored as its tagged base."""
    cls = next((each for each in type(value).__mro__ if each in _TAGS), type(value))
    record = dict(_TAGS.get(cls, {}))
    for field in _fields(cls):
        written = _written(field, getattr(value, field.name))
        if written is not None:
            record |= written if field.stored.inline else {field.key: written}
    return record


def _written(field: _Field, value: Any) -> Any:
    if value is None:
        return None
    if field.stored.form:
        return to_record(field.stored.form.of(value))
    if dataclasses.is_dataclass(value):
        return to_record(value)
    if isinstance(value, np.ndarray) and not value.ndim:
        return value.item()
    if isinstance(value, np.ndarray):
        return Shared(value) if field.stored.shared else value
    if not isinstance(value, tuple | list):
        return value
    if entries := _entries(hint := field.options[-1]):
        return np.array(value, entries)
    return {str(index): _written(_item(hint), each) for index, each in enumerate(value)} or None


class Reader:
    """Reads the records of one file. The arrays that these share are shared again."""

    def __init__(self) -> None:
        self._shared: dict[tuple[Shared, Stored], NDArray[Any]] = {}

    def record(self, hint: Any, record: Record, place: str = "") -> Any:
        """The dataclass that the record at `place` holds. `hint` is its base, or a union."""
        return self._instance(hint, record, place, {})

    def member(self, hint: Any, record: Record, name: str, place: str = "") -> Any:
        """One member of the record at `place`, as a field with the annotation `hint`."""
        return self._member(_field(name, hint), record, place, {})

    def _member(self, field: _Field, record: Record, place: str, axes: dict[str, int]) -> Any:
        if field.stored.inline:
            return self._value(field, record, place, axes)
        place = f"{place}/{field.key}"
        if field.key in record:
            return self._value(field, record[field.key], place, axes)
        if field.is_optional:
            return None
        if get_origin(hint := field.options[0]) is tuple and not _entries(hint):
            return self._value(field, {}, place, axes)
        raise ValueError(f"{place} is missing")

    def _value(self, field: _Field, found: Any, place: str, axes: dict[str, int]) -> Any:
        stored = field.stored
        if isinstance(found, Shared):
            if not stored.shared:
                raise ValueError(f"{place} is a link, and links are not followed")
            if (found, stored) not in self._shared:
                array = self._value(field, found.array, place, axes)
                self._shared[found, stored] = _checks.read_only(array)
            _check_shape(found.array.shape, stored, place, axes)
            return self._shared[found, stored]
        for hint in field.options:
            try:
                value = self._as(hint, stored, found, place, axes)
                break
            except ValueError:
                if hint is field.options[-1]:
                    raise
        if stored.form:
            with naming(place):
                value = value.build()
        return stored.check(place, value) if stored.check else value

    def _as(self, hint: Any, stored: Stored, found: Any, place: str, axes: dict[str, int]) -> Any:
        if hint in (bool, int, float, complex, str):
            return _scalar(hint, stored, found, place)
        if entries := _entries(hint):
            array = _array(entries, stored, found, place, axes)
            return tuple(array.ravel().tolist()) if get_origin(hint) is tuple else array
        if not isinstance(found, Mapping):
            raise ValueError(f"{place} must be a group")
        if hint == Record:
            return found
        if get_origin(hint) is dict:
            entry = _field("", get_args(hint)[1])
            return {
                name: self._member(replace(entry, name=name), found, place, {}) for name in found
            }
        if get_origin(hint) is tuple:
            count = sum(name.isdigit() for name in found)
            _check_shape((count,), stored, place, axes)
            items = (replace(_item(hint), name=str(index)) for index in range(count))
            return tuple(self._member(item, found, place, axes) for item in items)
        return self._instance(hint, found, place, axes if stored.inline else dict(axes))

    def _instance(self, base: Any, record: Record, place: str, axes: dict[str, int]) -> Any:
        cls = _tagged_class(base, record, place)
        values = {
            field.name: self._member(field, record, place, axes)
            for field in _fields(cls)
            if not field.has_default or field.stored.inline or field.key in record
        }
        with naming(place):
            return cls(**values)


def _tagged_class(base: Any, record: Record, place: str) -> type:
    if isinstance(base, type) and dataclasses.is_dataclass(base) and base not in _TAGS:
        return base
    classes = [cls for cls in _TAGS if issubclass(cls, base)]
    found = {name: record.get(name) for name in _TAGS[classes[0]]}
    if all(isinstance(tag, bool | str) for tag in found.values()):
        for cls in classes:
            if _TAGS[cls] == found:
                return cls
    raise ValueError(f"{place} is of an unknown kind: {_checks.shown(found)}")


def _scalar(hint: type, stored: Stored, found: Any, place: str) -> Any:
    if hint is str:
        if not isinstance(found, str):
            raise ValueError(f"{place} must be a text, not {_checks.shown(found)}")
        return found
    if hint is bool:
        return _checks.boolean(place, found)
    if hint is complex:
        return _checks.finite_number(place, found)
    if hint is int:
        found = _checks.integer(place, found, -(2**63))
    elif stored.finite or not isinstance(found, float):
        found = _checks.finite_real(place, found)
    _check_range(np.asarray(found), stored, place)
    return found


def _array(entries: type, stored: Stored, found: Any, place: str, axes: dict[str, int]) -> Numbers:
    if not isinstance(found, np.ndarray):
        raise ValueError(f"{place} must be a dataset")
    if found.dtype.kind not in _DTYPE_KINDS[entries]:
        raise ValueError(f"{place} must hold {entries.__name__} values, not {found.dtype}")
    _check_shape(found.shape, stored, place, axes)
    if entries is str:
        return np.char.decode(found, "utf-8", "replace") if found.dtype.kind == "S" else found
    is_real = entries is complex and found.dtype.kind != "c"
    array: Numbers = found.astype(float if is_real else entries, copy=False)
    pieces = np.array_split(array.ravel(), 1 + array.size // _CHECKED_AT_ONCE)
    if stored.finite and not all(np.isfinite(piece).all() for piece in pieces):
        raise ValueError(f"{place} must be finite, but holds NaN or infinity")
    _check_range(array, stored, place)
    return array


def _check_range(values: Numbers, stored: Stored, place: str) -> None:
    if stored.least is not None and not (values >= stored.least).all():
        limit = f"below {stored.least}" if stored.least else "negative"
        raise ValueError(f"{place} must not be {limit}, but has the value {values.min()}")
    if stored.most is not None and not (values <= stored.most).all():
        raise ValueError(f"{place} must not exceed {stored.most}, but has the value {values.max()}")


def _check_shape(shape: tuple[int, ...], stored: Stored, place: str, axes: dict[str, int]) -> None:
    if stored.shape is None:
        return
    names = stored.shape.split()
    lengths = dict(zip(names, shape, strict=True)) if len(shape) == len(names) else {}
    lengths |= axes
    axes |= {name: length for name, length in lengths.items() if name != "any"}
    needed = [name if name.isdigit() else str(lengths.get(name, "any")) for name in names]
    if needed != list(map(str, shape)):
        raise ValueError(f"{place} has the shape {shape}, but needs ({', '.join(needed)})")
