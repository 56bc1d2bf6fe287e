"""Tasks that keep their progress, and then their results, in the folder for checkpoints."""

from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from tanspec._files.atomic import InUseError, locked
from tanspec._parallel.teams import Team
from tanspec._parallel.worker import Outcome, Runnable
from tanspec._resources import Resources, checkpoint_in
from tanspec._solver.run import Means
from tanspec._solver.tasks import Found, Task
from tanspec._states.interface import State
from tanspec._storage.format import load_part, save_part
from tanspec._storage.result import Result, include
from tanspec._warnings import warn


@dataclass(frozen=True, eq=False)
class Resumable(Runnable):
    """`name` stands for all that the task depends on. A `team` takes the products of its blocks."""

    task: Task
    name: str
    resources: Resources
    team: Team | None = None

    def run(self, state: State) -> tuple[Found, ...]:
        means = Means(self.resources, team=self.team)
        with ExitStack() as stack:
            if self._folder is not None and self._folder.parent.is_dir():
                with suppress(InUseError):  # by a worker that was given up for lost, but still runs
                    stack.enter_context(locked(self._folder))
                    means = Means(
                        self.resources, checkpoint_in(self.resources, self.name), self.team
                    )
            elif self._folder is not None:
                warn(
                    f"a worker cannot see {self._folder.parent}, so its task is saved only when it "
                    "is done; put the checkpoints on a file system that the workers share"
                )
            return self.task.run_on_members(state, means)

    def progress(self) -> object:
        """The folder changes its time whenever a file in it is replaced."""
        with suppress(OSError):
            return self._folder and self._folder.stat().st_mtime_ns
        return None

    def finished(self) -> Outcome | None:
        if self._folder is None or (saved := load_part(self._folder)) is None:
            return None
        return Outcome(tuple(saved.spectra + saved.matrices), tuple(saved.warnings))

    def finish(self, outcome: Outcome) -> None:
        if self._folder is not None:
            saved = Result(warnings=list(outcome.warnings))
            include(saved, outcome.result)
            save_part(self._folder, saved)

    @property
    def _folder(self) -> Path | None:
        return (
            None
            if self.resources.checkpoint is None
            else Path(self.resources.checkpoint, self.name)
        )
