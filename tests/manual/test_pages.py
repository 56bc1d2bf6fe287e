"""Every code block of the README and the manual runs, and their links and figures are whole."""

import json
import re

import matplotlib.pyplot as plt
import pytest

from support.code_blocks import NOT_CODE, run_page, write_users_files
from support.diagonalisation import NO_STRAY_WARNINGS
from support.manual import DOCS, NOTEBOOK, PAGES, ROOT, TUTORIAL, blocks_of, notebook_of

pytestmark = NO_STRAY_WARNINGS

LONG_PAGES = {"impurities"}
BENCH = ROOT / "bench" / "README.md"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")


def pages_with_code():
    for page in PAGES:
        if any(block.language not in NOT_CODE for block in blocks_of(page.read_text("utf-8"))):
            mark = pytest.mark.long if page.stem in LONG_PAGES else pytest.mark.slow
            yield pytest.param(page, id=page.stem, marks=mark)


@pytest.mark.parametrize("page", list(pages_with_code()))
def test_the_code_of_a_page(page, tmp_path):
    write_users_files(tmp_path)
    count, _ = run_page(page.read_text("utf-8"), page.stem)
    assert count


@pytest.mark.parametrize(
    ("language", "code"),
    [
        ("python", "print(1 + 1)  # 3"),
        ("python", "print(2)  # 1\nprint(1)  # 2"),
        ("python", "x = 1  # warns: of nothing"),
        ("python", "ts.analysis.Poles([0, 1], [1, 1]).broaden([0, 1], 0.5, depth=2)"),
        ("toml", "[spectrum]\noperator = 'Sq'\nk = 0"),
        ("sh", "tanspec show absent.h5"),
        ("sh", "make absent"),
        ("", "print(1)"),
    ],
)
def test_a_wrong_block_fails(language, code):
    with pytest.raises((AssertionError, ValueError)):
        run_page(f"```{language}\n{code}\n```\n")


def test_the_notebook_is_the_tutorial():
    expected = notebook_of(TUTORIAL.read_text("utf-8"))
    assert json.loads(NOTEBOOK.read_text("utf-8")) == expected, "run tests/support/manual.py"


def test_the_files_that_the_pages_name_exist():
    pattern = r"(?<![\w/.])((?:bench|cpp|examples|python|tests)/[\w/-]+\.(?:py|toml|[ch]pp))\b"
    texts = [page.read_text("utf-8") for page in (*PAGES, BENCH)]
    paths = {path for text in texts for path in re.findall(pattern, text)}
    assert len(paths) > 30
    assert not [path for path in paths if not (ROOT / path).exists()]


@pytest.mark.parametrize("page", [ROOT / "README.md", ROOT / "CONTRIBUTING.md", BENCH])
def test_the_links_outside_the_manual_lead_somewhere(page):
    """Those within it are checked when the site is built."""
    links = re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8"))
    assert links
    for path, anchor in links:
        target = page.parent / path
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)$", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"\W+", "-", title.lower()) for title in titles], anchor


def test_every_figure_is_shown():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    shown = set(re.findall(r"figures/([\w.]+)\)", text))
    assert shown == {figure.name for figure in (DOCS / "figures").iterdir()}


@pytest.mark.parametrize("page", [ROOT / "README.md", TUTORIAL, DOCS / "hubbard.md"])
def test_the_first_examples_name_no_numerical_setting(page):
    code = "".join(block.code for block in blocks_of(page.read_text("utf-8")))
    assert "ts.ground_state(" in code
    assert not re.findall(r"\b(bond_dim|steps|expand|resolution|tolerance|sigma|depth)=", code)


def test_the_gallery_has_every_example():
    gallery = (DOCS / "gallery.md").read_text("utf-8")
    files = [path for path in (ROOT / "examples").rglob("*") if path.suffix in (".py", ".toml")]
    assert files
    assert not [path for path in files if path.relative_to(ROOT).as_posix() not in gallery]
