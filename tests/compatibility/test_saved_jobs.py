"""The jobs that a release has finished or begun still mean the same."""

import json
import re
import shutil

import pytest

import tanspec as ts
from support.jobs import all_spectra, assert_same_spectra, tanspec
from support.readings import TIMES, readings
from support.releases import RELEASES, counted_saves, stopped_output

JOBS = sorted(RELEASES.glob("*/jobs/*.toml"))
UNSIZED = [RELEASES / f"0.2.0/jobs/{n}.toml" for n in ("charges", "cpt", "degenerate", "neutron")]
FIRST_JOB = RELEASES / "0.1.0" / "job.toml"
PHYSICAL = re.compile(r".*/(energy|correlation|green|green_at|occupation|mu)|/matrices.*/in_time")
pytestmark = pytest.mark.filterwarnings("ignore::tanspec.PhysicsWarning")


def for_each(jobs):
    names = [job.relative_to(RELEASES).as_posix() for job in jobs]
    return pytest.mark.parametrize("job", jobs, ids=names)


def upgraded(job):
    """The step of docs/upgrading.md for a job that relied on the bond dimension of 0.2.0."""
    before, _, after = job.read_text().partition("[ground_state]\n")
    return f"{before}[ground_state]\nbond_dim = 256\n{after}"


def physical(result):
    """What no choice of a basis changes. In 0.2.0 that excludes a mixture's elastic weight."""
    found = {name: value for name, value in readings(result).items() if PHYSICAL.fullmatch(name)}
    for index, spectrum in enumerate(all_spectra(result)):
        found[f"correlator {index}"] = spectrum.in_time(TIMES) + spectrum.elastic_weight
    return found


def copied(job, folder):
    if ".cif" in job.read_text():
        pytest.importorskip("gemmi")  # the wheel is tried without the extras
    shutil.copytree(job.parent, folder, dirs_exist_ok=True)
    (folder / job.name).write_text(upgraded(job) if job in UNSIZED else job.read_text())
    return folder / job.name


@for_each([FIRST_JOB, *JOBS])
def test_a_finished_job_is_still_finished(job, tmp_path, capsys):
    assert tanspec("run", copied(job, tmp_path)) == 0
    assert "already holds the result" in capsys.readouterr().err


@for_each(UNSIZED[:1])
def test_without_the_upgrade_step_the_changed_default_is_named(job, tmp_path, capsys):
    shutil.copy(job, copied(job, tmp_path))
    assert tanspec("run", tmp_path / job.name) == 1
    assert "bond_dim was 256" in capsys.readouterr().err
    assert (tmp_path / f"{job.stem}.h5").read_bytes() == job.with_suffix(".h5").read_bytes()


@for_each(JOBS)
def test_an_unfinished_job_keeps_its_work(job, tmp_path):
    job = copied(job, tmp_path)
    with counted_saves() as saves:
        assert tanspec("run", job, "-o", stopped_output(job)) == 0
    assert 0 < len(saves) <= json.loads((tmp_path / "saves.json").read_text())[job.stem] / 2
    found, whole = (physical(ts.load(p)) for p in (stopped_output(job), job.with_suffix(".h5")))
    assert found.keys() == whole.keys() != set()
    for name in whole:
        assert found[name] == pytest.approx(whole[name], rel=1e-4, abs=1e-4, nan_ok=True), name


def test_an_unfinished_job_of_the_first_release_keeps_its_work(tmp_path, capsys):
    assert tanspec("run", copied(FIRST_JOB, tmp_path), "-o", tmp_path / "stopped.h5", "-v") == 0
    log = capsys.readouterr().err
    assert "DMRG" not in log
    assert log.count("Lanczos: step") == 4  # of the one run that was not finished
    found, expected = (all_spectra(ts.load(tmp_path / name)) for name in ("stopped.h5", "job.h5"))
    assert_same_spectra(found, expected)
