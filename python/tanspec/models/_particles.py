"""Hamiltonians of mobile particles, and twisted boundaries."""

import cmath
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from tanspec._model import transport
from tanspec._model.model import Model, add_all, checked_model, ready_made, redefined
from tanspec._model.sites import Site, kind_of, parity_of
from tanspec._model.terms import Term, adjoint_term, describe, exchange_terms
from tanspec._runtime import checks as _checks
from tanspec.lattices._lattice import (
    Bond,
    Lattice,
    checked_lattice,
    displacement,
    next_nearest_bonds,
    wrapping_of,
)
from tanspec.lattices._placing import with_orbitals
from tanspec.sites import TJ, Boson, Electron, Spin

MAX_ORBITALS = 14


def hubbard(
    lattice: Lattice,
    t: float = 1.0,
    U: float = 0.0,
    tn: float = 0.0,
    tp: float = 0.0,
    symmetry: str = "auto",
) -> Model:
    """The Hubbard model on `lattice`, with the hopping `t` and the repulsion `U`.

        H = - sum_<ij>,s [t + tn (n_i,-s + n_j,-s)] (c†_is c_js + h.c.)
            - tp sum_<<ij>>,s (c†_is c_js + h.c.) + U sum_i n_i,up n_i,dn

    `tn` is the density-assisted hopping, and `tp` joins next-nearest neighbours. These pairs <<ij>>
    are the diagonals of a cylinder, the sites two apart on a chain, the first shell without bonds
    of a tiled lattice, and on any other lattice those that share a neighbour but no bond. Each pair
    counts once. H holds no chemical potential. `symmetry` is that of `Model`.

    Two electrons on two sites have the energy (U - sqrt(U^2 + 16 t^2)) / 2:

    >>> dimer = ts.models.hubbard(ts.Chain(2), U=3)
    >>> round(ts.ground_state(dimer, sector={"N": 2}).energy, 6)
    -1.0
    """
    named = (("t", t), ("U", U), ("tn", tn), ("tp", tp))
    t, U, tn, tp = (_checks.finite_real(*pair) for pair in named)
    model = Model(lattice, Electron(), symmetry)
    hops: list[Term] = []
    for spin, opposite in (("up", "dn"), ("dn", "up")):
        for i, j in lattice.bonds:
            hop = ((f"Cdag_{spin}", i), (f"C_{spin}", j))
            hops.append((-t, hop))
            hops += [(-tn, (*hop, (f"N_{opposite}", end))) for end in (i, j)]
        for i, j in next_nearest_bonds(lattice) if tp else ():
            hops.append((-tp, ((f"Cdag_{spin}", i), (f"C_{spin}", j))))
    terms = [term for forward in hops for term in (forward, adjoint_term(forward))]
    terms += [(U, (("N_up", i), ("N_dn", i))) for i in range(len(lattice))]
    return ready_made(model, terms, "hubbard", t=t, U=U, tn=tn, tp=tp)


def t_j(lattice: Lattice, t: float = 1.0, J: float = 0.4, symmetry: str = "auto") -> Model:
    """The t-J model on `lattice`, with the hopping `t` and the exchange `J`.

        H = sum_<ij> [-t sum_s (c†_is c_js + h.c.) + J (S_i . S_j - n_i n_j / 4)]

    Its `TJ` sites hold one electron at most. `symmetry` is that of `Model`.

    >>> dimer = ts.models.t_j(ts.Chain(2), J=0.4)
    >>> [round(ts.ground_state(dimer, sector={"N": n}).energy, 6) for n in (1, 2)]
    [-1.0, -0.4]
    """
    t, J = _checks.finite_real("t", t), _checks.finite_real("J", J)
    model = Model(lattice, TJ(), symmetry)
    terms = _hops(-t, lattice.bonds)
    for i, j in lattice.bonds:
        terms += [*exchange_terms(J, i, j), (-J / 4, (("N", i), ("N", j)))]
    add_all(model, terms)
    return model


def kondo(
    lattice: Lattice,
    t: float = 1.0,
    J: float = 1.0,
    U: float = 0.0,
    spin: float = 0.5,
    symmetry: str = "auto",
) -> Model:
    """The Kondo model: electrons on `lattice`, and a local spin of size `spin` on each site.

        H = -t sum_<ij>,s (c†_is c_js + h.c.) + J sum_i s_i . S_i + U sum_i n_i,up n_i,dn

    `t` is the hopping, `J` the exchange with the local spin, and `U` the repulsion. Site i of the
    lattice becomes the electron 2i and the local spin 2i + 1, in the same place. `symmetry` is that
    of `Model`.

    >>> model = ts.models.kondo(ts.Chain(3), J=2)
    >>> len(model.sites), model.sites[:2]
    (6, (Electron(), Spin(spin=0.5)))
    """
    t, J, U = (_checks.finite_real(*pair) for pair in (("t", t), ("J", J), ("U", U)))
    doubled = with_orbitals(checked_lattice(lattice), 2)
    model = Model(doubled, [Electron(), Spin(spin)] * len(lattice), symmetry)
    terms = _hops(-t, [(2 * i, 2 * j) for i, j in lattice.bonds])
    for i in range(0, len(doubled), 2):
        terms += [*exchange_terms(J, i, i + 1), (U, (("N_up", i), ("N_dn", i)))]
    add_all(model, terms)
    return model


