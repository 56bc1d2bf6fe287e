"""TeNPy's map of a chain, from a source in its middle, by TEBD.

One evolution gives all momenta. It uses all Abelian charges, the reflection of the chain, and the
particle-hole symmetry at half filling. It goes to the full time, since C(x, 2t) would take
a second evolved state for each x.
"""

import itertools
import time
from collections.abc import Iterator

import numpy as np
from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.linalg import np_conserved as npc
from tenpy.models.lattice import Lattice
from tenpy.models.model import CouplingModel, MPOModel, NearestNeighborModel
from tenpy.networks.mps import MPS, MPSEnvironment
from tenpy.networks.site import SpinHalfFermionSite, SpinSite

from suite import chains
from suite.curves import TOLERANCE
from suite.measure_tenpy import dmrg_options, neel_state, sweep
from suite.runner import Figures
from suite.workloads import Workload

_LONGEST = 3.2  # in units of 1 / sigma; later times add 0.14% to a sharp peak
_ENERGY_GAIN = 1e-4  # of a sweep, at which the state to be evolved is good enough
_SMALLEST_SCHMIDT = 1e-4
_ONE_CELL = {"max_N_sites_per_ring": np.inf}  # the chain is one cell, so that its sites may differ
_LOWEST_REMOVAL = -2.0  # below it lie only the aliases that a coarse time step makes


def evolved_map(
    workload: Workload, step: float, momenta: list[float], exact: dict[str, list] | None = None
) -> Figures:
    """Evolve until the map is right, which is earlier than a user knows, or else to the end."""
    start, chain, n = time.process_time(), workload.model, workload.length
    sigma, omega, x = chains.SIGMA[chain], chains.frequencies(chain), np.arange(n) - n // 2
    waves = np.cos(np.outer(momenta, x))
    total, best = np.zeros((len(waves), len(omega))), {"error": np.inf}
    for count, values in enumerate(_correlators(workload, step)):
        t = count * step
        weight = np.exp(-0.5 * (sigma * t) ** 2) * step / np.pi / (1 if count else 2)
        if chain == "hubbard":  # addition at k is removal at pi - k
            parts = [(waves @ values, -omega), (waves * (-1.0) ** x @ values, omega)]
        else:
            parts = [(waves @ values, omega)]
        for amplitudes, energies in parts:
            phases = np.exp(1j * energies * t) * (energies > _LOWEST_REMOVAL)
            total += weight * np.outer(amplitudes, phases).real
        if exact:
            best = min(best, chains.errors_of(total, exact), key=lambda found: found["error"])
        if best["error"] <= TOLERANCE or sigma * t >= _LONGEST:
            break
    found = best if exact else {"curves": total.tolist()}
    return found | {"seconds": time.process_time() - start, "reached": t}


def _correlators(workload: Workload, step: float) -> Iterator[np.ndarray]:
    """<O†_x(t) O_middle> for all x, at t = 0, step, and so on."""
    terms, name = _terms(workload), "Cu" if workload.model in chains.ELECTRONS else "Sz"
    ground = _ground_state(terms, workload)
    state, middle = ground.copy(), workload.length // 2
    state.apply_local_op(middle, name, unitary=False)
    bras = [_acted_on(ground, name, site).conj() for site in range(ground.L)]
    options = _ONE_CELL | {"dt": step, "N_steps": 1, "order": "4_opt", "max_trunc_err": 1.0}
    options["max_delta_t"] = step
    options["trunc_params"] = {"chi_max": workload.bond_dim, "svd_min": _SMALLEST_SCHMIDT}
    engine = TEBDEngine(
        ground.copy(), NearestNeighborModel(terms.lat, terms.calc_H_bond()), options
    )
    # The phase of one step, unlike the energy, includes the extensive error of the splitting.
    engine.run()
    phase, engine.psi = np.angle(ground.overlap(engine.psi)), state
    for count in itertools.count():
        between = MPSEnvironment(ground, state)
        values = np.array([_overlap(between, bra, site) for site, bra in enumerate(bras)])
        if not count:  # this sets the norm and the sign of the source
            factor = npc.norm(bras[middle]) ** 2 / values[middle]
        yield factor * values * np.exp(-1j * phase * count)
        engine.run()


def _acted_on(ground: MPS, name: str, site: int) -> npc.Array:
    centre = ground.get_theta(site, 1).copy()
    if ground.sites[site].op_needs_JW(name):
        ground.apply_JW_string_left_of_virt_leg(centre, "vL", site)
    return npc.tensordot(ground.sites[site].get_op(name), centre, ("p*", "p0"))


def _overlap(between: MPSEnvironment, bra: npc.Array, site: int) -> complex:
    ket = npc.tensordot(between.get_LP(site), between.ket.get_theta(site, 1), ("vR", "vL"))
    ket = npc.tensordot(ket, between.get_RP(site), ("vR", "vL"))
    return npc.inner(bra, ket, (["vL*", "p*", "vR*"], ["vR*", "p0", "vL*"]))


def _ground_state(terms: CouplingModel, workload: Workload) -> MPS:
    chi = workload.bond_dim
    state = MPS.from_product_state(terms.lat.mps_sites(), neel_state(workload), unit_cell_width=1)
    model = MPOModel(terms.lat, terms.calc_H_MPO())
    engine = TwoSiteDMRGEngine(state, model, dmrg_options() | _ONE_CELL | {"mixer": False})
    previous, energy = sweep(engine, chi // 4), sweep(engine, chi // 2)
    while previous - energy > _ENERGY_GAIN or engine.trunc_params["chi_max"] < chi:
        previous, energy = energy, sweep(engine, chi)
    state.canonical_form()
    return state


def _terms(workload: Workload) -> CouplingModel:
    chain, n = workload.model, workload.length
    if chain in chains.ELECTRONS:
        sites = [SpinHalfFermionSite("N", "Sz")] * n
        bond = [(-1.0, "Cdu", "Cu", True), (-1.0, "Cdd", "Cd", True)]
    else:
        spins = chains.capped_spins(n) if chain == "haldane" else [0.5] * n
        kinds = {spin: SpinSite(spin, "Sz") for spin in set(spins)}
        sites = [kinds[spin] for spin in spins]
        bond = [(0.5, "Sp", "Sm", True)] + [(1.0, "Sz", "Sz", False)] * (chain != "xx")
    terms = CouplingModel(Lattice([1], sites, bc="open", bc_MPS="finite"))
    for i, (strength, first, second, plus_hc) in itertools.product(range(n - 1), bond):
        terms.add_local_term(strength, [(first, [0, i]), (second, [0, i + 1])], plus_hc=plus_hc)
    for i in range(n * (chain in chains.ELECTRONS)):
        terms.add_onsite_term(chains.HUBBARD_U, i, "NuNd")
        terms.add_onsite_term(-chains.HUBBARD_U / 2, i, "Ntot")
    return terms
