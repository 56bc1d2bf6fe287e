"""Spectra in a file, with the operator and the settings that they came from."""

from dataclasses import asdict
from typing import Any

import numpy as np

import tanspec
from tanspec import _checks
from tanspec._checkpoint import Record
from tanspec._dynamics.modes import Momentum
from tanspec._dynamics.result import Accuracy, Recursion, Spectrum
from tanspec._dynamics.settings import MAX_STEPS, PRECISIONS, Settings
from tanspec._storage.models import read_terms, terms_record
from tanspec._storage.reading import Node
from tanspec._storage.states import read_bases
from tanspec.analysis import Poles


def spectrum_record(spectrum: Poles) -> Record:
    record = {"frequencies": spectrum.frequencies, "weights": spectrum.weights}
    if not isinstance(spectrum, Spectrum):
        return record
    kept = spectrum._krylov
    return record | {
        "elastic_weight": spectrum.elastic_weight,
        "lost_weight": spectrum.lost_weight,
        "errors": spectrum.errors,
        "residuals": spectrum.residuals,
        "k": momentum_record(spectrum.k),
        "steps": spectrum.steps,
        "bond_dim": spectrum.bond_dim,
        "accuracy": accuracy_record(spectrum.accuracy),
        "settings": settings_record(spectrum._settings),
        "operator": terms_record(spectrum._terms),
        "recursion": None if spectrum._recursion is None else asdict(spectrum._recursion),
        "restart": None if kept is None else {**kept, "tanspec_version": tanspec.__version__},
    }


def read_spectrum(node: Node) -> Poles:
    frequencies = node.finite("frequencies", float, None)
    count = len(frequencies)
    weights = node.finite("weights", float, count)
    if "settings" not in node and "operator" not in node:
        return Poles(frequencies, weights)
    if (np.diff(frequencies) < 0).any():
        raise ValueError(f"{node.name}/frequencies must ascend")
    return Spectrum(
        frequencies=frequencies,
        weights=weights,
        elastic_weight=node.real("elastic_weight"),
        lost_weight=node.real("lost_weight"),
        errors=node.array("errors", float, count) if "errors" in node else None,
        residuals=node.array("residuals", float, count),
        k=read_momentum(node),
        steps=node.integer("steps", 0, MAX_STEPS),
        bond_dim=node.integer("bond_dim", 1),
        accuracy=read_accuracy(node),
        _settings=read_settings(node.group("settings")),
        _terms=tuple(read_terms(node.group("operator"))),
        _krylov=_read_restart(node.group("restart")) if "restart" in node else None,
        _recursion=_read_recursion(node.group("recursion")) if "recursion" in node else None,
    )


def _read_recursion(node: Node) -> Recursion:
    diagonals = node.finite("diagonals", float, None)
    couplings = node.finite("couplings", float, len(diagonals) + 1)
    return Recursion(diagonals, couplings, node.real("lightest"))


def momentum_record(k: Momentum | None) -> Any:
    return None if k is None else np.atleast_1d(k)


def read_momentum(node: Node) -> Momentum | None:
    if "k" not in node:
        return None
    components = node.finite("k", float, None).tolist()
    return float(components[0]) if len(components) == 1 else tuple(components)


def accuracy_record(accuracy: Accuracy | None) -> Record | None:
    return None if accuracy is None else asdict(accuracy)


def read_accuracy(parent: Node) -> Accuracy | None:
    if "accuracy" not in parent:
        return None
    node = parent.group("accuracy")
    return Accuracy(
        error=float(node.value("error")),  # infinite if nothing is known
        resolution=node.real("resolution"),
        tolerance=node.real("tolerance"),
        limit=node.text("limit") if "limit" in node else None,
    )


def settings_record(settings: Settings) -> Record:
    record = asdict(settings)
    if isinstance(settings.errors, tuple):
        record |= {"errors": True, "error_poles": np.array(settings.errors, dtype=np.int64)}
    return record


def read_settings(node: Node) -> Settings:
    errors: bool | int | tuple[int, ...]
    if "error_poles" in node:
        errors = tuple(np.abs(node.array("error_poles", int, None)).tolist())
    else:
        errors = (
            value if isinstance(value := node.value("errors"), bool) else node.integer("errors")
        )
    t_max, resolution, tolerance = (
        node.real(name) if name in node else None for name in ("t_max", "resolution", "tolerance")
    )
    precision = node.text("precision") if "precision" in node else "double"
    return Settings(
        steps=node.integer("steps", 0, MAX_STEPS),
        errors=errors,
        expand=node.integer("expand"),
        t_max=t_max,
        resolution=resolution,
        tolerance=tolerance,
        max_bond_dim=node.integer("max_bond_dim", 1) if "max_bond_dim" in node else None,
        keep_basis=node.flag("keep_basis"),
        precision=_checks.choice(f"{node.name}/precision", precision, PRECISIONS),
    )


def _read_restart(node: Node) -> Record | None:
    """Krylov vectors are in the coordinates of one version. Another one computes them again."""
    if node.text("tanspec_version") != tanspec.__version__:
        return None
    sizes = node.array("block_sizes", int, range(1, MAX_STEPS + 3))
    if (sizes[:-1] != 1).any() or sizes[-1] not in (0, 1):
        raise ValueError(f"{node.name}/block_sizes are not those of a single source")
    vectors = "basis" if "basis" in node else "last_blocks"
    record: dict[str, Any] = {
        "state": node.integer("state", 0, 2**32),
        "block_sizes": sizes,
        "diagonals": node.finite("diagonals", complex, len(sizes) - 1),
        "couplings": node.finite("couplings", complex, int(sizes.sum())),
        vectors: node.array(vectors, complex, range(len(sizes) + 1), None),
    }
    if not all(np.isfinite(vector).all() for vector in record[vectors]):
        raise ValueError(f"{node.name}/{vectors} holds a NaN or an infinity")
    if "bases" in node:
        record["bases"] = read_bases(node.group("bases"))
    return record
