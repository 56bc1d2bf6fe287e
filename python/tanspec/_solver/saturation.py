"""How far the excited states of a run press against the cutoff of bosons."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tanspec._mpo.sites import Boson
from tanspec._solver.run import KrylovRun
from tanspec._states.cutoffs import full_sites
from tanspec._vectors import inner, squared_norm

_PROBES = 3  # sums of the Ritz vectors with random signs, which stand for their mixture
_REACH = 4  # the sites that an excitation disturbs, whose own saturation no longer cancels


def excess_saturation(run: KrylovRun, counts: Callable[[Boson], bool]) -> float:
    """By how many full sites, of those that count, the excited states differ from the state."""
    segments = run.sources.segments
    tangent, engine = segments.tangent, segments.tangent.engine
    hosts = sum(isinstance(site, Boson) and counts(site) for site in engine.reduced.sites)
    if not hosts:
        return 0.0
    counter = engine.numeric.TangentSpace(full_sites(engine, counts), tangent.bases, "")
    of_state = _REACH * counter.energy / max(hosts, _REACH)
    run.make_repeatable()
    sizes = np.linalg.norm((pairs := run.ritz_pairs()).amplitudes, axis=1)
    if not sizes.any():
        return of_state
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(sizes), _PROBES))
    probes, excess = run.vectors(pairs.vectors @ (sizes[:, None] * signs)), 0.0
    for sector, part in segments:
        plan = counter.hamiltonian(sector, False)
        for probe in probes[:, part]:
            plan.apply(probe, product := np.empty_like(probe))
            excess += abs(inner(probe[None], product[None])[0, 0])
    return of_state + excess / squared_norm(probes)