def bose_hubbard(
    lattice: Lattice,
    t: float = 1.0,
    U: float = 0.0,
    V: float = 0.0,
    n_max: int | None = None,
    symmetry: str = "auto",
) -> Model:
    """The Bose-Hubbard model on `lattice`, with at most `n_max` bosons on a site.

        H = sum_<ij> [-t (b†_i b_j + h.c.) + V n_i n_j] + U/2 sum_i n_i (n_i - 1)

    `t` is the hopping, `U` the repulsion on a site and `V` that across a bond. Without `n_max`,
    the cutoff grows until the results no longer depend on it. `symmetry` is that of `Model`.

    Two free bosons share the bonding orbital:

    >>> dimer = ts.models.bose_hubbard(ts.Chain(2), n_max=2)
    >>> round(ts.ground_state(dimer, sector={"N": 2}).energy, 6)
    -2.0
    """
    t, U, V = (_checks.finite_real(*pair) for pair in (("t", t), ("U", U), ("V", V)))
    model = Model(lattice, Boson(n_max), symmetry)
    terms = _hops(-t, lattice.bonds, [("Bdag", "B")])
    terms += [(V, (("N", i), ("N", j))) for i, j in lattice.bonds]
    terms += [(U / 2, (("Bdag", i), ("N", i), ("B", i))) for i in range(len(lattice))]
    add_all(model, terms)
    return model


def kanamori(
    lattice: Lattice,
    orbitals: int = 2,
    t: ArrayLike = 1.0,
    U: float = 0.0,
    J: float = 0.0,
    U_prime: float | None = None,
    symmetry: str = "auto",
) -> Model:
    """Several `orbitals` on each site of `lattice`, with the hopping -t and local interactions.

    Orbital m of site i becomes the site `orbitals` * i + m. `t` is one number, one for each
    orbital, or a matrix, where t[m, n] multiplies c†_im c_jn on the bond (i, j). `U`, `J` and
    `U_prime` are those of `add_kanamori`. `symmetry` is that of `Model`.

    Two electrons on one atom form Hund's triplet, with the energy U - 3J:

    >>> atom = ts.models.kanamori(ts.Chain(1), orbitals=2, U=4, J=0.5)
    >>> round(ts.ground_state(atom, sector={"N": 2, "S": 1}).energy, 6)
    2.5
    """
    count = _checks.integer("orbitals", orbitals, 1, MAX_ORBITALS)
    hopping = _checks.finite_array("t", t)
    if hopping.shape not in ((), (count,), (count, count)):
        raise ValueError(f"t must be a number, {count} numbers or a {count} x {count} matrix")
    model = Model(with_orbitals(checked_lattice(lattice), count), Electron(), symmetry)
    for (m, n), value in np.ndenumerate(hopping if hopping.ndim == 2 else hopping * np.eye(count)):
        add_all(model, _hops(-value, [(count * i + m, count * j + n) for i, j in lattice.bonds]))
    atoms = np.arange(len(model.sites)).reshape(-1, count).tolist()
    add_kanamori(model, U, J, U_prime, atoms=atoms)
    return model


def add_kanamori(
    model: Model,
    U: float,
    J: float = 0.0,
    U_prime: float | None = None,
    *,
    atoms: Sequence[Sequence[int]] | None = None,
) -> None:
    """Add the repulsion, Hund's exchange and pair hopping among each atom's orbitals to `model`.

        H = U sum_m n_m,up n_m,dn
            + sum_m<n [(U' - J/2) n_m n_n - 2 J S_m . S_n + J (P†_m P_n + h.c.)]

    Here P† = c†_up c†_dn. `U` acts within an orbital and `U_prime` between two; by default U' = U -
    2J. `J` is Hund's coupling. `atoms` lists the sites of each atom; by default the `Electron`
    sites in one place form an atom.

    >>> atom = ts.Model(ts.Chain(2), ts.sites.Electron())
    >>> ts.models.add_kanamori(atom, U=4, J=0.5, atoms=[[0, 1]])
    >>> round(ts.ground_state(atom, sector={"N": 2, "S": 1}).energy, 6)
    2.5
    """
    U, J = _checks.finite_real("U", U), _checks.finite_real("J", J)
    between = U - 2 * J if U_prime is None else _checks.finite_real("U_prime", U_prime)
    groups = _atoms(checked_model(model)) if atoms is None else _checked_atoms(model, atoms)
    if (J or U_prime) and all(len(group) == 1 for group in groups):
        raise ValueError(
            "no atom has several orbitals, so J and U_prime would do nothing; give the orbitals of "
            "an atom the same position, or list them in atoms"
        )
    terms: list[Term] = []
    for group in groups:
        terms += [(U, (("N_up", m), ("N_dn", m))) for m in group]
        for m, n in combinations(group, 2):
            pair: Term = (J, (("Cdag_up", m), ("Cdag_dn", m), ("C_dn", n), ("C_up", n)))
            terms += [(between - J / 2, (("N", m), ("N", n))), pair, adjoint_term(pair)]
            terms += exchange_terms(-2 * J, m, n)
    add_all(model, terms)


