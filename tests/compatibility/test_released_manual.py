"""The code of each released manual still runs, and prints and warns as that manual promised.

Where users gain from a break, the block holds the step of docs/upgrading.md, marked `# upgraded`.
"""

import re

import matplotlib.pyplot as plt
import pytest

from support.code_blocks import run_page, write_users_files
from support.diagonalisation import NO_STRAY_WARNINGS
from support.releases import RELEASES

pytestmark = NO_STRAY_WARNINGS

LONG_PAGES = {"dmft", "impurities", "tutorial"}


def pages():
    for path in sorted(RELEASES.glob("*/manual.txt")):
        _, *parts = re.split(r"^## (\S+)\n(?=```)", path.read_text("utf-8"), flags=re.MULTILINE)
        for name, text in zip(parts[::2], parts[1::2], strict=True):
            mark = pytest.mark.long if name in LONG_PAGES else pytest.mark.slow
            yield pytest.param(name, text, id=f"{path.parent.name}/{name}", marks=mark)


@pytest.mark.parametrize(("name", "text"), list(pages()))
def test_the_code_of_a_released_page(name, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    write_users_files(tmp_path)
    count, _ = run_page(text, name)
    assert count
