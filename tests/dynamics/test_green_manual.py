import re
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

from support.diagonalisation import NO_STRAY_WARNINGS


@NO_STRAY_WARNINGS
@pytest.mark.parametrize("name", ["choosing", "errors", "hubbard", "maps", "matrices"])
def test_the_examples_of_the_manual_run(name):
    matplotlib.use("agg")
    page = (Path(__file__).parents[2] / "docs" / f"{name}.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)
    assert examples
    exec("\n".join(examples), {})
    plt.close("all")
