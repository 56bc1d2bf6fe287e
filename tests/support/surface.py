"""The public surface of the package, for checking the reference."""

import dataclasses
import inspect

import tanspec as ts


def _parameters(function):
    """[name, kind, default], where a missing default is None."""
    return [
        [name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(function).parameters.items()
        if not name.startswith("_")
    ]


def _members(owner, prefix):
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    found = {f"{prefix}.{field.name}": None for field in fields if field.name[0] != "_"}
    for name, member in inspect.getmembers(owner):
        if name[0] != "_" or name in ("__call__", "__len__", "__getitem__", "__iter__"):
            found[f"{prefix}.{name}"] = _parameters(member) if inspect.isfunction(member) else None
    return found


def surface(module=ts, prefix="ts"):
    """The parameters of each public function, class and method, and None for other names."""
    found = {}
    for name in module.__all__:
        item, path = getattr(module, name), f"{prefix}.{name}"
        if inspect.ismodule(item):
            found |= surface(item, path)
        elif inspect.isclass(item) and issubclass(item, Warning):
            found[path] = None
        else:
            # Only `ground_state` and `load` can make a state: its arguments are private types.
            found[path] = None if item is ts.GroundState else _parameters(item)
            found |= _members(item, path) if inspect.isclass(item) else {}
    return found
