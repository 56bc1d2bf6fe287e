"""Runs the code blocks of a page of the manual.

Python blocks run in order. A comment after `print(...)` is exactly what it prints, and no physics
warning may appear unless a comment announces it with `warns:`. A job is checked, and also run if it
is small. A block with a file name is saved under it. Shell lines run if they start with `tanspec`.
Blocks that need TRIQS or SLURM do not run.
"""

import io
import re
import shlex
import tomllib
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import tanspec as ts
from support.crystals import named
from support.foreign import hphi_files, hr_text
from support.jobs import tanspec
from support.manual import ROOT, blocks_of
from tanspec._jobs.file import Job, read_job

NOT_CODE = {"text", "math", "csv"}
OTHER_PROGRAMS = re.compile(r"^(from|import) (triqs|dask_jobqueue)\b|^#SBATCH", re.MULTILINE)
STARTING_FROM_NOTHING = {"README", "tutorial"}
# A block may show some sections of a job. These stand in for the others.
REST_OF_A_JOB = {
    "lattice": 'kind = "chain"\nlength = 4',
    "model": 'name = "hubbard"\nU = 4',
}
MOST_SITES_OF_A_SMALL_JOB = 8


def run_page(text, name="page"):
    """In the current folder. Returns the number of blocks that ran, and the Python names."""
    names = {"__name__": "__main__"} | (
        {} if name in STARTING_FROM_NOTHING else {"np": np, "ts": ts}
    )
    count = 0
    for block in blocks_of(text):
        if block.title:
            Path(block.title).write_text(block.code, "utf-8")
        if block.language in NOT_CODE or OTHER_PROGRAMS.search(block.code):
            continue
        where = f"{name}.md, line {block.line}"
        assert block.language in ("python", "toml", "sh"), f"{where} needs a known language"
        if block.language == "python":
            run_python(block, name, names, where)
        elif block.language == "toml":
            run_job(block, where)
        else:
            run_commands(block, where)
        count += 1
    return count, names


def run_python(block, page, names, where):
    program = compile("\n" * block.line + block.code, f"{page}.md", "exec")
    with redirect_stdout(io.StringIO()) as output, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ts.PhysicsWarning)
        exec(program, names)
    plt.close("all")

    printed = output.getvalue().splitlines()
    lines = iter(printed)
    for promise in re.findall(r"^print\(.*\)  # (.*)$", block.code, re.MULTILINE):
        assert promise in lines, f"{where} does not print {promise!r}, but {printed}"

    alarms = [str(item.message) for item in caught if item.category is ts.PhysicsWarning]
    announced = re.findall(r"# warns: (.*)$", block.code, re.MULTILINE)
    assert len(alarms) == len(announced), f"{where} warns: {alarms}"
    for alarm, words in zip(alarms, announced, strict=True):
        assert words in alarm, f"{where} warns: {alarm}"


def run_job(block, where):
    given = tomllib.loads(block.code)
    rest = {} if given.keys() & {"impurity", "dmft"} else REST_OF_A_JOB
    # Keys of a section go before its sub-tables, such as [[model.terms]].
    start = "".join(
        f"[{section}]\n{keys}\n"
        for section, keys in rest.items()
        if f"[{section}]" not in block.code
    )
    path = Path(f"block-{block.line}.toml")
    path.write_text(block.code if block.title else start + block.code, "utf-8")
    job = read_job(path)
    assert not job.warnings, where
    if isinstance(job, Job) and len(job.model.sites) <= MOST_SITES_OF_A_SMALL_JOB:
        assert tanspec("run", path, "--quiet") == 0, where
        assert not ts.load(path.with_suffix(".h5")).warnings, where


def run_commands(block, where):
    for line in block.code.replace("\\\n", "").splitlines():
        match shlex.split(line, comments=True):
            case ["tanspec", "--version"]:
                with pytest.raises(SystemExit, match="0"):
                    tanspec("--version")
            case ["tanspec", *arguments]:
                assert tanspec(*arguments) == 0, f"{where}: {line}"
            case ["make", *targets]:
                makefile = (ROOT / "Makefile").read_text("utf-8")
                for target in (word for word in targets if "=" not in word):
                    assert f"\n{target}:" in makefile, f"{where}: {line}"


def write_users_files(folder):
    """Small stand-ins for the files that the pages expect their readers to have."""
    cell = (4.05, 4.05, 6.76, 90, 90, 120)
    (folder / "FeI2.cif").write_text(named("P -3 m 1", cell, "Fe 0 0 0", "I 0.3333 0.6667 0.25"))
    hoppings = {(n, 0, 0): -np.eye(3) for n in (-1, 1)}
    (folder / "SrVO3_hr.dat").write_text(hr_text(hoppings, [1, 1]))
    pair = [(0, 0, 0, 0, 1, 1, 0)]
    hphi_files(folder, 1, [1, 1], {"2Sz": 0}, Exchange=[(0, 1, 1)], PairExcitation=pair)
    (folder / "examples").symlink_to(ROOT / "examples")
