"""Runs independent tasks on one ground state, here or on an executor."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

from tanspec._ground_state.state import GroundState


def run_tasks(
    state: GroundState, tasks: Sequence[Any], executor: Executor | None = None
) -> list[Any]:
    """The result of `task.run(state)` for each task, in order."""
    if executor is None:
        return [task.run(state) for task in tasks]
    futures = [executor.submit(task.run, state) for task in tasks]
    return [future.result() for future in futures]
