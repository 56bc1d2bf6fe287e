"""Lattices, sites and terms in a file."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from tanspec._model.model import Model, PieceOfCrystal, definition, redefined
from tanspec._model.symmetry import parts_of
from tanspec._model.terms import MAX_FACTORS, Term, checked_terms
from tanspec._runtime.hdf5 import Node, Record
from tanspec._storage.lattices import lattice_record, read_lattice
from tanspec.lattices._lattice import tiling_of
from tanspec.sites import TJ, Boson, Electron, Fermion, Site, Spin

_SITES: dict[str, Callable[[int], Site]] = {  # from the number of states
    "spin": lambda states: Spin((states - 1) / 2),
    "boson": lambda states: Boson(states - 1),
    "open_boson": lambda states: Boson(states - 1, grows=True),
    "electron": lambda _: Electron(),
    "tj": lambda _: TJ(),
    "fermion": lambda _: Fermion(),
}


def model_record(model: Model) -> Record:
    given = definition(model)
    name, parameters = given.recipe or (None, None)
    hoppings = model.cell_hoppings if isinstance(model, PieceOfCrystal) else {}
    return {
        "symmetry": given.symmetry,
        "name": name,
        "parameters": parameters,
        "lattice": lattice_record(model.lattice),
        "site_kinds": np.array([_kind(site) for site in model.sites]),
        "site_dimensions": np.array([site.dimension for site in model.sites]),
        "terms": terms_record(given.terms),
        "cell_hoppings": {
            "bonds": np.array([(a, b, *offset) for a, b, offset in hoppings], dtype=np.int64),
            "values": np.array(list(hoppings.values())),
        }
        if hoppings
        else None,
        "charges": {
            str(index): {"name": charge.name, **terms_record(charge.terms)}
            for index, charge in enumerate(given.charges)
        }
        or None,
    }


def read_model(node: Node) -> Model:
    lattice = read_lattice(node.group("lattice"))
    kinds = node.array("site_kinds", str, len(lattice)).tolist()
    listed = list(zip(kinds, node.array("site_dimensions", int, len(kinds)).tolist(), strict=True))
    sites = {pair: _site(*pair) for pair in set(listed)}
    kind = PieceOfCrystal if "cell_hoppings" in node else Model
    model = kind(lattice, [sites[pair] for pair in listed], node.text("symmetry"))
    if isinstance(model, PieceOfCrystal):
        crystal, cell = node.group("cell_hoppings"), tiling_of(lattice, "hoppings").cell
        rows = crystal.array("bonds", int, None, 2 + len(cell.vectors)).tolist()
        values = np.real_if_close(crystal.finite("values", complex, len(rows))).tolist()
        bonds = ((a, b, tuple(offset)) for a, b, *offset in rows)
        model.cell_hoppings = dict(zip(bonds, values, strict=True))
    for coefficient, factors in read_terms(node.group("terms")):
        model.add(coefficient, *factors)
    for charge in node.numbered("charges"):
        model.conserve(charge.text("name"), parts_of(read_terms(charge)))
    if "name" in node:
        return redefined(model, recipe=(node.text("name"), node.group("parameters").values()))
    return model


def terms_record(terms: Sequence[Term]) -> Record:
    factors = [factor for _, product in terms for factor in product]
    return {
        "coefficients": np.array([coefficient for coefficient, _ in terms]) + 0.0,
        "factor_counts": np.array([len(product) for _, product in terms], dtype=np.int64),
        "operators": np.array([name for name, _ in factors], dtype=str),
        "sites": np.array([site for _, site in factors], dtype=np.int64),
    }


def read_terms(node: Node) -> list[Term]:
    coefficients = node.finite("coefficients", complex, None).tolist()
    counts = node.array("factor_counts", int, len(coefficients))
    if ((counts < 0) | (counts > MAX_FACTORS)).any():
        raise ValueError(f"{node.name}/factor_counts must lie between 0 and {MAX_FACTORS}")
    names = node.array("operators", str, int(counts.sum())).tolist()
    factors = zip(names, node.array("sites", int, len(names)).tolist(), strict=True)
    return [
        checked_terms(coefficient, list(islice(factors, count)), False)[0]
        for coefficient, count in zip(coefficients, counts.tolist(), strict=True)
    ]


def _kind(site: Site) -> str:
    return "open_boson" if isinstance(site, Boson) and site.grows else type(site).__name__.lower()


def _site(kind: str, states: int) -> Site:
    if kind not in _SITES or (site := _SITES[kind](states)).dimension != states:
        raise ValueError(f"there is no site of the kind {kind!r} with {states} states")
    return site
