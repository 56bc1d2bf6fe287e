"""Models and states of TeNPy. Its Jordan-Wigner strings run from the left end, as ours do.

To find the terms of an MPO, every tensor is expanded in products of named operators, and its paths
are followed. Paths with the same factors are one vector over the channels, and can cancel. Where
the factors so far are odd in fermions, a matrix is such a product followed by the site's parity:
that is the Jordan-Wigner string, which `Model` puts back.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.model import Model
from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.resources import Resources
from tanspec._states.dense import from_arrays
from tanspec._states.ground_state import GroundState
from tanspec.interop._local_products import Factor, Names, Term, expand
from tanspec.lattices._lattice import Chain, Cylinder, Lattice
from tanspec.sites import Boson, Electron, Fermion, Site, Spin

# The site for a dimension, a sum of diagonal operators that ascends along its basis, and TeNPy's
# names of the operators that fix its phases.
_KINDS: list[tuple[Callable[[int], Site], dict[str, int], dict[str, str]]] = [
    (lambda _: Electron(), {"Nu": 1, "Nd": 2}, {"Cu": "C_up", "Cd": "C_dn"}),
    (lambda _: Fermion(), {"N": 1}, {"C": "C"}),
    (lambda dimension: Boson(dimension - 1), {"N": 1}, {"B": "B"}),
    (lambda dimension: Spin((dimension - 1) / 2), {"Sz": -1}, {"Sp": "Sp"}),
]

_CANCELLED = 1e-13  # of the terms of a sum, which is then rounding alone
_MAX_OPEN_TERMS = 200_000

# For each product, a matrix between channels. Those of an odd path follow those of an even one.
Moves = dict[Names, NDArray[Any]]


def from_tenpy(
    psi: Any, model: Any, *, bond_dim: int | None = None, resources: Resources | None = None
) -> GroundState:
    """The finite TeNPy MPS `psi` as a ground state of `model`, which is TeNPy's or a `Model`.

    Neither is changed. `bond_dim`, `resources`, the symmetry used and the warning for a state that
    is not stationary are those of `from_arrays`.

    >>> from tenpy import MPS, SpinChain
    >>> chain = SpinChain({"L": 2, "bc_MPS": "finite"})
    >>> psi = MPS.from_lat_product_state(chain.lat, [["up"]])
    >>> round(ts.interop.from_tenpy(psi, chain).energy, 6)
    0.25
    """
    if not _is_tenpy(psi, "networks.mps", "MPS"):
        raise ValueError(f"psi must be a TeNPy MPS, not {_checks.shown(psi)}")
    _check_finite("MPS", psi.bc)
    sites, orders = zip(*map(converted_site, psi.sites), strict=True)
    converted = model if isinstance(model, Model) else model_from_tenpy(model)
    if sites != converted.sites:
        raise ValueError(
            f"psi has the {len(sites)} sites {_checks.shown(sites)}, but the model has the "
            f"{len(converted.sites)} sites {_checks.shown(converted.sites)}; use the model of psi"
        )
    return from_arrays(
        _state_tensors(psi, orders), converted, bond_dim=bond_dim, resources=resources
    )


def model_from_tenpy(model: Any) -> Model:
    """A finite TeNPy `model` as a `Model` of named terms, with the sites in the MPS's order.

    >>> from tenpy import SpinChain
    >>> chain = SpinChain({"L": 2, "bc_MPS": "finite"})
    >>> round(ts.ground_state(ts.interop.model_from_tenpy(chain)).energy, 6)
    -0.75
    """
    if not any(_is_tenpy(model, "models.model", k) for k in ("MPOModel", "NearestNeighborModel")):
        raise ValueError(
            "model must be a TeNPy model with a Hamiltonian, an MPOModel or a "
            f"NearestNeighborModel, not {_checks.shown(model)}"
        )
    _check_finite("model", model.lat.bc_MPS)
    mpo = model.H_MPO if hasattr(model, "H_MPO") else model.calc_H_MPO_from_bond()
    sites, orders = zip(*map(converted_site, mpo.sites), strict=True)
    result = Model(converted_lattice(model.lat), sites)
    for coefficient, factors in mpo_terms(_operator_tensors(mpo, orders), sites):
        result.add(coefficient, *factors, hc=bool(mpo.explicit_plus_hc))
    return result


def _is_tenpy(value: object, module: str, name: str) -> bool:
    """Whoever holds such an object has imported its module, so TeNPy is never imported here."""
    return isinstance(value, getattr(sys.modules.get(f"tenpy.{module}"), name, ()))


def _check_finite(what: str, boundary: str) -> None:
    if boundary != "finite":
        raise ValueError(f"the {what} is {boundary!r}, but only bc_MPS='finite' can be imported")


def _state_tensors(psi: Any, orders: Sequence[Sequence[int]]) -> Iterator[NDArray[Any]]:
    """Each tensor takes the power of the Schmidt values that its left neighbour does not hold."""
    is_canonical = all(form is not None for form in psi.form)
    for j, order in enumerate(orders):
        form = (1 - psi.form[j - 1][1], None) if is_canonical and j else None
        tensor = psi.get_B(j, form)
        if tensor.rank != 3:
            raise ValueError("psi has more than one physical leg a site; it must be a pure state")
        yield _dense(tensor, "vL", "p", "vR")[:, order]


def _operator_tensors(mpo: Any, orders: Sequence[Sequence[int]]) -> list[NDArray[Any]]:
    tensors = [
        _dense(mpo.get_W(j), "wL", "wR", "p", "p*")[:, :, order][:, :, :, order]
        for j, order in enumerate(orders)
    ]
    first, last = mpo.get_IdL(0), mpo.get_IdR(mpo.L - 1)
    if (first is None and len(tensors[0]) > 1) or (last is None and tensors[-1].shape[1] > 1):
        raise ValueError("the MPO does not say where it starts and ends; set its IdL and IdR")
    tensors[0] = tensors[0][[first or 0]]
    tensors[-1] = tensors[-1][:, [last or 0]]
    return [_checks.finite_array("the MPO", tensor) for tensor in tensors]


def _dense(tensor: Any, *labels: str) -> NDArray[Any]:
    return np.transpose(tensor.to_ndarray(), tensor.get_leg_indices(labels))


def converted_site(source: Any) -> tuple[Site, list[int]]:
    """Our site, and TeNPy's index of each of its states; TeNPy sorts them by charge."""
    for make, counters, ladders in _KINDS:
        if not counters.keys() | ladders.keys() <= set(source.opnames):
            continue
        matrices = {name: source.get_op(name).to_ndarray() for name in (*counters, *ladders)}
        rank = np.sum([factor * matrices[name].diagonal() for name, factor in counters.items()], 0)
        site, order = make(source.dim), np.argsort(rank.real).tolist()
        if site.dimension == source.dim and all(
            np.allclose(matrices[theirs][np.ix_(order, order)], site.matrix(ours), 0, 1e-12)
            for theirs, ours in ladders.items()
        ):
            return site, order
    kind = type(source).__name__
    mend = "; undo the grouping with psi.group_split(), and use the model as it was before"
    raise ValueError(
        f"TeNPy's {kind} cannot be imported, only sites like SpinHalfSite, SpinSite, FermionSite, "
        f"SpinHalfFermionSite and BosonSite{mend if kind == 'GroupedSite' else ''}"
    )


