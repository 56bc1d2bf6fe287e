"""States from which DMRG starts: random ones, and product states."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.reduced import ReducedModel
from tanspec._model.sectors import fillings_of, local_numbers, needs_fillings, shown_sector
from tanspec._model.sites import TJ, Boson, Electron, Fermion, Site, Spin, as_given
from tanspec._model.symmetry import PER_UNIT
from tanspec._model.wigner import clebsch_gordan, coupled_spins
from tanspec._runtime import checks as _checks
from tanspec._runtime.native import core
from tanspec._states.blocks import Blocks, fused, mps_of
from tanspec._states.engine import TRIVIAL, Engine, Labels

Product = Sequence[NDArray[Any]]  # a normalised vector for each site
_Node = tuple[Labels, int]  # a state of a bond: its sector, and its 2m under SU(2)
_Move = tuple[_Node, int, _Node, complex]  # from a node, by a multiplet of the site, to the next

_NAMED: dict[type, dict[str, int]] = {
    Spin: {"up": 0, "down": -1},
    Electron: {"empty": 0, "up": 1, "down": 2, "full": 3},
    TJ: {"empty": 0, "up": 1, "down": 2},
    Fermion: {"empty": 0, "full": 1},
    Boson: {"empty": 0, "full": -1},
}
_MOST_NODES = 256  # on a bond; it bounds the time for long chains, and a start need not be exact


def transfers(reduced: ReducedModel) -> list[Labels]:
    """The least charges that can move from one end of the chain to the other.

    Across a gap, sweeps never move them, though the two ends may be nearly alike.
    """
    group = reduced.group
    moved: list[Labels] = [(0, sign, 0, 0, 0) for sign in (-1, 1) if group.fermions]
    moved += [(0, 0, 2 * sign, 0, 0) for sign in (-1, 1) if group.sz]
    moved += [(0, 0, 0, sign, 0) for sign in (-1, 1) if group.bosons]
    moved += [(0, 0, 0, 0, 2)] * group.su2
    return [] if needs_fillings(reduced.chain, group) else moved


def random_start(engine: Engine, seed: int, transfer: Labels = TRIVIAL) -> core._Mps:
    """A state of low rank in the engine's sector, with its charges spread evenly but for one."""
    reduced = engine.reduced
    if not needs_fillings(reduced.chain, reduced.group):
        return engine.numeric.Mps.random(engine.hamiltonian, engine.target, seed, transfer)
    # The core cannot spread charges that share a label, or that have gaps.
    random = np.random.default_rng(seed)
    states = fillings_of(reduced.chain, reduced.group).basis_state(reduced.sector, random)
    chosen = [_states_of(site)[state][0] for site, state in zip(engine.sites, states, strict=True)]
    local = [site[index].tolist() for site, index in zip(engine.sites, chosen, strict=True)]
    ranges = [(engine.target[4],) * 2]  # of the spins from which the rest can reach the target
    for *_, spin in local[:0:-1]:
        low, high = ranges[-1]
        ranges.append((max(low - spin, spin - high, (low + spin) % 2), high + spin))
    moves, node = list[list[_Move]](), (TRIVIAL, 0)
    for place, (low, high) in enumerate(ranges[::-1]):
        spins = [s for s in coupled_spins(node[0][4], local[place][4]) if low <= s <= high]
        if not spins:
            raise ValueError(f"there is no sector {shown_sector(reduced.sector)} on these sites")
        even = engine.target[4] * (place + 1) / len(local) + random.random()
        spin = spins[int(np.abs(np.subtract(spins, even)).argmin())]
        following = fused(node[0], local[place], spin), 0
        moves.append([(node, chosen[place], following, 1.0)])
        node = following
    return _assembled(engine, moves)


def checked_product(start: object, sites: Sequence[Site]) -> Product:
    entries = _checks.entries(start)
    if len(entries) != len(sites):
        raise ValueError(
            f"start must be a result of ground_state(...), or list a state for each of the "
            f"{len(sites)} sites, such as ['up', 'down', ...], not {_checks.shown(start)}"
        )
    pairs = enumerate(zip(entries, sites, strict=True))
    return [_local_state(f"start[{index}]", entry, site) for index, (entry, site) in pairs]


