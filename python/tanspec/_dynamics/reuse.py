"""What tasks can take over from earlier results on the same state."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from tanspec._dynamics.refining import Found
from tanspec._dynamics.tasks import BlockTask, Task
from tanspec._model.operator import Operator, phase_of, terms_of
from tanspec._spectra.matrices import SpectralMatrix
from tanspec._spectra.origin import with_origin
from tanspec._spectra.settings import Settings


class Earlier:
    def __init__(self, results: Iterable[Found] = ()) -> None:
        self._known: dict[object, list[Found]] = {}
        for result in results:
            key = isinstance(result, SpectralMatrix), result.origin.operators, result.origin.phase
            self._known.setdefault(key, []).append(result)

    def result_of(self, task: Task) -> tuple[Found, ...] | None:
        """What `task` would return, if that is known."""
        results: list[Found] = []
        for member in task.members:
            alike = self._alike(member)
            found = next((r for r in alike if r.origin.settings.steps == task.settings.steps), None)
            if found is None or (found.accuracy and found.accuracy.limit):
                return None
            if isinstance(found, SpectralMatrix):
                results.append(with_origin(found, layout=task.layout))
            else:
                results.append(replace(found, k=member.k))
        return tuple(results)

    def has(self, operator: Operator, settings: Settings) -> bool:
        return self.result_of(Task("", settings, (operator,))) is not None

    def shortened(self, task: Task) -> Task:
        """The same task, starting from a kept Krylov basis if there is one."""
        for result in [] if isinstance(task, BlockTask) else self._alike(task):
            origin = result.origin
            if origin.kept is not None and result.steps <= task.settings.steps:
                settings = replace(task.settings, t_max=origin.settings.t_max)
                return replace(task, settings=settings, previous=result)
        return task

    def _alike(self, task: Task) -> list[Found]:
        key = task.is_matrix, tuple(map(terms_of, task.operators)), phase_of(task.operators[0])
        found = self._known.get(key, [])
        return [result for result in found if _agree(result.origin.settings, task.settings)]


def _agree(used: Settings, asked: Settings) -> bool:
    """Apart from the steps. A t_max that is left to tanspec accepts the one that was used."""
    if not (used.is_refined or asked.is_refined):  # neither shapes a fixed run
        used = replace(
            used, resolution=asked.resolution, is_half=asked.is_half, is_mid_gap=asked.is_mid_gap
        )
    return replace(used, steps=asked.steps) == replace(asked, t_max=asked.t_max or used.t_max)
