"""The examples of the manual run, and their assertions hold."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import tanspec as ts
from support.crystals import named
from support.diagonalisation import NO_STRAY_WARNINGS
from support.foreign import hphi_files, hr_text


@NO_STRAY_WARNINGS
@pytest.mark.parametrize("page", ["lattices", "materials", "neutrons", "importing"])
def test_the_examples(page, tmp_path, monkeypatch):
    for module in ("spglib", "periodictable"):
        pytest.importorskip(module)
    monkeypatch.chdir(tmp_path)
    cell = (4.05, 4.05, 6.76, 90, 90, 120)
    Path("FeI2.cif").write_text(named("P -3 m 1", cell, "Fe 0 0 0", "I 0.3333 0.6667 0.25"))
    Path("SrVO3_hr.dat").write_text(hr_text({(n, 0, 0): -np.eye(3) for n in (-1, 1)}, [1, 1]))
    hphi_files(
        tmp_path, 1, [1, 1], {"2Sz": 0}, Exchange=[(0, 1, 1)], PairExcitation=[(0,) * 4 + (1, 1, 0)]
    )
    text = (Path(__file__).parents[2] / f"docs/{page}.md").read_text(encoding="utf-8")
    examples, names = re.findall(r"```python\n(.*?)```", text, re.DOTALL), {"ts": ts, "np": np}
    assert examples
    for example in examples:
        exec(example, names)
    plt.close("all")


@pytest.mark.long
@pytest.mark.parametrize("name", ["kcuf3", "conb2o6", "kitaev"])
def test_the_scripts(name, tmp_path, monkeypatch):
    script = Path(__file__).parents[2] / f"examples/materials/{name}.py"
    monkeypatch.setattr("sys.argv", [str(script), str(tmp_path / "picture.png")])
    names = runpy.run_path(str(script))
    assert (tmp_path / "picture.png").exists()
    brightest = names["omega"][names["intensity"].argmax(axis=-1)]
    if name == "conb2o6":
        np.testing.assert_allclose(names["peaks"] / brightest, [1, 1.618, 1.989, 2.405], rtol=0.01)
    elif name == "kitaev":
        assert np.abs(names["bands"] - brightest[:, None]).min(axis=1).max() < 0.15
    else:
        quarter = np.abs(names["phase"] - np.pi / 2).argmin()
        assert brightest[quarter] == pytest.approx(np.pi / 2 * 33.5, rel=0.06)
