import re
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest


@pytest.mark.filterwarnings("error::tanspec._warnings.PhysicsWarning")
def test_the_examples_of_the_manual_run():
    matplotlib.use("agg")
    page = (Path(__file__).parents[2] / "docs" / "analysis.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)
    assert examples
    exec("\n".join(examples), {})
    plt.close("all")