def sector_of(product: Product, reduced: ReducedModel) -> dict[str, float]:
    """The quantum numbers in which a product state is sharp. S is taken to be |Sz|."""
    vectors, found = [product[site] for site in reduced.order], {}
    for key, tables in local_numbers(reduced.chain, reduced.group).items():
        modulus = 2 * PER_UNIT if key == "parity" else None
        present = [table[vector != 0] for table, vector in zip(tables, vectors, strict=True)]
        present = [values % modulus if modulus else values for values in present]
        if key in reduced.sector and not any(np.ptp(values) for values in present):
            total = sum(int(values[0]) for values in present) / PER_UNIT
            found[key] = total % 2 if modulus else abs(total) if key == "S" else total
    return found


def product_start(engine: Engine, product: Product) -> core._Mps:
    """The part of a product state that lies in the engine's sector."""
    moves, weights = [], {(TRIVIAL, 0): 1.0}
    for site, number in zip(engine.sites, engine.reduced.order, strict=True):
        pairs = zip(_states_of(site), product[number].tolist(), strict=True)
        present = [(index, site[index].tolist(), m, value) for (index, m), value in pairs if value]
        step: list[_Move] = [
            (node, index, (fused(node[0], local, spin), node[1] + m), value * coupling)
            for node in weights
            for index, local, m, value in present
            for spin in coupled_spins(node[0][4], local[4])
            if abs(coupling := clebsch_gordan(node[0][4], node[1], local[4], m, spin)) > 1e-14
        ]
        reached: dict[_Node, float] = defaultdict(float)
        for before, _, after, amplitude in step:
            reached[after] += weights[before] * abs(amplitude) ** 2
        weights = dict(sorted(reached.items(), key=lambda item: -item[1])[:_MOST_NODES])
        moves.append(step)
    alive = set([node for node in weights if node[0] == engine.target][:1])
    if not alive:
        raise ValueError(
            f"the product state start has no weight in the sector "
            f"{shown_sector(engine.reduced.sector)}; change one of them, or leave out sector"
        )
    for step in reversed(moves):
        step[:] = [move for move in step if move[2] in alive]
        alive = {move[0] for move in step}
    return _assembled(engine, moves)


def _local_state(name: str, entry: object, site: Site) -> NDArray[Any]:
    basis, named = np.eye(site.dimension), _NAMED.get(type(site))
    if isinstance(entry, str) and named:
        return np.asarray(basis[named[_checks.choice(name, entry, named)]])
    if isinstance(entry, str) or not np.iterable(entry):
        title = f"{name}, the index of a basis state,"
        return np.asarray(basis[_checks.integer(title, entry, 0, site.dimension - 1)])
    vector = _checks.real_if_possible(name, entry)
    if as_given(site) is not site and vector.ndim == 1:  # its cutoff may have risen since
        vector = np.pad(vector, (0, max(site.dimension - len(vector), 0)))
    if vector.shape != (site.dimension,) or not vector.any():
        raise ValueError(f"{name} must hold {site.dimension} amplitudes, not all of them zero")
    vector = vector / abs(vector).max()
    return np.asarray(vector / np.linalg.norm(vector))


def _states_of(site: NDArray[np.int64]) -> list[tuple[int, int]]:
    """(multiplet, 2m) for each basis state."""
    spins = enumerate(site[:, 4].tolist())
    return [(index, m) for index, spin in spins for m in range(spin, -spin - 1, -2)]


def _assembled(engine: Engine, moves: list[list[_Move]]) -> core._Mps:
    """The sum over all paths of moves."""
    left: dict[Labels, list[_Node]] = {TRIVIAL: [(TRIVIAL, 0)]}
    tensors = []
    for step in moves:
        blocks, right = Blocks(), defaultdict(list)
        for node in sorted({move[2] for move in step}):
            right[node[0]].append(node)
        for before, index, after, value in step:
            rows, columns = left[before[0]], right[after[0]]
            zeros = np.zeros((len(rows), len(columns)), engine.dtype)
            block = blocks.setdefault((before[0], index, after[0]), zeros)
            block[rows.index(before), columns.index(after)] = value
        tensors.append(blocks)
        left = right
    return mps_of(engine, tensors).canonical()
