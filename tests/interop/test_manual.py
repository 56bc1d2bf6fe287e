"""The examples of docs/interop.md run, and mean what the page says."""

import re
from pathlib import Path

import numpy as np
import pytest

from support.diagonalisation import NO_STRAY_WARNINGS, Exact


@NO_STRAY_WARNINGS
def test_the_examples():
    pytest.importorskip("tenpy")
    page, names = (Path(__file__).parents[2] / "docs/interop.md").read_text(), {}
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert examples
    for example in examples:
        exec(example, names)
    levels = Exact(names["state"].model, {"Sz": 1}).levels[:3] - names["again"].energy
    np.testing.assert_allclose(np.sort(names["gaps"]), levels, atol=1e-8)
