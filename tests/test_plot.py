import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

from tanspec import plot
from tanspec.analysis import Poles

OMEGA = np.linspace(-1, 1, 5)


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()


def spectrum(**extra):
    return SimpleNamespace(frequencies=[1.0, 2.0], weights=[0.5, 0.0], **extra)


def test_matplotlib_is_imported_only_when_needed():
    code = "import sys, tanspec.plot; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_figure_is_made_if_none_is_given(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    import matplotlib.pyplot as plt

    axes = plot.poles(Poles([], []))
    assert axes.figure is plt.gcf()
    plt.close(axes.figure)


def test_poles_have_horizontal_error_bars(ax):
    assert plot.poles(spectrum(errors=[0.25, np.nan]), ax=ax, label="D = 8") is ax
    markers, _, (bars,) = ax.containers[0].lines
    assert markers.get_xydata().tolist() == [[1, 0.5], [2, 0]]
    assert bars.get_segments()[0].tolist() == [[0.75, 0.5], [1.25, 0.5]]


def test_line_cuts_are_sorted_offset_and_show_minus_the_imaginary_part(ax):
    plot.line_cuts([1, 0], [[5 - 1j, -2j], [-3j, -4j]], labels=["a", "b"], offset=10, ax=ax)
    assert [line.get_ydata().tolist() for line in ax.lines] == [[2, 1], [14, 13]]
    assert [text.get_text() for text in ax.get_legend().texts] == ["a", "b"]


def test_a_map_has_its_path_and_its_pole(ax):
    values = np.arange(20.0).reshape(4, 5)
    values[0, 0] = 1e90
    poles = [0.5, None, Poles([-0.5, 0.25], [1, 9]), Poles([], [])]
    plot.path_map(OMEGA, values, ticks={0: "Γ", 2: "X", 3: "Γ"}, poles=poles, ax=ax)
    np.testing.assert_array_equal(ax.collections[0].get_array(), values.T)
    assert ax.collections[0].get_clim() == (0, 19)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Γ", "X", "Γ"]
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [0.5, np.nan, 0.25, np.nan])


def test_convergence_with_steps_takes_arrays(ax):
    plot.convergence_with_steps([([], []), ([3.0], [1.0])], [10, 20], ax=ax)
    assert ax.collections[1].get_offsets().tolist() == [[20, 3]]


def test_convergence_with_bond_dim_reads_the_spectra(ax):
    plot.convergence_with_bond_dim([spectrum(bond_dim=64, errors=[0.5, 0.25])], ax=ax)
    bars, dots = ax.collections
    assert bars.get_segments()[0].tolist() == [[64, 0.5], [64, 1.5]]
    assert sorted(dots.get_offsets().tolist()) == [[64, 1], [64, 2]]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: plot.poles(3), "pair"),
        (lambda: plot.poles(spectrum(), errors=[1]), "per frequency"),
        (lambda: plot.line_cuts(OMEGA, np.ones(4)), "rows of 5"),
        (lambda: plot.line_cuts(OMEGA, np.ones(5), labels=["a", "b"]), "labels"),
        (lambda: plot.path_map(OMEGA, np.ones((2, 5)), positions=[1, 0]), "ascending"),
        (lambda: plot.path_map(OMEGA, np.ones((2, 5)), poles=[0]), "one each"),
        (lambda: plot.convergence_with_steps([spectrum()]), "pass steps"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
