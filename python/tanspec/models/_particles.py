"""Hamiltonians of mobile particles, and twisted boundaries."""

import cmath
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from tanspec._model import transport
from tanspec._model.model import Model, add_all, checked_model, ready_made, redefined
from tanspec._model.sites import kind_of, parity_of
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
from tanspec.models._bonds import ByBond, by_bond
from tanspec.sites import TJ, Boson, Electron, Site, Spin

MAX_ORBITALS = 14


def hubbard(
    lattice: Lattice,
    t: ByBond = 1.0,
    U: float = 0.0,
    tn: float = 0.0,
    tp: float = 0.0,
    symmetry: str = "auto",
    *,
    V: ByBond = 0.0,
) -> Model:
    """The Hubbard model on `lattice`, with the hopping `t` and the repulsion `U`.

        H = - sum_<ij>,s [t + tn (n_i,-s + n_j,-s)] (c†_is c_js + h.c.)
            - tp sum_<<ij>>,s (c†_is c_js + h.c.) + U sum_i n_i,up n_i,dn + V sum_<ij> n_i n_j

    `V` is the repulsion across a bond. It and `t` may differ by bond.

    `tn` is the density-assisted hopping, and `tp` joins next-nearest neighbours. These pairs <<ij>>
    are the diagonals of a cylinder, the sites two apart on a chain, the first shell without bonds
    of a tiled lattice, and on any other lattice those that share a neighbour but no bond. Each pair
    counts once. H holds no chemical potential. `symmetry` is that of `Model`.

    Two electrons on two sites have the energy (U - sqrt(U^2 + 16 t^2)) / 2:

    >>> dimer = ts.models.hubbard(ts.Chain(2), U=3)
    >>> round(ts.ground_state(dimer, sector={"N": 2}).energy, 6)
    -1.0
    """
    lattice, (hopping, repulsion) = by_bond(lattice, t=t, V=V)
    U, tn, tp = (_checks.finite_real(*pair) for pair in (("U", U), ("tn", tn), ("tp", tp)))
    model = Model(lattice, Electron(), symmetry)
    hops: list[Term] = []
    for spin, opposite in (("up", "dn"), ("dn", "up")):
        for (i, j), value in hopping.items():
            hop = ((f"Cdag_{spin}", i), (f"C_{spin}", j))
            hops.append((-value, hop))
            hops += [(-tn, (*hop, (f"N_{opposite}", end))) for end in (i, j)]
        for i, j in next_nearest_bonds(lattice) if tp else ():
            hops.append((-tp, ((f"Cdag_{spin}", i), (f"C_{spin}", j))))
    terms = [term for forward in hops for term in (forward, adjoint_term(forward))]
    terms += [(U, (("N_up", i), ("N_dn", i))) for i in range(len(lattice))]
    terms += _densities(repulsion)
    numbers = {"t": hopping.number, "U": U, "tn": tn, "tp": tp, "V": repulsion.number}
    return ready_made(model, terms, "hubbard", **numbers)


def hubbard_holstein(
    lattice: Lattice,
    t: ByBond = 1.0,
    U: float = 0.0,
    V: ByBond = 0.0,
    g: float = 1.0,
    omega: float = 1.0,
    n_max: int | None = None,
    symmetry: str = "auto",
) -> Model:
    """The `hubbard` model of `t`, `U` and `V` on `lattice`, with a phonon on each site.

        H = H_hubbard + omega sum_i b†_i b_i + g sum_i n_i (b†_i + b_i)

    `omega` is the energy of a phonon, and `g` its coupling to the electrons. Site i of the lattice
    becomes the electron 2i and the phonon 2i + 1, in the same place. Without `n_max`, the cutoff of
    the phonons grows until the results no longer depend on it. `symmetry` is that of `Model`.

    An electron that cannot move gains g² / omega:

    >>> atom = ts.models.hubbard_holstein(ts.Chain(1), g=0.5, omega=2)
    >>> round(ts.ground_state(atom).energy, 6)
    -0.125
    """
    g, omega = _checks.finite_real("g", g), _checks.positive_real("omega", omega)
    model = _with_partners(hubbard(lattice, t, U, V=V), Boson(n_max), symmetry)
    for i in range(0, len(model.sites), 2):
        pull: Term = (g, (("N", i), ("Bdag", i + 1)))
        add_all(model, [(omega, (("N", i + 1),)), pull, adjoint_term(pull)])
    return model


