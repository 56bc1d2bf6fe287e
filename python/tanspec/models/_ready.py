"""The ready-made Hamiltonians."""

import math
from collections.abc import Iterable
from itertools import combinations, product
from typing import Any

from tanspec._model.model import Model, redefined
from tanspec._model.terms import Term, adjoint_term, exchange_terms
from tanspec._runtime import checks as _checks
from tanspec.lattices._lattice import Chain, Lattice, checked_lattice, next_nearest_bonds
from tanspec.sites import Electron, Spin

MAX_HALDANE_SHASTRY_SITES = 512


def heisenberg(
    lattice: Lattice, J: float = 1.0, spin: float = 0.5, symmetry: str = "auto"
) -> Model:
    """The Heisenberg model on the bonds of `lattice`, for spins of size `spin`.

        H = J sum_<ij> S_i . S_j

    A positive `J` is antiferromagnetic. `symmetry` is that of `Model`.
    """
    J, site = _checks.finite_real("J", J), Spin(spin)
    model = Model(lattice, site, symmetry)
    terms = (term for i, j in lattice.bonds for term in exchange_terms(J, i, j))
    return _filled(model, terms, "heisenberg", J=J, spin=site.spin)


def xxz(
    lattice: Lattice,
    J: float = 1.0,
    Jz: float = 1.0,
    h: float = 0.0,
    spin: float = 0.5,
    symmetry: str = "auto",
) -> Model:
    """The XXZ model on the bonds of `lattice`, for spins of size `spin`.

        H = sum_<ij> [J (Sx_i Sx_j + Sy_i Sy_j) + Jz Sz_i Sz_j] - h sum_i Sz_i

    `J` and `Jz` are the exchange couplings, and the field `h` is an energy. `symmetry` is that of
    `Model`.
    """
    J, Jz, h = (_checks.finite_real(*pair) for pair in (("J", J), ("Jz", Jz), ("h", h)))
    site = Spin(spin)
    model = Model(lattice, site, symmetry)
    terms: list[Term] = []
    for i, j in lattice.bonds:
        flip = (J / 2, (("Sp", i), ("Sm", j)))
        terms += [(Jz, (("Sz", i), ("Sz", j))), flip, adjoint_term(flip)]
    terms += [(-h, (("Sz", i),)) for i in range(len(lattice))]
    return _filled(model, terms, "xxz", J=J, Jz=Jz, h=h, spin=site.spin)


def haldane_shastry(lattice: Lattice, symmetry: str = "auto") -> Model:
    """The Haldane-Shastry model, on a `lattice` that is a ring of n <= 512 spins 1/2.

        H = sum_{i<j} (pi/n)^2 S_i . S_j / sin^2(pi (i - j)/n)

    `symmetry` is that of `Model`.
    """
    n = len(checked_lattice(lattice))
    if not (isinstance(lattice, Chain) and lattice.periodic):
        raise ValueError(
            f"the Haldane-Shastry model needs a periodic chain, not {lattice!r}; "
            f"use Chain({n}, periodic=True)"
        )
    _checks.integer("the length of a Haldane-Shastry ring", n, 1, MAX_HALDANE_SHASTRY_SITES)
    model = Model(lattice, Spin(0.5), symmetry)
    terms: list[Term] = []
    for i, j in combinations(range(n), 2):
        chord = n / math.pi * math.sin(math.pi * min(j - i, n - j + i) / n)
        terms += exchange_terms(chord**-2, i, j)
    return _filled(model, terms, "haldane_shastry")


def aklt(lattice: Lattice, symmetry: str = "auto") -> Model:
    """The AKLT model of spins 1 on the bonds of `lattice`.

        H = sum_<ij> [S_i . S_j + (S_i . S_j)^2 / 3]

    `symmetry` is that of `Model`.
    """
    model = Model(lattice, Spin(1), symmetry)
    terms: list[Term] = []
    for i, j in lattice.bonds:
        exchange = exchange_terms(1.0, i, j)
        terms += exchange
        terms += [(a * b / 3, x + y) for (a, x), (b, y) in product(exchange, repeat=2)]
    return _filled(model, terms, "aklt")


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
    return _filled(model, terms, "hubbard", t=t, U=U, tn=tn, tp=tp)


def _filled(model: Model, terms: Iterable[Term], name: str, **parameters: Any) -> Model:
    return redefined(model, terms=[term for term in terms if term[0]], recipe=(name, parameters))
