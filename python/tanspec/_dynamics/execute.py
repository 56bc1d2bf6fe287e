"""From a plan to its result."""

from concurrent.futures import Executor
from typing import TypeVar

from tanspec._dynamics.spread import run_tasks
from tanspec._dynamics.tasks import Plan
from tanspec._ground_state.state import GroundState
from tanspec.analysis._repeats import warning_once

_Result = TypeVar("_Result")


def execute(state: GroundState, plan: Plan[_Result], executor: Executor | None = None) -> _Result:
    with warning_once():
        return plan.assemble(run_tasks(state, plan.tasks, executor))
