"""The limits of control groups, read from copies of the kernel's files."""

import math

import pytest

from tanspec._runtime.machine import cpu_quota, machine_memory

V1 = "4:cpu,cpuacct:/slurm/job\n3:memory:/slurm/job\n1:name=systemd:/other"
LAYOUTS = {
    "version 2, nested": (
        "0::/slurm/job",
        {
            "slurm/job/cpu.max": "max 100000",
            "slurm/cpu.max": "250000 100000",
            "slurm/memory.max": 5000,
        },
    ),
    "version 2, container": ("0::/", {"cpu.max": "125000 50000", "memory.max": 5000}),
    "version 1, nested": (
        V1,
        {
            "cpu,cpuacct/slurm/job/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/slurm/job/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/slurm/cpu.cfs_quota_us": 250000,
            "cpu,cpuacct/slurm/cpu.cfs_period_us": 100000,
            "memory/slurm/job/memory.limit_in_bytes": 5000,
        },
    ),
    "version 1, container": (
        V1,
        {
            "cpu/cpu.cfs_quota_us": 250,
            "cpu/cpu.cfs_period_us": 100,
            "memory/memory.limit_in_bytes": 5000,
        },
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_limits_are_found(tmp_path, layout):
    assert cpu_quota(tmp_path) == math.inf
    groups, files = LAYOUTS[layout]
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (cpu_quota(tmp_path), machine_memory(tmp_path)) == (2.5, 5000)
