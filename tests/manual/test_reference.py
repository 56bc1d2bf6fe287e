"""The docstrings, from which the API reference is built, leave nothing public unexplained."""

import inspect
import re

import tanspec as ts
from support.manual import DOCS
from support.surface import surface

# Only the package makes these, from private arguments.
NOT_CALLED = {"ts.GroundState", "ts.InfiniteState", "ts.ThermalState"}


def found(path):
    item = ts
    for name in path.split(".")[1:]:
        item = getattr(item, name, None)  # a field of a dataclass is no attribute of its class
    return item


def documentation(item):
    """A class inherits the fields of its bases, and so what they say of them."""
    owners = item.__mro__[:-1] if inspect.isclass(item) else [item]
    return "\n".join(owner.__doc__ or "" for owner in owners)


def unnamed(parameters, text):
    code = " ".join(re.findall(r"`([^`]+)`", text))
    return [name for name in parameters if not re.search(rf"\b{name}\b", code)]


def test_a_name_counts_only_as_a_whole_word_of_code():
    assert unnamed(["k", "steps", "t"], "The k of `steps=3`, up to `t_max`.") == ["k", "t"]


def test_every_public_parameter_is_named_and_every_property_described():
    gaps, paths = {}, {path: given for path, given in surface().items() if "__" not in path}
    assert len(paths) > 300
    for path, parameters in paths.items():
        item = found(path)
        if isinstance(item, property) and not item.__doc__:
            gaps[path] = "no docstring"
        elif parameters is not None and path not in NOT_CALLED:
            names = [name for name, *_ in parameters if name != "self"]
            text = documentation(item)
            if missing := unnamed(names, text) if text else "no docstring":
                gaps[path] = missing
    assert not gaps


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: tanspec\.(\w+)$", (DOCS / "api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(ts.__all__)
