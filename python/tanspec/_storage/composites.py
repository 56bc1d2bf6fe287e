"""Green's functions, matrices and momentum paths in a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tanspec._checkpoint import Record
from tanspec._dynamics.green_result import ModeGreensFunction
from tanspec._dynamics.matrix_result import GreensMatrix, Layout, SpectralMatrix
from tanspec._dynamics.path import MomentumPath
from tanspec._dynamics.result import Spectrum
from tanspec._dynamics.settings import MAX_STEPS
from tanspec._storage import spectra
from tanspec._storage.models import read_terms, terms_record
from tanspec._storage.reading import Node
from tanspec.analysis import GreensFunction, MatrixGreensFunction, MatrixPoles

_PARTS = ("addition", "removal")


def greens_record(green: GreensFunction) -> Record:
    return {
        **{part: spectra.spectrum_record(getattr(green, part)) for part in _PARTS},
        "mu": green.mu,
        "eps": green.eps,
        "k": spectra.momentum_record(getattr(green, "k", None)),
    }


def read_greens(node: Node) -> GreensFunction:
    addition, removal = (spectra.read_spectrum(node.group(part)) for part in _PARTS)
    mu, eps = node.real("mu"), node.real("eps")
    if isinstance(addition, Spectrum) and isinstance(removal, Spectrum):
        return ModeGreensFunction(addition, removal, mu, eps, spectra.read_momentum(node))
    return GreensFunction(addition, removal, mu=mu, eps=eps)


def matrix_record(matrix: MatrixPoles | MatrixGreensFunction) -> Record:
    if isinstance(matrix, MatrixGreensFunction):
        parts = {part: matrix_record(getattr(matrix, part)) for part in _PARTS}
        return {"kind": "greens", "mu": matrix.mu, "hopping": matrix.hopping, **parts}
    record = {
        "kind": "spectral",
        "frequencies": matrix.frequencies,
        "amplitudes": matrix.amplitudes,
    }
    if not isinstance(matrix, SpectralMatrix):
        return record
    return record | {
        "elastic_weights": matrix.elastic_weights,
        "lost_weights": matrix.lost_weights,
        "errors": matrix.errors,
        "residuals": matrix.residuals,
        "steps": matrix.steps,
        "bond_dim": matrix.bond_dim,
        "noise_weights": matrix._noise,
        "accuracy": spectra.accuracy_record(matrix.accuracy),
        "settings": spectra.settings_record(matrix._settings),
        "operators": {str(row): terms_record(terms) for row, terms in enumerate(matrix._terms)},
        "rows": None if matrix._layout is None else _layout_record(matrix._layout),
    }


def read_matrix(node: Node) -> MatrixPoles | MatrixGreensFunction:
    if not is_greens(node):
        return _read_matrix_poles(node)
    addition, removal = (_read_matrix_poles(node.group(part)) for part in _PARTS)
    mu, hopping = node.real("mu"), node.finite("hopping", complex, None, None)
    if isinstance(addition, SpectralMatrix) and isinstance(removal, SpectralMatrix):
        return GreensMatrix(addition, removal, mu, hopping)
    return MatrixGreensFunction(addition, removal, mu=mu, hopping=hopping)


def is_greens(node: Node) -> bool:
    if (kind := node.text("kind")) not in ("spectral", "greens"):
        raise ValueError(f"{node.name} has the unknown kind {kind!r}")
    return kind == "greens"


def path_record(path: MomentumPath) -> Mapping[str, Any]:
    return {
        "momenta": path.momenta.reshape(len(path), -1),
        "positions": path.positions,
        "tick_positions": np.array(list(path.ticks), dtype=float),
        "tick_labels": np.array(list(path.ticks.values()), dtype=str),
    }


def read_path(node: Node, count: int) -> MomentumPath:
    momenta = node.finite("momenta", float, count, None)
    ticks = node.finite("tick_positions", float, None).tolist()
    return MomentumPath(
        momenta[:, 0] if momenta.shape[1] == 1 else momenta,
        node.finite("positions", float, count),
        tuple(ticks),
        tuple(node.array("tick_labels", str, len(ticks)).tolist()),
    )


def _read_matrix_poles(node: Node) -> MatrixPoles:
    frequencies = node.finite("frequencies", float, None)
    amplitudes = node.finite("amplitudes", complex, len(frequencies), None)
    if "settings" not in node and "operators" not in node:
        return MatrixPoles(frequencies, amplitudes)
    (count, size), operators = amplitudes.shape, node.numbered("operators")
    if len(operators) != size or (np.diff(frequencies) < 0).any():
        raise ValueError(f"{node.name} needs {size} operators, and ascending frequencies")
    return SpectralMatrix(
        frequencies=frequencies,
        amplitudes=amplitudes,
        elastic_weights=node.finite("elastic_weights", complex, size, size),
        lost_weights=node.finite("lost_weights", float, size),
        errors=node.array("errors", float, count) if "errors" in node else None,
        residuals=node.array("residuals", float, count),
        steps=node.integer("steps", 0, MAX_STEPS),
        bond_dim=node.integer("bond_dim", 1),
        accuracy=spectra.read_accuracy(node),
        _noise=node.finite("noise_weights", float, size),
        _settings=spectra.read_settings(node.group("settings")),
        _terms=tuple(tuple(read_terms(operator)) for operator in operators),
        _layout=_read_layout(node.group("rows"), size) if "rows" in node else None,
    )


def _layout_record(layout: Layout) -> Record:
    return {
        "sites": layout.sites,
        "positions": layout.positions,
        "periods": np.array(layout.periods, dtype=np.int64),
        "norm": layout.norm,
    }


def _read_layout(node: Node, size: int) -> Layout:
    positions = node.finite("positions", float, size, None)
    periods = tuple(node.array("periods", int, positions.shape[1]).tolist())
    if node.real("norm") <= 0:
        raise ValueError(f"{node.name}/norm must be positive")
    return Layout(node.array("sites", int, size), positions, periods, node.real("norm"))
