"""The memory and the processors that this process may use, within all limits that are set on it."""

import ctypes
import math
import os
import resource
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path

_SIZES = ("VmSize:", "VmData:")


@cache  # every budget asks, and reading the groups takes milliseconds
def machine_memory(root: Path = Path("/")) -> float:
    """The physical memory, or the tightest limit among this process's cgroups."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    for folder in _groups("memory", root):
        words = _words(folder, "memory.max", "memory.limit_in_bytes")
        limits += [float(word) for word in words if word.isdigit()]
    return min(limits)


def process_memory() -> float:
    """What `ulimit -v` and `ulimit -d` leave beside the idle interpreter; infinite without them."""
    idle = _first_sizes()
    space, data = _limit(resource.RLIMIT_AS), _limit(resource.RLIMIT_DATA)
    return max(1.0, min(space - idle.get("VmSize:", 0), data - idle.get("VmData:", 0)))


def free_address_space() -> float:
    """What `ulimit -v` leaves just now. Unlike other limits, it counts files that are mapped."""
    return max(0.0, _limit(resource.RLIMIT_AS) - _sizes().get("VmSize:", 0))


def cpu_quota(root: Path = Path("/")) -> float:
    """The tightest quota among this process's cgroups, in processors; infinite without one."""
    quotas = [math.inf]
    for folder in _groups("cpu", root):
        # No quota reads "max" in version 2, and -1 in version 1.
        words = _words(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdigit() and int(word) for word in words):
            quotas.append(int(words[0]) / int(words[1]))
    return min(quotas)


def shown_size(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def _limit(kind: int) -> float:
    soft, _ = resource.getrlimit(kind)
    return math.inf if soft == resource.RLIM_INFINITY else soft


def _sizes() -> dict[str, int]:
    """Of this process, in bytes, by the names that Linux gives them."""
    words = _words(Path("/proc/self"), "status")
    return {name: 1024 * int(size) for name, size in pairwise(words) if name in _SIZES}


_first_sizes = cache(_sizes)  # later ones hold arrays that a budget counts itself


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's groups and of all above them, in both versions of cgroups."""
    for line in _words(root, "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and controller not in controllers.split(","):
            continue
        path = Path(group.lstrip("/"))
        for mount in {controllers, controllers and controller}:
            yield from (root / "sys/fs/cgroup" / mount / each for each in (path, *path.parents))


def _words(folder: Path, *names: str) -> list[str]:
    words: list[str] = []
    for name in names:
        try:
            words += (folder / name).read_text().split()
        except (OSError, ValueError):
            continue
    return words


def release_free_memory() -> None:
    """The allocator of glibc keeps what was freed, which can be a third of all that was taken."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))
