"""Accuracy on request: growing the calculation until its broadened spectrum stands still."""

from __future__ import annotations

from tanspec._dynamics.adapting import Adapter
from tanspec._dynamics.krylov import KrylovRun
from tanspec._dynamics.result import Accuracy
from tanspec._dynamics.settings import Settings
from tanspec._ground_state.state import GroundState
from tanspec._resources import Resources


def converge(
    state: GroundState, adapter: Adapter, settings: Settings, resources: Resources
) -> tuple[KrylovRun, Adapter, Accuracy]:
    raise NotImplementedError
