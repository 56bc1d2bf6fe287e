"""Runs a command, and turns whatever stops it into a message and an exit status."""

import logging
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path

from tanspec._cli.arguments import parser
from tanspec._cli.curves import export, plot
from tanspec._cli.reports import job_report, result_report
from tanspec._jobs.file import ImpurityJob, Job, read_job
from tanspec._jobs.run import run_job
from tanspec._jobs.workspace import folder_of
from tanspec._labels import printable
from tanspec._runtime.native import core
from tanspec._runtime.pools import Workers
from tanspec._runtime.reporting import NotConverged, PhysicsWarning, logger, warning_once
from tanspec._storage.format import load
from tanspec._storage.result import Result

_STOPPING = (signal.SIGINT, signal.SIGTERM)
_RESUME = "the same command resumes from the last checkpoint"


class _Stopped(KeyboardInterrupt):
    """Its argument is the signal."""


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(f"tanspec: {record.getMessage()}")


def main(argv: Sequence[str] | None = None) -> int:
    """0 on success, 1 after an error, 2 for wrong usage, and 128 plus the number of a signal."""
    options = parser().parse_args(argv)
    hint = f"; {_RESUME}" if options.command == "run" else ""
    with _logging(options):
        try:
            with _stopping_on_signals():
                _dispatch(options)
                sys.stdout.flush()
        except KeyboardInterrupt as stop:
            number = stop.args[0] if isinstance(stop, _Stopped) else signal.SIGINT
            logger.error("stopped by %s%s", signal.Signals(number).name, hint)
            return 128 + int(number)
        except BrokenPipeError:  # as in `tanspec export ... | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 128 + signal.SIGPIPE
        except (ValueError, NotConverged) as error:
            logger.error("error: %s", error)
        except OSError as error:
            place = f": {error.filename}" if error.filename else ""
            logger.error("error: %s%s%s", error.strerror or error, place, hint)
        except (BrokenExecutor, MemoryError) as error:
            cause = "out of memory" if isinstance(error, MemoryError) else error
            logger.error("error: %s. Finished tasks are kept%s", cause, hint)
        else:
            return 0
    return 1


def _dispatch(options: Namespace) -> None:
    if options.command == "run":
        _run(options)
    elif options.command == "check":
        for line in job_report(_job(options.job, sampled=True)):
            print(printable(line))
    else:
        with _logging_warnings():
            result = _result(options.result)
            if options.command == "show":
                print(printable("\n".join(result_report(result))))
            else:
                {"plot": plot, "export": export}[options.command](result, options)


def _run(options: Namespace) -> None:
    if options.start and options.extend:
        raise ValueError("--extend builds on the output and --start on another file; give one")
    job = _job(options.job, options.threads)
    output = options.output or options.job.with_suffix(".h5")
    if output.resolve() == options.job.resolve():
        raise ValueError("the output is the job file itself; choose another name")
    run_job(
        job,
        output,
        Workers(options.workers, options.dask, options.scheduler),
        overwrite=options.overwrite,
        extend=options.extend,
        start=options.start,
    )


def _job(path: Path, threads: int | None = None, *, sampled: bool = False) -> Job | ImpurityJob:
    job = read_job(path, sampled=sampled)
    core.set_thread_count(threads or job.file.resources.threads or core.thread_count())
    return job


def _result(path: Path) -> Result:
    if not path.exists() and folder_of(path).is_dir():
        raise ValueError(f"the run for {path} has not finished; `tanspec run` resumes it")
    return load(path)


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    def stop(number: int, frame: object) -> None:
        for other in _STOPPING:  # a second signal ends the process at once, which is safe too
            signal.signal(other, signal.SIG_DFL)
        raise _Stopped(number)

    before = {number: signal.signal(number, stop) for number in _STOPPING}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _logging(options: Namespace) -> Iterator[None]:
    handler, level = logging.StreamHandler(), logger.level
    handler.setFormatter(_Formatter())
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG if getattr(options, "verbose", False) else logging.INFO)
    if getattr(options, "quiet", False):
        logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _logging_warnings() -> Iterator[None]:
    """One line for each kind of physics warning, without Python's file names."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PhysicsWarning)
        with warning_once():
            yield
    for item in caught:
        logger.warning("warning: %s", item.message)
