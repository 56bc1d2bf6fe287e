"""A progress bar on a terminal and in a notebook, and log lines otherwise."""

import importlib
import logging
import sys
import threading
import time
import warnings
from types import TracebackType
from typing import Any, Self

logger = logging.getLogger("tanspec")

_BAR_DELAY = 1.0  # seconds; short work shows nothing
_LOG_INTERVAL = 10.0
_IMPORTING = threading.Lock()


def _is_interactive() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


def _bar_class() -> Any:
    with _IMPORTING:
        if "tqdm.auto" not in sys.modules:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a notebook without widgets gets a text bar
                importlib.import_module("tqdm.auto")
        return sys.modules["tqdm.auto"].tqdm


class Progress:
    """Counts units of work. `total` is None if their number is not known."""

    def __init__(self, title: str, total: int | None, unit: str, done: int = 0) -> None:
        self._title, self._total, self._unit, self._done = title, total, unit, done
        self._logged = time.monotonic()
        self._bar: Any = None
        if _is_interactive():
            self._bar = _bar_class()(
                desc=title, total=total, initial=done, unit=unit, delay=_BAR_DELAY, leave=False
            )

    def advance(self, note: str = "") -> None:
        self._done += 1
        level = logging.DEBUG
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update()
        elif time.monotonic() - self._logged > _LOG_INTERVAL:
            self._logged, level = time.monotonic(), logging.INFO
        count = f"{self._done}/{self._total}" if self._total else self._done
        logger.log(level, "%s: %s %s %s", self._title, self._unit, count, note)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._bar is not None:
            self._bar.close()
