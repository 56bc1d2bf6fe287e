"""Loads the extension, after the OpenBLAS that it was linked with."""

import ctypes
import importlib.util
import math
import os
import warnings
from pathlib import Path

from tanspec._runtime.machine import cpu_quota

_WANTED_KERNELS = os.environ.get("TANSPEC_KERNELS")
_BLAS_KERNELS = "OPENBLAS_CORETYPE"


def _has_avx512() -> bool:
    """Anywhere else OpenBLAS is narrow already, and might not be able to run what it is told."""
    description = Path("/proc/cpuinfo")
    return description.exists() and " avx512f " in description.read_text(errors="replace")


def _load_openblas() -> None:
    # Importing scipy_openblas32 would make its symbols global, and they would then take the place
    # of the same-named ones in SciPy's own copy. Loaded like this, only the extension sees them.
    spec = importlib.util.find_spec("scipy_openblas32")
    # OpenBLAS picks its kernels while it loads. Other copies of it should not see this choice.
    narrows = _WANTED_KERNELS == "avx2" and _BLAS_KERNELS not in os.environ and _has_avx512()
    if narrows:
        os.environ[_BLAS_KERNELS] = "Haswell"
    try:
        for folder in (spec and spec.submodule_search_locations) or ():
            for library in Path(folder, "lib").glob("libscipy_openblas*"):
                ctypes.CDLL(str(library), mode=ctypes.RTLD_LOCAL)
    finally:
        if narrows:
            del os.environ[_BLAS_KERNELS]


_load_openblas()

from tanspec import _core as core  # noqa: E402

__all__ = ["core"]

if _WANTED_KERNELS and core.kernels() != _WANTED_KERNELS:
    warnings.warn(
        f"TANSPEC_KERNELS={_WANTED_KERNELS} names no kernels that this processor can run, so those "
        f"for {core.kernels()} are used; the names are avx512, avx2, portable and blas",
        RuntimeWarning,
        stacklevel=1,
    )

# OpenMP follows the affinity mask but not a container's quota, and waiting threads spin.
if "OMP_NUM_THREADS" not in os.environ:
    core.set_thread_count(math.ceil(min(core.thread_count(), cpu_quota())))
