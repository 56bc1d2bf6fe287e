"""Green's functions, matrices and momentum paths in a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tanspec._runtime.hdf5 import Node, Record
from tanspec._spectra.matrices import GreensMatrix, SpectralMatrix
from tanspec._spectra.origin import Layout, origin_of
from tanspec._spectra.spectrum import ModeGreensFunction, Spectrum
from tanspec._storage import spectra
from tanspec._storage.models import terms_record
from tanspec.analysis import GreensFunction, MatrixGreensFunction, MatrixPoles
from tanspec.lattices._lattice import periods_of
from tanspec.lattices._momenta import MomentumPath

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
    origin = origin_of(matrix)
    return (
        record
        | spectra.run_record(matrix)
        | {
            "elastic_weights": matrix.elastic_weights,
            "lost_weights": matrix.lost_weights,
            "noise_weights": origin.noise,
            "operators": {
                str(row): terms_record(terms) for row, terms in enumerate(origin.operators)
            },
            "rows": origin.layout and _layout_record(origin.layout),
        }
    )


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
    noise = node.finite("noise_weights", float, size)
    layout = _read_layout(node.group("rows"), size) if "rows" in node else None
    return SpectralMatrix(
        frequencies=frequencies,
        amplitudes=amplitudes,
        elastic_weights=node.finite("elastic_weights", complex, size, size),
        lost_weights=node.finite("lost_weights", float, size),
        **spectra.read_run(node, count, operators, noise=noise, layout=layout),
    )


def _layout_record(layout: Layout) -> Record:
    return {
        "sites": layout.sites,
        "positions": layout.positions,
        "periods": np.array([period or 0 for period in periods_of(layout.lattice)], np.int64),
        "period_vectors": layout.periods,
        "norm": layout.norm,
    }


def _read_layout(node: Node, size: int) -> Layout:
    positions = node.finite("positions", float, size, None)
    periods = np.diag(node.array("periods", int, positions.shape[1]).astype(float))
    periods = periods[periods.any(axis=1)]
    if "period_vectors" in node:
        periods = node.finite("period_vectors", float, None, positions.shape[1])
    if node.real("norm") <= 0:
        raise ValueError(f"{node.name}/norm must be positive")
    return Layout(node.array("sites", int, size), positions, periods, node.real("norm"))
