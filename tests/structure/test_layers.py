"""The rules of docs/architecture.md: imports point downward, and private names stay at home."""

import ast
import importlib
import inspect
from pathlib import Path

import pytest

import tanspec as ts

PACKAGE = Path(__file__).parents[2] / "python" / "tanspec"
# From the bottom up. A module may import from its own package, and from those before it.
LAYERS = [
    *("_core", "_version", "_labels", "_runtime", "lattices", "_model", "sites", "models"),
    *("operators", "_states", "analysis", "_spectra", "_storage", "_dynamics"),
    *("_plots", "responses", "neutron", "impurity", "cpt", "interop", "plot", "_notebook"),
    *("_jobs", "_cli", "__init__", "__main__"),
]
APPLICATIONS = ("neutron", "impurity", "cpt", "interop")
# An application's section of a job and its plots plug into these layers.
FRAMES = {"_job.py": ["_jobs"], "_presentation.py": ["_plots", "lattices"]}
# What a package must not know of, although it lies above.
STRANGERS = {
    "analysis": {"_states"},
    "_spectra": {"_states"},
    "_plots": {"_states", "_dynamics"},
}
SOURCES = {path: ast.parse(path.read_text()) for path in sorted(PACKAGE.rglob("*.py"))}


def layer_of(path):
    if path.name == "_job.py":  # an application's section of a job
        return "_jobs"
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports(tree):
    """The dotted names that come from the package."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("tanspec"):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            names = (alias.name for alias in node.names if alias.name.startswith("tanspec"))
            yield from ([*name.split("."), "__init__"] for name in names)


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def is_self(node):
    return isinstance(node, ast.Name) and node.id in ("self", "cls")


def foreign_fields(tree):
    """The private attributes that a module uses on other objects without defining them."""
    own = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            own.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            own.add(node.id)
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            own |= {node.attr} if is_self(node.value) else set()
    return [
        f"{node.lineno}: {ast.unparse(node)}"
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in own
        if not is_self(node.value) and ast.unparse(node.value) not in ("core", "os")
    ]


def test_the_rules_can_tell_a_breach():
    assert len(SOURCES) > 50
    assert foreign_fields(ast.parse("state._engine.scale")) == ["1: state._engine"]
    assert list(imports(ast.parse("from tanspec import _cli"))) == [["tanspec", "_cli"]]


@pytest.mark.parametrize("rule", ["upward", "strangers", "private imports", "private fields"])
def test_no_module_breaks(rule):
    breaches = []
    for path, tree in SOURCES.items():
        layer, names = layer_of(path), list(imports(tree))
        found = {
            "upward": [n for n in names if LAYERS.index(n[1]) > LAYERS.index(layer)],
            "strangers": [n for n in names if n[1] in STRANGERS.get(layer, ())],
            "private imports": [
                n
                for n in names
                if is_private(n[-1]) and n[-1] not in LAYERS
                if not PACKAGE.joinpath(*n[1:]).with_suffix(".py").exists()
            ],
            "private fields": foreign_fields(tree),
        }
        breaches += [f"{path.relative_to(PACKAGE)}: {item}" for item in found[rule]]
    assert not breaches, "\n".join(breaches)


def public(module=ts):
    """All that a user can name."""
    for item in map(module.__dict__.get, module.__all__):
        yield item
        if inspect.ismodule(item):
            yield from public(item)


def hidden_from_users(tree, *folders):
    """What a module imports from outside the folders, although it is neither public nor runtime."""
    known = set(map(id, public()))
    return [
        ".".join(name)
        for name in imports(tree)
        if name[1] not in (*folders, "_runtime")
        if id(getattr(importlib.import_module(".".join(name[:-1])), name[-1], None)) not in known
    ]


def test_a_helper_of_the_solver_is_hidden_from_users():
    tree = ast.parse("from tanspec._model.model import Model, checked_model")
    assert hidden_from_users(tree, "cpt") == ["tanspec._model.model.checked_model"]


@pytest.mark.parametrize("folder", APPLICATIONS)
def test_an_application_computes_with_what_a_user_has(folder):
    breaches = {
        path.name: hidden_from_users(tree, folder, *FRAMES.get(path.name, ()))
        for path, tree in SOURCES.items()
        if path.parent.name == folder
    }
    assert len(breaches) > 3
    assert not {name: found for name, found in breaches.items() if found}


def test_the_responses_compute_with_what_a_user_has():
    assert not hidden_from_users(SOURCES[PACKAGE / "responses.py"], "responses")
