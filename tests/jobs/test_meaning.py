"""Keys follow from signatures, and a job is recognised by what its keys mean."""

from typing import Literal

import pytest
from numpy.typing import ArrayLike

from support.jobs import HUBBARD, written
from tanspec._jobs.file import read_job
from tanspec._jobs.sections import Section, keys_of, within
from tanspec._jobs.workspace import difference, spelled_as

JOB = HUBBARD + "average = false\n[greens_function]\nk = 1\nsteps = 8\n"
# As the first release with jobs saved it.
SAVED = {
    "lattice": {"kind": "chain", "length": 4, "periodic": False},
    "model": {"name": "hubbard", "symmetry": "auto", "t": 1.0, "U": 4.0, "tn": 0.0, "tp": 0.0}
    | {"terms": []},
    "ground_state": {"bond_dim": 16, "sector": {}, "seed": 0, "max_sweeps": 400},
    "greens_function": [
        {"mu": "mid_gap", "spin": "up", "k": [1.0], "steps": 8, "errors": False, "expand": 0}
        | {"keep_basis": False, "precision": "double", "modes": "plane"}
    ],
    "resources": {"store_basis": True, "checkpoint_seconds": 60.0},
}


def sample(model, size: int, width: float = 0.5, *, edge: Literal["open", "hard_wall"] = "open",
           axis: ArrayLike | None = None, fast: bool = False):  # fmt: skip
    pass


@keys_of(sample)
class SampleSection(Section):
    pass


def test_a_section_has_the_parameters_of_its_function():
    typed = {"SIZE": 4.0, "Edge": "Hard wall", "axis": ["1/2", 0]}
    assert SampleSection.model_validate(typed).arguments(sample) == (
        {"size": 4, "width": 0.5, "edge": "hard_wall", "axis": [0.5, 0], "fast": False}
    )
    with pytest.raises(ValueError, match=r"(?s)size: is missing.*fast: .*True"), within("sample"):
        SampleSection.model_validate({"fast": 1})


@pytest.mark.parametrize(
    "keys", ["images = false", "estimate = true", "expand = 0", 'mu = "Mid gap"', 'spin = "UP"']
)
def test_naming_a_default_makes_no_other_job(tmp_path, keys):
    plain = read_job(written(tmp_path, JOB))
    named = read_job(written(tmp_path, JOB + keys))
    assert named.settings == plain.settings
    assert difference(SAVED, named) is None
    assert spelled_as(SAVED, named) == SAVED  # so that its checkpoints are found


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("steps = 8", "", "steps"),
        ("steps = 8", "steps = 8\nimages = true", "images"),
        ("steps = 8", "steps = 8\n[greens_matrix]", "greens_matrix"),
        ("bond_dim = 16", "", "bond_dim"),
        ("average = false", "average = true", "average"),
        ("average = false", "checks = false", "checks"),
    ],
)
def test_another_meaning_is_another_job(tmp_path, old, new, key):
    today = read_job(written(tmp_path, JOB)).settings
    changed = read_job(written(tmp_path, JOB.replace(old, new)))
    assert key in difference(SAVED, changed)
    assert difference(today, changed)


def test_averaging_by_default_differs_from_none(tmp_path):
    averaged = read_job(written(tmp_path, JOB.replace("average = false", ""))).settings
    assert "average" in difference(averaged, read_job(written(tmp_path, JOB)))
