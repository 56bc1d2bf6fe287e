"""Each public function and class has an example in its docstring, and the example is right."""

import doctest
import inspect
import warnings

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import tanspec as ts

FLAGS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS


def public(module=ts, prefix="ts"):
    for name in module.__all__:
        item, path = getattr(module, name), f"{prefix}.{name}"
        if inspect.ismodule(item):
            yield from public(item, path)
        elif callable(item):
            yield path, item


def docstrings(path, item):
    """Its own, and those of the members of a class, inherited ones too."""
    yield path, item.__doc__ or ""
    for name, member in inspect.getmembers(item) if inspect.isclass(item) else ():
        is_described = inspect.isroutine(member) or inspect.isdatadescriptor(member)
        if is_described and (name[0] != "_" or name.endswith("__")):
            yield f"{path}.{name}", member.__doc__ or ""


def failures(path, item):
    """Doctest's report, which is empty if all is well. Each docstring starts afresh."""
    report, runner = [], doctest.DocTestRunner(verbose=False, optionflags=FLAGS)
    for name, text in docstrings(path, item):
        test = doctest.DocTestParser().get_doctest(text, {"np": np, "ts": ts}, name, None, None)
        with warnings.catch_warnings():
            warnings.simplefilter("error", ts.PhysicsWarning)
            runner.run(test, out=report.append)
    return "".join(report)


PUBLIC = dict(public())


@pytest.mark.parametrize("path", PUBLIC)
def test_example(path, tmp_path, monkeypatch, request):
    if ">>>" not in (PUBLIC[path].__doc__ or ""):
        pytest.fail(f"the docstring of {path} has no example", pytrace=False)
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    request.addfinalizer(lambda: pyplot.close("all"))
    if report := failures(path, PUBLIC[path]):
        pytest.fail(report, pytrace=False)


def test_wrong_output_and_warnings_fail_also_in_members():
    class Sample:
        """>>> np.arange(2)
        array([0, 1])
        """

        def wrong(self):
            """>>> 1 + 1
            3
            """

        @property
        def doubtful(self):
            """>>> import warnings; warnings.warn("too few", ts.PhysicsWarning)"""

    report = failures("Sample", Sample)
    assert report.count("Failed example") == 2
    assert "Sample.wrong" in report
    assert "PhysicsWarning: too few" in report
    assert {"ts.spectrum", "ts.Model", "ts.lattices.tile"} <= set(PUBLIC)
