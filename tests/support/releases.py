"""What a release offers and saves. `make record-release` writes it to tests/compatibility/VERSION.

The jobs are those in that folder's `jobs`, which starts as a copy of the previous release's.
"""

import json
import shutil
import warnings
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

import tanspec as ts
from support import surface
from support.jobs import tanspec
from tanspec._runtime.checkpoints import FolderCheckpoint

RELEASES = Path(__file__).parents[1] / "compatibility"
TIMES = np.linspace(0, 2, 5)
POINTS = np.array([0.5j, 1 + 0.5j])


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


def parts_of(result):
    items = result.spectra + result.greens_functions + result.matrices
    return [part for i in items for part in ([i.addition, i.removal] if hasattr(i, "mu") else [i])]


def _state_readings(state):
    found = {"energy": state.energy, "correlation": state.correlation("Sz", "Sz")}
    if isinstance(state, ts.GroundState):
        return found | {"variance": state.variance, "members": len(state.members)}
    names = ["temperature", "entropy", "specific_heat"]
    return found | {name: getattr(state, name) for name in names} | {"error": state.error("energy")}


def _solution_readings(item):
    if isinstance(item, ts.cpt.Embedding):
        return {"mu": item.mu, "green": item.green(item.lattice.positions[-1], POINTS)}
    return {
        "green": item.green.ravel()[::7],
        "green_at": item.green_at(POINTS),
        "occupation": item.occupation,
        "error": item.errors.occupation,
    }


def readings(result):
    """Numbers that a user would get from each part of a result, as lists of reals."""
    states = [result.ground_state] if result.ground_state else result.thermal_states
    parts = {
        "lattice": [{"positions": result.model.lattice.positions}] if result.model else [],
        "state": map(_state_readings, states),
        "spectrum": [
            {"in_time": part.in_time(TIMES), "error": part.estimated_error(0.5)}
            for part in parts_of(result)
        ],
        "map": [{"momenta": each.path.momenta} for each in result.maps],
        "solution": map(_solution_readings, result.solutions),
    }
    return {
        f"{kind} {index} {name}": np.array(value, complex).ravel().view(float).tolist()
        for kind, items in parts.items()
        for index, item in enumerate(items)
        for name, value in item.items()
    }


@contextmanager
def counted_steps(stop_at=None):
    """Lists the pieces of work that a job saves, and interrupts it after the given number."""
    done, save = [], FolderCheckpoint.save

    def counting(checkpoint, key, record):
        save(checkpoint, key, record)
        done.append(key)
        if len(done) == stop_at:
            raise KeyboardInterrupt

    with mock.patch.object(FolderCheckpoint, "save", counting):
        yield done


def stopped_output(job):
    return job.with_name(f"{job.stem}-stopped.h5")


def _record_job(job):
    """Its result, what was read from that, and a second run that is stopped near its end."""
    with counted_steps() as steps:
        assert tanspec("run", job, "--quiet") == 0
    with counted_steps(stop_at=len(steps) - 1):
        assert tanspec("run", job, "--quiet", "-o", stopped_output(job)) == 130
    found = readings(ts.load(job.with_suffix(".h5")))
    _write_json(job.with_suffix(".json"), {"steps": len(steps)} | found)


def _write_json(path, table):
    entries = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in table.items()]
    path.write_text("{\n" + ",\n".join(entries) + "\n}\n")


def record():
    folder = RELEASES / ts.__version__
    if not folder.exists():
        shutil.copytree(sorted(RELEASES.glob("*/jobs"))[-1], folder / "jobs")
    for path in (folder / "jobs").glob("*.h5*"):
        (shutil.rmtree if path.is_dir() else Path.unlink)(path)
    _write_json(folder / "surface.json", surface.surface())
    _write_json(folder / "flags.json", surface.flags())
    (folder / "jobs" / "keys.txt").write_text("\n".join(surface.job_keys()) + "\n")
    state = ts.ground_state(ts.models.hubbard(ts.Chain(6), U=4.0, tn=0.2), 12)
    ts.save(folder / "results.h5", state, results(state), overwrite=True)
    for job in sorted(folder.glob("jobs/*.toml")):
        _record_job(job)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ts.PhysicsWarning)  # the samples are tiny on purpose
    record()
