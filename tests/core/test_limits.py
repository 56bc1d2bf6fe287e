"""Inputs far past the limits of docs/limits.md are refused, and so is a read-only folder."""

import os
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import tanspec as ts
from support.jobs import HEISENBERG, started, tanspec, written
from tanspec._runtime.resources import Budget
from tanspec.analysis import Poles, WeakCoupling
from tanspec.lattices._lattice import next_nearest_bonds

CHAIN = ts.Chain(4)
MODEL = ts.models.heisenberg(CHAIN)
SPECTRUM = '[[spectrum]]\noperator = "Sz"\n'


def star(legs):
    return ts.Lattice(range(legs + 1), [(0, leg + 1) for leg in range(legs)])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda s: ts.spectral_map(s, "Sz", np.linspace(0, 3, 100_001)), "number of momenta"),
        (lambda s: ts.spectral_map(s, "Sz", range(10**12)), "a list can have"),
        (lambda s: ts.momentum_path(CHAIN, [0, 1, 0], spacing=1.5e-5), "100,000 is the limit"),
        (lambda s: ts.spectrum(s, "Sz", 1e308), "phase"),
        (lambda s: ts.spectrum(s, "Sz", 1, resolution=1e-9), "resolution must be at least"),
        (lambda s: ts.thermal_state(MODEL, np.arange(1, 100_001)), "number of temperatures"),
        (lambda s: ts.ground_state(ts.models.heisenberg(CHAIN, J=1e-320), 4), "smaller units"),
        (lambda s: Poles([1], [1]).moments(10**9), "highest must be from 0 to 1000"),
        (lambda s: Poles(range(25_001), [1] * 25_001).continued_fraction(), "25000 levels"),
        (lambda s: WeakCoupling((10**5, 10**5)), "number of sites"),
        (lambda s: WeakCoupling(4).second_order(*np.ones((2, 10**5))), "momenta times"),
        (lambda s: ts.Lattice(np.eye(20), [], np.eye(20)), "number of periods"),
        (lambda s: ts.Lattice([0, 1], np.broadcast_to([0, 1], (10**9, 2))), "number of bonds"),
        (lambda s: next_nearest_bonds(star(4000)), "paths of two bonds"),
    ],
)
def test_calls(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(ts.ground_state(MODEL, 4))


@pytest.mark.parametrize(
    ("length", "rest", "cause"),
    [
        (4, (SPECTRUM + "k = 1\n") * 2001, "number of such sections"),
        (4, f"[thermal_state]\ntemperature = {list(range(1, 2002))}", "number of temperatures"),
        (6000, (SPECTRUM + "path = [0, 1]\n") * 2, "spectrum[1]: 3824 momenta on 6000 sites"),
        (1000, f'[[model.terms]]\nsites = "all"\noperators = "{"Sz " * 200}"\n' * 26, "in all"),
    ],
    ids=["sections", "temperatures", "momenta", "terms"],
)
def test_jobs(tmp_path, capsys, length, rest, cause):
    system = f'[lattice]\nkind = "chain"\nlength = {length}\n[model]\nname = "heisenberg"\n'
    assert tanspec("run", written(tmp_path, system + rest)) == 1
    assert cause in capsys.readouterr().err


def test_the_smallest_units_give_the_same_energy():
    energy = ts.ground_state(ts.models.heisenberg(CHAIN, J=1e-149), 4).energy
    assert 1e149 * energy == pytest.approx(-0.75 - 0.75**0.5)


def test_a_read_only_folder_is_named(tmp_path, capsys):
    user = os.geteuid()
    with tempfile.TemporaryDirectory() as name:
        job = written(Path(name), HEISENBERG)
        assert tanspec("run", job, "-o", tmp_path / "elsewhere.h5") == 0
        os.chmod(name, 0o555)
        capsys.readouterr()
        os.seteuid(user or 65534)  # root may write anywhere
        try:
            status = tanspec("run", job)
        finally:
            os.seteuid(user)
    message = capsys.readouterr().err
    assert status == 1
    assert f"cannot write in the folder {Path(name).resolve()}" in message
    assert "lock" not in message
    assert "resumes" not in message


LARGE = """
lattice = { kind = "chain", length = 40 }
model = { name = "xxz", Jz = 0.5 }
ground_state = { bond_dim = 48 }
spectrum = { operator = "Sz", k = "pi", steps = 10000 }
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not keep this limit")
@pytest.mark.parametrize("command", ["run", "check"])
def test_a_limit_on_the_address_space_is_heeded(tmp_path, command):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))

    alone = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with (tmp_path / "out").open("w") as out:
        process = started(
            command, written(tmp_path, LARGE), preexec_fn=limit, env=alone, stdout=out
        )
        said = process.communicate()[1] + (tmp_path / "out").read_text()
    assert "`ulimit -v` leaves" in said
    assert "store_basis" in said


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not keep these limits")
@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
@pytest.mark.parametrize("memory", [None, "1 TB"])
def test_the_budget_stays_within_the_limits_of_the_process(monkeypatch, kind, memory):
    limits = {kind: 10**11}
    monkeypatch.setattr("tanspec._runtime.resources.machine_memory", lambda: 1e12)
    monkeypatch.setattr(resource, "getrlimit", lambda k: (limits.get(k, resource.RLIM_INFINITY), 0))
    budget = Budget(ts.Resources(memory=memory))
    assert 5e10 < budget.total < 8e10
    with pytest.raises(ValueError, match="raise it with `ulimit"):
        budget.require(9e10, "it", "take less")