def t_j(lattice: Lattice, t: ByBond = 1.0, J: ByBond = 0.4, symmetry: str = "auto") -> Model:
    """The t-J model on `lattice`, with the hopping `t` and the exchange `J`.

        H = sum_<ij> [-t sum_s (c†_is c_js + h.c.) + J (S_i . S_j - n_i n_j / 4)]

    Both may differ by bond. Its `TJ` sites hold one electron at most. `symmetry` is that of
    `Model`.

    >>> dimer = ts.models.t_j(ts.Chain(2), J=0.4)
    >>> [round(ts.ground_state(dimer, sector={"N": n}).energy, 6) for n in (1, 2)]
    [-1.0, -0.4]
    """
    lattice, (hopping, exchange) = by_bond(lattice, t=t, J=J)
    model = Model(lattice, TJ(), symmetry)
    terms = _hops(hopping)
    for (i, j), value in exchange.items():
        terms += [*exchange_terms(value, i, j), (-value / 4, (("N", i), ("N", j)))]
    add_all(model, terms)
    return model


def kondo(
    lattice: Lattice,
    t: ByBond = 1.0,
    J: float = 1.0,
    U: float = 0.0,
    spin: float = 0.5,
    symmetry: str = "auto",
) -> Model:
    """The Kondo model: electrons on `lattice`, and a local spin of size `spin` on each site.

        H = -t sum_<ij>,s (c†_is c_js + h.c.) + J sum_i s_i . S_i + U sum_i n_i,up n_i,dn

    `t` is the hopping, which may differ by bond, `J` the exchange with the local spin, and `U` the
    repulsion. Site i of the lattice becomes the electron 2i and the local spin 2i + 1, in the same
    place. `symmetry` is that of `Model`.

    >>> model = ts.models.kondo(ts.Chain(3), J=2)
    >>> len(model.sites), model.sites[:2]
    (6, (Electron(), Spin(spin=0.5)))
    """
    J = _checks.finite_real("J", J)
    model = _with_partners(hubbard(lattice, t, U), Spin(spin), symmetry)
    for i in range(0, len(model.sites), 2):
        add_all(model, exchange_terms(J, i, i + 1))
    return model


def bose_hubbard(
    lattice: Lattice,
    t: ByBond = 1.0,
    U: float = 0.0,
    V: ByBond = 0.0,
    n_max: int | None = None,
    symmetry: str = "auto",
) -> Model:
    """The Bose-Hubbard model on `lattice`, with at most `n_max` bosons on a site.

        H = sum_<ij> [-t (b†_i b_j + h.c.) + V n_i n_j] + U/2 sum_i n_i (n_i - 1)

    `t` is the hopping, `U` the repulsion on a site and `V` that across a bond. `t` and `V` may
    differ by bond. Without `n_max`, the cutoff grows until the results no longer depend on it.
    `symmetry` is that of `Model`.

    Two free bosons share the bonding orbital:

    >>> dimer = ts.models.bose_hubbard(ts.Chain(2), n_max=2)
    >>> round(ts.ground_state(dimer, sector={"N": 2}).energy, 6)
    -2.0
    """
    lattice, (hopping, repulsion) = by_bond(lattice, t=t, V=V)
    U, model = _checks.finite_real("U", U), Model(lattice, Boson(n_max), symmetry)
    terms = _hops(hopping, [("Bdag", "B")]) + _densities(repulsion)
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
        add_all(model, _hops({(count * i + m, count * j + n): value for i, j in lattice.bonds}))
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
    t: Mapping[Bond, complex],
    names: Sequence[tuple[str, str]] = (("Cdag_up", "C_up"), ("Cdag_dn", "C_dn")),
) -> list[Term]:
    forward = [(-t[i, j], ((up, i), (down, j))) for i, j in t for up, down in names]
    return [term for hop in forward for term in (hop, adjoint_term(hop))]


def _densities(V: Mapping[Bond, float]) -> list[Term]:
    return [(value, (("N", i), ("N", j))) for (i, j), value in V.items()]


def _with_partners(electrons: Model, partner: Site, symmetry: str) -> Model:
    """Its site i becomes 2i, and a `partner` joins it as 2i + 1."""
    doubled = with_orbitals(electrons.lattice, 2)
    model = Model(doubled, [Electron(), partner] * len(electrons.lattice), symmetry)
    for value, factors in electrons.terms:
        model.add(value, *((name, 2 * i) for name, i in factors))
    return model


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
