import contextlib
import io
import os
import random
import re
import resource
import signal
import time

import pytest

import tanspec as ts
from support.jobs import all_spectra, assert_same_spectra, started, tanspec, written
from tanspec._runtime.reporting import logger

# Set TANSPEC_KILLS=20 for the long version.
KILLS = int(os.environ.get("TANSPEC_KILLS", "2"))
JOB = """
[lattice]
kind = "chain"
length = 6
[model]
name = "hubbard"
U = 4
[ground_state]
bond_dim = 10
[spectrum]
operator = "Sz"
k = "pi"
steps = 8
expand = 3
[greens_function]
k = 1
steps = 8
[resources]
checkpoint_seconds = 0
"""
# These lines are logged once their work has been saved.
WORK = re.compile(r"DMRG: sweep|Lanczos: step")


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uninterrupted")
    with contextlib.redirect_stderr(io.StringIO()) as log:
        assert tanspec("run", written(folder, JOB), "-v") == 0
    return ts.load(folder / "job.h5"), len(WORK.findall(log.getvalue()))


def read_work(process, count):
    """The log, up to so many sweeps and steps."""
    log = ""
    while len(WORK.findall(log)) < count and (line := process.stderr.readline()):
        log += line
    return log


def assert_resumes(job, log, uninterrupted, capsys):
    expected, work = uninterrupted
    assert tanspec("run", job, "-v") == 0
    assert len(WORK.findall(log + capsys.readouterr().err)) <= work
    result = ts.load(job.with_suffix(".h5"))
    assert result.ground_state.energy == pytest.approx(expected.ground_state.energy, abs=1e-10)
    assert result.greens_functions[0].mu == pytest.approx(
        expected.greens_functions[0].mu, abs=1e-10
    )
    assert_same_spectra(all_spectra(result), all_spectra(expected))
    assert sorted(path.name for path in job.parent.iterdir()) == ["job.h5", "job.toml"]


def test_a_job_killed_at_random_moments_resumes(tmp_path, uninterrupted, capsys):
    job, chance, log = written(tmp_path, JOB), random.Random(1), ""
    for moment in sorted(chance.sample(range(1, uninterrupted[1] - 6), KILLS)):
        with started("run", job, "-v") as process:
            log += read_work(process, max(1, moment - len(WORK.findall(log))))
            time.sleep(chance.uniform(0, 0.01))
            process.kill()
            log += process.stderr.read()
        assert process.returncode in (0, -signal.SIGKILL), log
    assert log.count("resuming") >= KILLS // 2
    assert_resumes(job, log, uninterrupted, capsys)


def test_signals_and_a_full_disk_stop_cleanly(tmp_path, uninterrupted, capsys):
    job = written(tmp_path, JOB)
    for number in (signal.SIGINT, signal.SIGTERM):
        # The first line of work sends the signal, as another process might.
        def send(record, number=number):
            if WORK.match(record.getMessage()):
                signal.raise_signal(number)
            return True

        logger.addFilter(send)
        try:
            assert tanspec("run", job, "-v") == 128 + number
        finally:
            logger.removeFilter(send)
        assert f"stopped by {number.name}; the same command resumes" in capsys.readouterr().err

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000))

    process = started("run", job, "-v", preexec_fn=limit_files)
    log = process.communicate()[1]
    assert process.returncode == 1
    assert "the disk is full" in log
    assert "Traceback" not in log
    assert_resumes(job, log, uninterrupted, capsys)


def test_workers_agree_with_a_serial_run(tmp_path, uninterrupted):
    assert tanspec("run", written(tmp_path, JOB), "--workers", 2) == 0
    assert_same_spectra(all_spectra(ts.load(tmp_path / "job.h5")), all_spectra(uninterrupted[0]))
