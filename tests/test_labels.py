"""Whatever a label holds, it breaks no plot and steers no terminal."""

import io
import random
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import tanspec as ts
from support.jobs import HEISENBERG, tanspec, written

OMEGA = np.linspace(0, 1, 3)
pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


def texts(figure):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file := io.BytesIO(), format="svg")
    return [each.text for each in ElementTree.fromstring(file.getvalue()).findall(".//{*}text")]


def drawn_everywhere(label):
    figure = Figure()
    axes = figure.subplots(3)
    ts.plot.line_cuts(OMEGA, [OMEGA], labels=[label], ylabel=label, ax=axes[0])
    ts.plot.poles(([1], [1]), label=label, ax=axes[1])
    ts.plot.path_map(OMEGA, [OMEGA] * 2, ticks={0: label}, label=label, ax=axes[2])
    return texts(figure)


@pytest.mark.parametrize(
    ("label", "shown"),
    [(r"$\x{$", r"$\x{$"), ("_a", "_a"), ("\x1b[31m<b>", "?[31m<b>"), ("5 $ & 6%", "5 $ & 6%")],
)
def test_a_label_is_drawn_as_it_is(label, shown):
    assert drawn_everywhere(label).count(shown) == 5


def test_random_labels_give_a_valid_picture():
    draw, pieces = random.Random(0), [*"$$$\\{}_^%#&<\n\t\0\x9b\uffff", r"\frac", r"\pi"]
    labels = ["".join(draw.choices(pieces, k=draw.randint(1, 6))) + "x" for _ in range(60)]
    ax = ts.plot.line_cuts(OMEGA, [OMEGA] * 60, labels=labels, ax=Figure().subplots())
    assert len(ax.get_legend().get_texts()) == 60
    assert texts(ax.figure)


def test_a_script_can_still_write_formulas():
    ax = ts.plot.line_cuts(OMEGA, [OMEGA], labels=[r"$k = \pi$"], ax=Figure().subplots())
    assert ax.get_legend().get_texts()[0].get_text() == r"$k = \pi$"


def test_control_codes_of_a_job_reach_nothing(tmp_path, capsys):
    text = '"\\u001b[31mred\\u202e $\\\\x{$"'
    job = written(tmp_path, f"title = {text}{HEISENBERG}label = {text}", "\x1b[0m.toml")
    result, picture = job.with_suffix(".h5"), tmp_path / "picture.svg"
    for command in (("check", job), ("run", job), ("show", result), ("export", result)):
        assert tanspec(*command) == 0
    assert tanspec("plot", result, "--label", "other") == 1
    assert tanspec("plot", result, "-o", picture) == 0
    assert ElementTree.parse(picture).getroot().tag.endswith("svg")
    for output in (*capsys.readouterr(), ts.load(result)._repr_html_()):
        assert "[31mred" in output
        assert not {"\x1b", "\u202e"} & set(output)
