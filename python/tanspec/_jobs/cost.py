"""Rough memory and time of a job, before anything is computed."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from tanspec._dynamics.grouping import blocks_can_serve, row_counts
from tanspec._dynamics.images import can_use_images
from tanspec._dynamics.request import Matrix, Request
from tanspec._dynamics.tasks import DENSE_COPIES
from tanspec._jobs.file import Job
from tanspec._model.images import has_inversion, particle_hole
from tanspec._model.operator import terms_of
from tanspec._model.reduced import ReducedModel
from tanspec._runtime.native import core
from tanspec._spectra.settings import Settings
from tanspec._states.engine import Footprint, charge_count, footprint
from tanspec._states.thermal.cooling import step_count
from tanspec._states.thermal.ensemble import Ensemble

_LARGEST_PROBE = 256  # larger products are no faster
_THREAD_EFFICIENCY = 0.7  # what each further thread adds
_USUAL_SIZE = 64  # of a state whose size is not named
# Fitted to spin chains and Hubbard cylinders.
_FLOPS_PER_ENTRY = 9.4  # in a Lanczos step, per environment entry, block row and local state
_COPIES_IN_ROWS = 45  # moving the blocks of a product costs as much as this many more rows
_STEPS_PER_DMRG = 24  # all times are counted in Lanczos steps
_DMRG_SECONDS_PER_SITE = 0.01  # of the many small sweeps
_STEPS_PER_COOLING, _COOLING_SECONDS_PER_SITE = 10, 3e-3  # for each of its steps
_STEPS_TO_ADAPT = 55
_STEPS_TO_REFINE = 300  # of a refinement's last run, and as many for those before it
_GAIN_OF_SINGLE = 1.8  # precision


@dataclass(frozen=True)
class Estimate:
    memory: float  # bytes, with everything in memory
    least_memory: float  # with environments and Krylov bases in scratch files
    seconds: float


def job_estimates(job: Job) -> list[Estimate]:
    """For the state, and then for each request and each call."""
    reduced: ReducedModel
    if thermal := job.file.thermal_state:
        ensemble = thermal.ensemble(job.model)
        reduced, first = ensemble.reduced, _cooling_estimate(job, ensemble)
    else:
        reduced = job.file.ground_state.reduced(job.model)
        first = _dmrg_estimate(job, reduced)
    runs = [
        (request.settings, *_vectors(job, reduced, request, stands_for))
        for (_, request), stands_for in zip(job.requests, job.stands_for, strict=True)
    ]
    for section, _ in job.calls:
        blocks = section.blocks(job.model)
        runs.append((section.settings(job.state_expand), sum(blocks), max(blocks)))
    return [first, *(_lanczos_estimate(job, reduced, *run) for run in runs)]


def state_size(job: Job) -> int:
    """As named, or else a guess at what it grows to."""
    if thermal := job.file.thermal_state:
        return thermal.first_size
    return job.file.ground_state.bond_dim or _USUAL_SIZE


def _dmrg_estimate(job: Job, reduced: ReducedModel) -> Estimate:
    bond_dim = state_size(job)
    size = footprint(reduced, 1.15 * bond_dim)
    sections = [section for section, _ in (*job.requests, *job.calls)]
    needs_mid_gap = any(isinstance(getattr(section, "mu", None), str) for section in sections)
    seconds = _STEPS_PER_DMRG * _step_seconds(reduced, bond_dim)
    seconds += _DMRG_SECONDS_PER_SITE * len(reduced.sites)

    searches = 1 + 2 * needs_mid_gap + job.file.ground_state.excitation
    least = 3 * size.tensors + size.step
    return Estimate(least + size.environments, least, seconds * searches)


def _cooling_estimate(job: Job, ensemble: Ensemble) -> Estimate:
    asked = job.file.thermal_state
    assert asked is not None
    size = footprint(ensemble.reduced, 1.25 * state_size(job))
    steps = step_count(ensemble, asked.temperature) * (2 if asked.filling else 1)
    seconds = _STEPS_PER_COOLING * _step_seconds(ensemble.reduced, state_size(job))
    seconds += _COOLING_SECONDS_PER_SITE * len(job.model.sites)
    least = size.tangent_space + 4 * len(asked.temperature) * size.tensors
    return Estimate(least + 2 * size.environments, least, steps * seconds)


def _vectors(
    job: Job, reduced: ReducedModel, request: Request[Any], stands_for: float
) -> tuple[float, int]:
    """How many vectors H acts on in a step of all runs together, and in the widest single run."""
    if isinstance(request.parts[0], Matrix):
        block = len(request.parts[0].operators)
        return len(request.parts) * block, block
    singles, joint = row_counts(request.parts[0].operators, reduced.sites, not reduced.is_complex)
    parts = float(len(request.parts))
    if can_use_images(request):
        singles = [1] * len(singles) if has_inversion(job.model) else singles
        if request.mu is not None and not job.file.thermal_state and particle_hole(job.model):
            parts *= 0.7  # one half if each momentum has its partner, and else all
    rows = stands_for * sum(singles)
    if blocks_can_serve(request.settings):
        terms = (term for operator in request.parts[0].operators for term in terms_of(operator))
        # The momenta that a sample leaves out add directions, until each place has its own.
        places = len({frozenset(site for _, site in factors) for _, factors in terms})
        rows = min(rows, max(joint, min(stands_for * joint, places)))
    return parts * rows, max(1, *singles)


def _lanczos_estimate(
    job: Job, reduced: ReducedModel, settings: Settings, vectors: float, block: int
) -> Estimate:
    thermal, bond_dim = job.file.thermal_state, state_size(job)
    vectors *= len(thermal.temperature) if thermal else 1
    if settings.is_refined:
        bond_dim += min(settings.expand, bond_dim)
        steps, extra = min(settings.steps, _STEPS_TO_REFINE), _STEPS_TO_REFINE
    else:
        bond_dim += settings.expand
        steps, extra = settings.steps + 1, _STEPS_TO_ADAPT * bool(settings.expand)
    size = footprint(reduced, bond_dim)
    # Under SU(2), a vector of spin 1/2 or 1 has more blocks than the state.
    growth = 2.0 if reduced.group.su2 else 1.0
    vector = growth * size.complements * size.tensors / (size.tensors + size.complements)
    least = size.tangent_space + (4 + 4 * block) * vector
    if block > 1:  # H in the Krylov basis is diagonalised as a dense matrix
        itemsize = 16 if reduced.is_complex else 8
        least += DENSE_COPIES * itemsize * min(block * steps, vector / itemsize) ** 2
    basis = block * (steps + 1) * vector * job.resources.store_basis
    products = growth * vectors * (steps + extra)
    if settings.precision == "single":
        least += size.rounded()
        products /= _GAIN_OF_SINGLE
    return Estimate(
        least + 2 * size.environments + basis, least, products * _step_seconds(reduced, bond_dim)
    )


def _step_seconds(reduced: ReducedModel, bond_dim: int) -> float:
    size, itemsize = footprint(reduced, bond_dim), 16 if reduced.is_complex else 8
    states = np.mean([site.dimension for site in reduced.sites])
    rows = _block_rows(reduced, size, itemsize)
    flops = _FLOPS_PER_ENTRY * size.environments / itemsize * rows * states
    flops /= max(1, charge_count(reduced))
    threads = 1 + _THREAD_EFFICIENCY * (core.thread_count() - 1)
    return float(flops / _product_rate(rows, reduced.is_complex) / threads)


def _block_rows(reduced: ReducedModel, size: Footprint, itemsize: int) -> float:
    """Of a typical block, if a bond matrix has a handful of them for each charge."""
    entries = size.tensors / itemsize / sum(site.dimension for site in reduced.sites)
    return float(np.sqrt(entries / 4 ** charge_count(reduced)))


@cache
def _product_rate(rows: float, is_complex: bool) -> float:
    """Operations a second on blocks of this size, on one thread. The BLAS may be far slower."""
    n = int(np.clip(rows, 2, _LARGEST_PROBE))
    return core.product_rate(n, is_complex) * n / (n + _COPIES_IN_ROWS)
