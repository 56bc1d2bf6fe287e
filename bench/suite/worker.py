"""One measurement: `python -m suite.worker PROGRAM TASK RESULT_FILE < ARGUMENTS`, in JSON."""

import importlib
import json
import resource
import signal
import sys
from pathlib import Path

from suite.workloads import Workload


def peak_memory() -> float:
    """The largest resident size of this process so far, in bytes."""
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main() -> None:
    program, task, result_file = sys.argv[1:]
    function = getattr(importlib.import_module(f"suite.measure_{program}"), task)
    keywords = json.load(sys.stdin)
    workload, idle = Workload(**keywords.pop("workload")), peak_memory()
    # The signal ends the process, even within compiled code.
    signal.setitimer(signal.ITIMER_PROF, keywords.pop("limit", 0))
    figures = function(workload, **keywords)
    signal.setitimer(signal.ITIMER_PROF, 0)
    Path(result_file).write_text(json.dumps({"idle": idle, "peak": peak_memory()} | figures))


if __name__ == "__main__":
    main()