def converted_lattice(source: Any) -> Lattice:
    """The sites in the order of the MPS; a `Chain` or `Cylinder` if it is one."""
    size, positions = source.N_sites, source.position(source.order)
    if size > 1 and not np.ptp(positions, axis=0).any():  # a TrivialLattice has no geometry
        return Chain(size)
    bonds = [
        (i, j)
        for pair in source.pairs.get("nearest_neighbors", ())
        for i, j in zip(*source.possible_couplings(*pair)[:2], strict=True)
        if i != j
    ]
    lattice = Lattice(positions, bonds, _periods(source))
    standard: list[Lattice] = [Chain(size), Chain(size, periodic=True)]
    if source.dim == 2:
        standard.append(Cylinder(*source.Ls))
    return next((known for known in standard if _is_same(known, lattice)), lattice)


def _periods(source: Any) -> list[Reals]:
    periods = []
    for direction in np.flatnonzero(~np.asarray(source.bc)):  # TeNPy marks the open ones
        step = source.Ls[direction] * source.basis[direction]
        if direction and source.bc_shift is not None:
            step = step + source.bc_shift[direction - 1] * source.basis[0]
        periods.append(step)
    return periods


def _is_same(first: Lattice, second: Lattice) -> bool:
    return (
        np.array_equal(first.periods, second.periods)
        and np.array_equal(first.positions, second.positions)
        and set(map(frozenset, first.bonds)) == set(map(frozenset, second.bonds))
    )


