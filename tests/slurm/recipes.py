"""The two recipes of docs/jobs.md on a real SLURM, through a requeue. See `make test-slurm`."""

import socket
import subprocess
import time
from contextlib import ExitStack

import distributed
import psutil
import pytest

import tanspec as ts
from support.jobs import assert_same_spectra, tanspec, written
from support.manual import DOCS, blocks_of
from support.tasks import thread_count

pytestmark = pytest.mark.timeout(900)

# The node claims more processors than it has, so that several jobs run at once.
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=500000
PartitionName=all Nodes=ALL Default=YES
"""
JOB = """
[lattice]
kind = "chain"
length = 20
[model]
name = "heisenberg"
[ground_state]
bond_dim = 24
[resources]
checkpoint_seconds = 0
"""


def said(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def awaited(find, what):
    deadline = time.monotonic() + 240
    while not (found := find()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.1)
    return found


@pytest.fixture(scope="module", autouse=True)
def slurm(tmp_path_factory):
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.fail("SLURM listens on all interfaces; `make test-slurm` hides all but loopback")
    said("ip", "link", "set", "lo", "up")
    said("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # else glibc sees no IPv4 at all
    folder, host = tmp_path_factory.mktemp("slurm"), socket.gethostname().split(".")[0]
    written(folder, CONFIGURATION.format(folder=folder, host=host), "slurm.conf")
    written(folder, "CgroupPlugin=cgroup/v1", "cgroup.conf")  # version 2 would call systemd
    said("mungekey", f"--keyfile={folder}/key")
    munge = [f"--{name}-file={folder}/{name}" for name in ("key", "pid", "seed")]
    with pytest.MonkeyPatch.context() as patch, ExitStack() as daemons:

        def start(*command):
            log = daemons.enter_context((folder / f"{command[0]}.log").open("w"))
            daemon = daemons.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
            daemons.callback(daemon.terminate)

        patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        patch.delenv("OMP_NUM_THREADS", raising=False)
        start("munged", "--foreground", "--force", f"--socket={folder}/munge", *munge)
        awaited((folder / "munge").exists, "munged")
        start("slurmctld", "-D")
        start("slurmd", "-D")
        awaited(lambda: said("sinfo", "--noheader", "--format=%T") == "idle", "the node")
        yield
        said("scancel", "--partition=all")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def recipe(word, smaller):
    """The block of the manual that holds `word`, with `smaller` numbers."""
    (code,) = (b.code for b in blocks_of((DOCS / "jobs.md").read_text()) if word in b.code)
    for large, small in smaller.items():
        assert large in code
        code = code.replace(large, small)
    return code


def submit(*arguments):
    return said("sbatch", "--parsable", "--open-mode=append", "--output=log", *arguments)


def requeue_and_finish(job, folder):
    """The result of the job, and that of a run which nothing disturbs."""
    awaited(lambda: any(folder.glob("result.h5.checkpoint/*/lanczos.h5")), "a checkpoint")
    said("scontrol", "requeue", job)
    awaited(lambda: job not in said("squeue", "--noheader", "--format=%i").split(), "the end")
    log, record = (folder / "log").read_text(), said("scontrol", "show", "job", job).split()
    assert {"JobState=COMPLETED", "Restarts=1"} <= set(record), log
    assert "resuming from" in log
    assert "Traceback" not in log
    assert sorted(folder.glob("result*")) == [folder / "result.h5"]
    assert tanspec("run", "job.toml", "-o", "plain.h5", "--threads", 1) == 0
    return ts.load("result.h5"), ts.load("plain.h5")


def test_one_job(folder):
    sections = (f'[[spectrum]]\noperator = "Sz"\nk = {k}\nsteps = 200\n' for k in (1, 2, 3))
    written(folder, JOB + "".join(sections))
    written(folder, recipe("#SBATCH", {"32": "2", "--workers 4": "--workers 2"}), "job.sh")
    resumed, plain = requeue_and_finish(submit("job.sh"), folder)
    assert "stopped by SIGTERM" in (folder / "log").read_text()
    assert_same_spectra(resumed.spectra, plain.spectra)

    awaited(lambda: not said("squeue", "--noheader"), "an empty queue")
    submit("--wait", "--dependency=singleton", "job.sh")
    assert "already holds the result" in (folder / "log").read_text()


def scheduler_address():
    for process in psutil.process_iter(["cmdline"]):
        if "--scheduler" in (words := process.info["cmdline"] or []):
            return words[-1]


def test_several_nodes(folder, monkeypatch):
    written(folder, JOB + '[spectral_matrix]\noperator = "Sz"\nsites = [0, 5, 9, 12]\nsteps = 400')
    written(folder, recipe("SLURMCluster", {"16": "2", "jobs=8": "jobs=2"}), "cluster.py")
    for name, value in {
        "JOBQUEUE__SLURM__INTERFACE": "lo",
        "JOBQUEUE__SLURM__SCHEDULER_OPTIONS": "{'dashboard_address': '127.0.0.1:0'}",
        "DISTRIBUTED__ADAPTIVE__TARGET_DURATION": "1ms",  # as if the products were long
    }.items():
        monkeypatch.setenv(f"DASK_{name}", value)
    job = submit("--requeue", "--wrap=python cluster.py")

    with distributed.Client(awaited(scheduler_address, "the scheduler")) as client:

        def busy():
            done = client.run(
                lambda dask_worker: dask_worker.state.executed_count, on_error="ignore"
            )
            return {address for address, count in done.items() if count}

        first = awaited(lambda: len(found := busy()) == 2 and found, "two workers on the block")
        assert set(client.run(thread_count).values()) == {2}
        workers = said("squeue", "--noheader", "--format=%i", "--name=dask-worker").split()
        said("scontrol", "requeue", ",".join(workers))
        awaited(lambda: busy() - first, "work on a new worker")

    resumed, plain = requeue_and_finish(job, folder)
    assert_same_spectra(*([r.matrices[0].at(coefficients=[1, 2, 3, 4])] for r in (resumed, plain)))
    awaited(lambda: not said("squeue", "--noheader"), "the workers to leave")
