"""The public surface of the package, and one result of every kind, for comparing releases.

Run with a release installed, `python tests/support/surface.py FOLDER` records both.
"""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import numpy as np

import tanspec as ts
from tanspec._cli.arguments import parser
from tanspec._cli.main import main

JOB = """
[lattice]
kind = "chain"
length = 4

[model]
name = "hubbard"
U = 4

[ground_state]
bond_dim = 16

[spectrum]
operator = "Sz"
k = ["pi/2", "pi"]
steps = 2

[greens_function]
k = 1
steps = 3
"""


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


def flags():
    commands = parser()._subparsers._group_actions[0].choices
    return {name: sorted(command._option_string_actions) for name, command in commands.items()}


def first_state():
    return ts.ground_state(ts.models.hubbard(ts.Chain(6), U=4.0, tn=0.2), 12)


def results(state):
    """Truncated, and with few steps, so that they show any change in what an option means."""
    pair = ts.operators.singlet_pair(state.model, np.pi)
    return [
        ts.spectrum(state, "Sz", 2.0, 4, errors=True, keep_basis=True),
        ts.spectrum(state, "N", steps=3, coefficients=np.arange(6.0), precision="single"),
        ts.spectrum(state, "Sz", np.pi, resolution=0.5),
        ts.spectrum(state, pair, None, 3, expand=64, t_max=3.0),
        ts.greens_function(state, 1.0, 3, errors=2),
        ts.spectral_map(state, "Sz", [1.0, 2.0], 3, modes="sine"),
        ts.greens_map(state, [0.5, -0.5], 2, 0.3, spin="down"),
        ts.spectral_matrix(state, "Sz", 2, sites=[1, 4], errors=[0]),
        ts.spectral_matrix(state, [pair], 2, expand=64),
        ts.greens_matrix(state, 2, sites=[2, 3]),
    ]


def record(folder):
    folder.mkdir(exist_ok=True)
    entries = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items()]
    (folder / "surface.json").write_text("{\n" + ",\n".join(entries) + "\n}\n")
    (folder / "flags.json").write_text(json.dumps(flags()) + "\n")
    state = first_state()
    ts.save(folder / "results.h5", state, results(state), overwrite=True)
    (folder / "job.toml").write_text(JOB.lstrip())
    main(["run", str(folder / "job.toml"), "--overwrite"])


if __name__ == "__main__":
    record(Path(sys.argv[1]))
