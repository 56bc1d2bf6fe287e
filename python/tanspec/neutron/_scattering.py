"""The quantities of magnetic neutron scattering. Each is a request to the one solver."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from tanspec._dynamics.options import Options, answer, checked_settings, with_options
from tanspec._dynamics.request import Request
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.resources import checked_resources
from tanspec._spectra.maps import SpectralMap
from tanspec._spectra.spectrum import Spectrum
from tanspec._states.interface import checked_state
from tanspec._states.kinds import AnyState
from tanspec.lattices._momenta import MomentumPath
from tanspec.neutron._instrument import POLARISATIONS, Tensor
from tanspec.neutron._momenta import checked_domains, checked_transfers, sphere
from tanspec.neutron._moments import Moments, projectors
from tanspec.neutron._sharing import Batch, Experiment, shared_request
from tanspec.neutron._static import total_weights

MAX_LENGTHS = 2000

Transfers = MomentumPath | ArrayLike


@with_options
def cross_section(
    state: AnyState,
    q: Transfers,
    g: Any = 2.0,
    ion: Any = None,
    steps: int | None = None,
    *,
    domains: ArrayLike | None = None,
    populations: ArrayLike | None = None,
    **options: Unpack[Options],
) -> SpectralMap:
    """The magnetic cross section of `state` at the momenta `q`, in mu_B² per site.

        I(q, w) = sum_ab (delta_ab - u_a u_b) <M_q^a† delta(w - H + E) M_q^b>
        M_q = n^(-1/2) sum_j f_j(q) exp(i q.r_j) g_j S_j

    Here u = q / |q|, and there are n sites. `q` is a path or lists Cartesian 3-vectors. At q = 0
    the projector is 2/3. A momentum that a periodic direction forbids is refused.

    `g` is that of `models.add_field`. `ion` is that of `form_factor`, one for each site, or a
    mapping from atoms of the cell; without it f = 1. `domains` lists the rotations of the sample to
    average over, with the relative `populations`.

    `steps` and the `options` are those that all spectra share.
    """
    experiment = _experiment(state, g, ion, steps, options)
    request = cross_section_request(experiment, q, domains, populations)
    return answer(state, request, steps, options)


@with_options
def powder(
    state: AnyState,
    q: ArrayLike,
    g: Any = 2.0,
    ion: Any = None,
    steps: int | None = None,
    **options: Unpack[Options],
) -> SpectralMap:
    """The `cross_section` of `state`, averaged over all directions, at each of the lengths `q`.

    `g` and `ion` are those of `cross_section`. `steps` and the `options` are those that all spectra
    share.
    """
    request = powder_request(_experiment(state, g, ion, steps, options), q)
    return answer(state, request, steps, options)


@with_options
def tensor(
    state: AnyState,
    q: Transfers,
    g: Any = 1.0,
    ion: Any = None,
    steps: int | None = None,
    **options: Unpack[Options],
) -> Tensor:
    """S^ab(q, w) = <M_q^a† delta(w - H + E) M_q^b> in `state`, for the M of `cross_section`.

    `q`, `g` and `ion` are those of `cross_section`, but the default g = 1 gives the bare spins.
    `steps` and the `options` are those that all spectra share.
    """
    request = tensor_request(_experiment(state, g, ion, steps, options), q)
    return Tensor(answer(state, request, steps, options))


def static(
    state: AnyState,
    q: Transfers,
    g: Any = 2.0,
    ion: Any = None,
    *,
    domains: ArrayLike | None = None,
    populations: ArrayLike | None = None,
) -> Reals:
    """The `cross_section` of `state` integrated over all energies, in the shape of `q`.

    It includes the elastic part. It needs only equal-time correlations, and no Lanczos run. `g`,
    `ion`, `domains` and `populations` are those of `cross_section`.
    """
    moments = _experiment(state, g, ion, None, {}).moments
    path, shape = checked_transfers(moments.lattice, q)
    turned, shares = _in_domains(moments, path, domains, populations)
    totals = total_weights(state, moments, turned.reshape(-1, 3))
    return np.asarray(totals.reshape(*shape, -1) @ shares)


def cross_section_request(
    experiment: Experiment, q: object, domains: object, populations: object
) -> Request[SpectralMap]:
    path, _ = checked_transfers(experiment.moments.lattice, q)
    turned, shares = _in_domains(experiment.moments, path, domains, populations)
    sums = ([_unpolarised(each, shares)] for each in turned)
    return shared_request(experiment, sums, lambda found: _map(path, found))


def powder_request(experiment: Experiment, q: object) -> Request[SpectralMap]:
    lengths = _checks.real_vector("the lengths q of a powder average", q)
    if not 1 <= len(lengths) <= MAX_LENGTHS or lengths.min() < 0:
        raise ValueError(f"q must list from 1 to {MAX_LENGTHS} lengths, none of them negative")
    is_axis = (np.diff(lengths) > 0).all()
    path = MomentumPath(lengths, lengths if is_axis else np.arange(len(lengths), dtype=float))

    def batches(length: float) -> Iterator[Batch]:
        return (_unpolarised(*batch) for batch in sphere(experiment.moments.lattice, length))

    return shared_request(experiment, map(batches, lengths), lambda found: _map(path, found))


def tensor_request(experiment: Experiment, q: object) -> Request[list[SpectralMap]]:
    path, _ = checked_transfers(experiment.moments.lattice, q)
    experiment.moments.check_allowed(path.momenta)
    count = len(POLARISATIONS)
    sums = ([(k[None], axis[None, None])] for k in path.momenta for axis in POLARISATIONS)
    return shared_request(
        experiment, sums, lambda found: [_map(path, found[i::count]) for i in range(count)]
    )


def _experiment(
    state: object, g: object, ion: object, steps: object, options: Options
) -> Experiment:
    inner = checked_state(state)
    settings = checked_settings(steps, options, inner.default_expand)
    tangent = inner.tangent(checked_resources(options.get("resources")))
    return Experiment(Moments(inner.model, tangent.engine.reduced, g, ion), settings)


def _in_domains(
    moments: Moments, path: MomentumPath, domains: object, populations: object
) -> tuple[Reals, Reals]:
    """The momenta [q, domain, 3] as each domain sees them, and the shares of the domains."""
    turns, shares = checked_domains(domains, populations)
    turned = np.einsum("qa,dab->qdb", path.momenta, turns)
    moments.check_allowed(turned.reshape(-1, 3))
    return turned, shares


def _unpolarised(q: Reals, weights: Reals) -> Batch:
    return q, np.sqrt(weights)[:, None, None] * projectors(q)


def _map(path: MomentumPath, spectra: list[Spectrum]) -> SpectralMap:
    return SpectralMap(path, tuple(replace(s, k=k) for s, k in zip(spectra, path, strict=True)))
