"""Loads the extension, after the OpenBLAS that it was linked with."""

import ctypes
import importlib.util
import math
import os
from pathlib import Path

from tanspec._machine import cpu_quota


def _load_openblas() -> None:
    # Importing scipy_openblas32 would make its symbols global, and they would then take the place
    # of the same-named ones in SciPy's own copy. Loaded like this, only the extension sees them.
    spec = importlib.util.find_spec("scipy_openblas32")
    for folder in (spec and spec.submodule_search_locations) or ():
        for library in Path(folder, "lib").glob("libscipy_openblas*"):
            ctypes.CDLL(str(library), mode=ctypes.RTLD_LOCAL)


_load_openblas()

from tanspec import _core as core  # noqa: E402

__all__ = ["core"]


# OpenMP follows the affinity mask but not a container's quota, and waiting threads spin.
if "OMP_NUM_THREADS" not in os.environ:
    core.set_thread_count(math.ceil(min(core.thread_count(), cpu_quota())))