def twisted(model: Model, angles: ArrayLike, *, carrier: str = "auto") -> Model:
    """A copy of `model` in which a charge gains exp(i angle) on its way round each period.

    `angles` has one angle for each period, in radians. The phase is spread evenly over all bonds,
    so the allowed momenta stay the same. `carrier` says whether a particle or a unit of Sz gains
    it, as in `operators.current`.

    One electron on a ring of n sites has the energy -2 t cos(angle / n):

    >>> ring = ts.models.twisted(ts.models.hubbard(ts.Chain(4, periodic=True)), [1.0])
    >>> round(ts.ground_state(ring, sector={"N": 1}).energy, 4)
    -1.9378
    """
    lattice, wrapping = checked_model(model).lattice, wrapping_of(model.lattice)
    twist = _checks.real_vector("angles", angles)
    if len(twist) != len(lattice.periods) or not len(twist):
        raise ValueError(
            f"the lattice has {len(lattice.periods)} periodic direction(s); a twist needs one or "
            "more, and an angle for each"
        )
    potential = np.linalg.pinv(lattice.periods) @ twist
    carrier, quantity, pieces = transport.carried(model, carrier)
    terms: list[Term] = []
    for term in _merged(pieces, model.sites):
        if transport.created(term, quantity):
            raise ValueError(f"a twist needs conserved {carrier}, but {describe(term)} changes it")
        phase: complex = 1.0
        if moved := transport.transport(lattice, term, quantity):
            ends = [index for name, index in term[1] if name in quantity]
            steps = np.array([displacement(lattice, *pair) for pair in combinations(ends, 2)])
            if not wrapping.are_unambiguous(steps):
                raise ValueError(
                    f"the term {describe(term)} reaches half way round, so its phase is not "
                    "defined; widen the lattice"
                )
            phase = cmath.exp(1j * float(potential @ moved[0]))
        terms.append((phase * term[0], term[1]))
    return redefined(model, terms=terms, recipe=None)


def _merged(terms: Iterable[Term], sites: Sequence[Site]) -> list[Term]:
    """Sx Sx + Sy Sy conserves Sz only once its pieces have cancelled."""
    shares = defaultdict(list)
    for coefficient, factors in terms:
        commute = not any(parity_of(sites[index], name) for name, index in factors)
        shares[tuple(sorted(factors, key=lambda f: f[1])) if commute else factors].append(
            coefficient
        )
    totals = ((sum(parts), factors, max(map(abs, parts))) for factors, parts in shares.items())
    return [(total, factors) for total, factors, size in totals if abs(total) > 1e-12 * size]


def _hops(
    amplitude: complex,
    bonds: Iterable[Bond],
    names: Sequence[tuple[str, str]] = (("Cdag_up", "C_up"), ("Cdag_dn", "C_dn")),
) -> list[Term]:
    forward = [(amplitude, ((up, i), (down, j))) for i, j in bonds for up, down in names]
    return [term for hop in forward for term in (hop, adjoint_term(hop))]


def _atoms(model: Model) -> list[list[int]]:
    places = defaultdict(list)
    for index, position in enumerate(model.lattice.positions.round(6).tolist()):
        if kind_of(model.sites[index]) == Electron():
            places[tuple(position)].append(index)
    if not places:
        raise ValueError("Kanamori interactions need Electron() sites, but the model has none")
    return list(places.values())


def _checked_atoms(model: Model, atoms: object) -> list[list[int]]:
    last = len(model.sites) - 1
    groups = [
        [_checks.integer("a site of atoms", site, 0, last) for site in _checks.entries(group)]
        for group in _checks.entries(atoms)
    ]
    if not groups or not all(groups) or len(set().union(*groups)) < sum(map(len, groups)):
        raise ValueError(
            "atoms must list the sites of each atom, as in [[0, 1], [2, 3]], each once"
        )
    return groups
