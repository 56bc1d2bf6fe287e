"""A bar on a terminal and in a notebook; log records otherwise."""

import io
import logging
import sys
from types import SimpleNamespace

import pytest

import tanspec as ts
from tanspec._runtime import reporting as _progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def compute():
    ts.spectrum(ts.ground_state(ts.models.heisenberg(ts.Chain(8))), "Sz", k=1.0, steps=3)


@pytest.mark.parametrize("place", ["terminal", "notebook"])
def test_long_work_shows_a_bar(place, monkeypatch):
    import tqdm.auto  # noqa: F401  it picks its kind of bar on import, before IPython is faked

    stream = Terminal() if place == "terminal" else io.StringIO()
    if place == "notebook":
        shell = SimpleNamespace(kernel=object())
        monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "_BAR_DELAY", 0)
    compute()
    assert "DMRG" in stream.getvalue()
    assert "Lanczos" in stream.getvalue()


def test_short_work_shows_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Terminal())
    monkeypatch.setattr(_progress, "_BAR_DELAY", 1e6)
    compute()
    assert stream.getvalue() == ""


@pytest.mark.parametrize(("interval", "level"), [(-1, logging.INFO), (1e6, logging.DEBUG)])
def test_without_a_terminal_work_is_logged(interval, level, monkeypatch, caplog, capsys):
    monkeypatch.setattr(_progress, "_LOG_INTERVAL", interval)
    with caplog.at_level(logging.DEBUG, "tanspec"):
        compute()
    assert {record.levelno for record in caplog.records} == {level}
    assert "E = -3.3749325" in caplog.text  # the open chain of 8 sites
    assert "Lanczos: step 4/4" in caplog.text
    assert capsys.readouterr() == ("", "")