def mpo_terms(tensors: Sequence[NDArray[Any]], sites: Sequence[Site]) -> list[Term]:
    """The terms of tensors [left, right, bra, ket] whose outer bonds have one channel."""
    moves = [_moves(tensor, site) for tensor, site in zip(tensors, sites, strict=True)]
    endings, unfinished = _continuations(moves)
    terms: list[Term] = [(endings[0][0].item(), ())]
    paths: list[tuple[Factor, ...]] = [()]
    vectors = np.array([[1.0, 0.0]])  # [path, channel]
    for j, site_moves in enumerate(moves):
        longer, rows = [], []
        for names, matrix in site_moves.items():
            factors, moved = tuple((name, j) for name in names), _product(vectors, matrix)
            if names:  # a term is complete with its last factor
                values = _product(moved, endings[j + 1])
                terms += [(values[p].item(), paths[p] + factors) for p in np.flatnonzero(values)]
            moved *= unfinished[j + 1]
            alive = np.flatnonzero(moved.any(axis=1))
            longer += [paths[p] + factors for p in alive]
            rows.append(moved[alive])
            if len(longer) > _MAX_OPEN_TERMS:
                raise ValueError(
                    f"the MPO has more than {_MAX_OPEN_TERMS} terms across one bond; if it holds "
                    "long strings of operators, write it with Model.add and use from_arrays"
                )
        paths, vectors = longer, np.concatenate(rows)
    return [(value if value.imag else value.real, factors) for value, factors in terms if value]


def _moves(tensor: NDArray[Any], site: Site) -> Moves:
    left, right = tensor.shape[:2]
    rows, columns = np.nonzero(tensor.any(axis=(2, 3)))
    has_fermions = isinstance(site, Electron | Fermion)
    parity = (-1) ** site.matrix("N").diagonal().round() if has_fermions else 1
    moves: Moves = {(): np.zeros((2 * left, 2 * right), complex)}
    for odd_after in (0, 1) if len(rows) else ():
        for names, values in expand(site, tensor[rows, columns] * parity**odd_after).items():
            odd_before = (odd_after + sum(name.startswith("C") for name in names)) % 2
            matrix = moves.setdefault(names, np.zeros_like(moves[()]))
            matrix[rows + odd_before * left, columns + odd_after * right] = values
    return moves


def _continuations(moves: list[Moves]) -> tuple[list[NDArray[Any]], list[NDArray[np.bool_]]]:
    """By bond and channel: the weight of identities to the end, and whether more leads there."""
    endings, unfinished = [np.array([1.0, 0.0])], [np.array([False, False])]
    for site_moves in reversed(moves):
        onward = unfinished[-1] | (endings[-1] != 0)
        reaches = [
            (m != 0) @ (onward if names else unfinished[-1]) for names, m in site_moves.items()
        ]
        unfinished.append(np.logical_or.reduce(reaches))
        endings.append(_product(site_moves[()], endings[-1]))
    return endings[::-1], unfinished[::-1]


def _product(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """The matrix product, with exact zeros where it cancels."""
    result = first @ second
    return np.where(np.abs(result) > _CANCELLED * (np.abs(first) @ np.abs(second)), result, 0)
