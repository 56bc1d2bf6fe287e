"""The time that `tanspec check` foresees follows the vectors that the solver will multiply."""

import pytest

from tanspec._cli.reports import job_report
from tanspec._jobs import cost as estimate
from tanspec._jobs.file import read_job
from tanspec._runtime.native import core

JOB = """
lattice = { kind = "chain", length = 8 }
model = { name = "heisenberg" }
spectrum = { operator = "Sz", steps = 20, %s }
"""
DENSE = f"k = {[0.1 * n for n in range(1, 21)]}"


@pytest.mark.parametrize(
    ("keys", "vectors"),
    [
        ("k = 1", 2),  # a cosine and a sine
        ("k = 1, images = true", 1),
        ("k = [0, 1]", 3),
        (DENSE, 8),  # one block on all sites
        (f"{DENSE}, errors = 1", 40),
    ],
    ids=["complex", "image", "two", "block", "singles"],
)
def test_time_is_in_proportion_to_the_vectors(tmp_path, monkeypatch, keys, vectors):
    monkeypatch.setattr(estimate, "_product_rate", lambda *_: 1e9)

    def seconds(keys):
        (path := tmp_path / "job.toml").write_text(JOB % keys)
        return estimate.job_estimates(read_job(path))[1].seconds

    assert seconds(keys) / seconds('k = "pi"') == pytest.approx(vectors)


@pytest.mark.parametrize("rows", [-1, 0, 100_000])
def test_the_probe_refuses_sizes_that_it_cannot_time(rows):
    with pytest.raises(ValueError, match="rows of a probe"):
        core.product_rate(rows, False)


@pytest.mark.parametrize(
    "lattice", ['kind = "chain", length = 24', 'kind = "chain", length = 24, periodic = true']
)
@pytest.mark.parametrize("operator", ["Sz", "dimer"])
def test_a_sample_of_the_momenta_foresees_as_much_as_all(tmp_path, monkeypatch, lattice, operator):
    monkeypatch.setattr("tanspec._jobs.file._SAMPLED_TERMS", 0)
    path = tmp_path / "job.toml"
    path.write_text(
        f'lattice = {{ {lattice} }}\nmodel = {{ name = "heisenberg" }}\n'
        f'spectrum = {{ operator = "{operator}", path = ["Gamma", "Pi"] }}'
    )
    whole, sampled = read_job(path), read_job(path, sampled=True)
    counts = [len(job.requests[0][1].parts[0].operators) for job in (whole, sampled)]
    assert counts[0] > counts[1] == 8
    assert f" {counts[0]} operator(s)" in "".join(job_report(sampled))
    seconds = [estimate.job_estimates(job)[1].seconds for job in (whole, sampled)]
    assert seconds[1] == pytest.approx(seconds[0], rel=0.1)


def test_a_job_that_names_no_size_is_foreseen_at_a_usual_one(tmp_path):
    path = tmp_path / "job.toml"
    path.write_text(JOB.replace("steps = 20, ", "").replace("8", "40") % "k = 1")
    job = read_job(path)
    assert "None" not in "".join(job_report(job))
    named = path.read_text().replace("k = 1", "k = 1, resolution = 0.1")
    path.write_text(named + "ground_state = { bond_dim = 64 }")
    assert estimate.job_estimates(job) == estimate.job_estimates(read_job(path))
