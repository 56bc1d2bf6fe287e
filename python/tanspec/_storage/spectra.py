"""Spectra in a file, with the operator and the settings that they came from."""

from dataclasses import asdict
from typing import Any

import numpy as np

from tanspec._runtime import checks as _checks
from tanspec._runtime.hdf5 import Node, Record
from tanspec._spectra.deviation import LEAK_SAMPLES, Evidence, Outside, in_single_precision
from tanspec._spectra.matrices import SpectralMatrix
from tanspec._spectra.origin import Balance, Origin, Pair, Recursion, origin_of
from tanspec._spectra.settings import MAX_STEPS, PRECISIONS, Settings, checked_window
from tanspec._spectra.spectrum import Accuracy, Spectrum
from tanspec._storage.models import read_terms, terms_record
from tanspec._storage.states import read_bases
from tanspec._version import VERSION
from tanspec.analysis import Poles
from tanspec.lattices._momenta import Momentum


def spectrum_record(spectrum: Poles) -> Record:
    record = {"frequencies": spectrum.frequencies, "weights": spectrum.weights}
    if not isinstance(spectrum, Spectrum):
        return record
    origin = origin_of(spectrum)
    return (
        record
        | run_record(spectrum)
        | {
            "elastic_weight": spectrum.elastic_weight,
            "lost_weight": spectrum.lost_weight,
            "k": momentum_record(spectrum.k),
            "operator": terms_record(origin.operators[0]) if origin.operators else None,
            "recursion": origin.recursion and asdict(origin.recursion),
            "stress": origin.stress,
            "pair": origin.pair
            and vars(origin.pair) | {"companion": terms_record(origin.pair.companion)},
        }
    )


def run_record(result: Spectrum | SpectralMatrix) -> dict[str, Any]:
    """What spectra and matrices have in common."""
    origin = origin_of(result)
    return {
        "errors": result.errors,
        "residuals": result.residuals,
        "steps": result.steps,
        "bond_dim": result.bond_dim,
        "accuracy": result.accuracy and asdict(result.accuracy),
        "settings": _settings_record(origin.settings),
        "evidence": {str(i): asdict(run) for i, run in enumerate(origin.evidence)} or None,
        "balance": origin.balance and asdict(origin.balance),
        "corrections": origin.corrections if len(origin.corrections) else None,
        "warnings": np.array(origin.warnings, dtype=str) if origin.warnings else None,
        "restart": origin.kept and {**origin.kept, "tanspec_version": VERSION},
    }


def read_run(node: Node, poles: int, operators: list[Node], **origin: Any) -> dict[str, Any]:
    """The inverse of `run_record`, as arguments of the result's class."""
    terms = tuple(tuple(read_terms(operator)) for operator in operators)
    kept = _read_restart(node.group("restart"), len(terms)) if "restart" in node else None
    evidence = tuple(_read_evidence(run, max(len(terms), 1)) for run in node.numbered("evidence"))
    origin["balance"] = _read_balance(node.group("balance")) if "balance" in node else None
    if "warnings" in node:
        origin["warnings"] = tuple(node.array("warnings", str, None).tolist())
    if "corrections" in node:
        origin["corrections"] = node.finite("corrections", float, None, 3)
    return {
        "errors": node.array("errors", float, poles) if "errors" in node else None,
        "residuals": node.array("residuals", float, poles),
        "steps": node.integer("steps", 0, MAX_STEPS),
        "bond_dim": node.integer("bond_dim", 1),
        "accuracy": _read_accuracy(node.group("accuracy")) if "accuracy" in node else None,
        "origin": Origin(
            _read_settings(node.group("settings")), terms, kept, evidence=evidence, **origin
        ),
    }


def read_spectrum(node: Node) -> Poles:
    frequencies = node.finite("frequencies", float, None)
    count = len(frequencies)
    weights = node.finite("weights", float, count)
    if "settings" not in node and "operator" not in node:
        return Poles(frequencies, weights)
    if (np.diff(frequencies) < 0).any():
        raise ValueError(f"{node.name}/frequencies must ascend")
    operators = [node.group("operator")] if "operator" in node else []
    recursion = _read_recursion(node.group("recursion")) if "recursion" in node else None
    return Spectrum(
        frequencies=frequencies,
        weights=weights,
        elastic_weight=node.real("elastic_weight"),
        lost_weight=node.real("lost_weight"),
        k=read_momentum(node),
        **read_run(
            *(node, count, operators),
            recursion=recursion,
            stress=node.real("stress") if "stress" in node else None,
            pair=_read_pair(node.group("pair")) if "pair" in node else None,
        ),
    )


def _read_pair(node: Node) -> Pair:
    frequencies = node.finite("frequencies", float, None)
    amplitudes = node.finite("amplitudes", complex, len(frequencies), 2)
    return Pair(tuple(read_terms(node.group("companion"))), frequencies, amplitudes)


def _read_balance(node: Node) -> Balance:
    beta = _checks.non_negative_real(f"{node.name}/beta", node.real("beta"))
    return Balance(beta, node.real("alpha"), node.flag("is_mirrored"), node.flag("is_shared"))


def _read_recursion(node: Node) -> Recursion:
    diagonals = node.finite("diagonals", float, None)
    couplings = node.finite("couplings", float, len(diagonals) + 1)
    leaks = node.finite("leaks", complex, len(diagonals), None) if "leaks" in node else None
    return Recursion(
        diagonals,
        couplings,
        node.real("lightest"),
        None if leaks is None else in_single_precision(leaks),
    )


def _read_evidence(node: Node, operators: int) -> Evidence:
    frequencies, around = node.finite("frequencies", float, None), node.group("outside")
    energies, probe = around.finite("energies", float, None), around.real("probe")
    lost, sizes = (node.finite(name, float, operators) for name in ("lost", "sizes"))
    widths, strengths = (
        around.finite(name, float, len(energies)) for name in ("widths", "strengths")
    )
    shift, variance, rounding = map(around.real, ("state_shift", "state_variance", "rounding"))
    error, cutoff, floor = (
        around.real(name) if name in around else 0.0
        for name in ("weight_error", "cutoff_shift", "floor")
    )
    is_measured = "weight_shifts" in around
    shifts = around.finite("weight_shifts", complex, operators, operators) if is_measured else None
    if (
        np.concatenate(
            [lost, sizes, widths, strengths, [shift, variance, rounding, error, cutoff, floor]]
        ).min()
        < 0
    ):
        raise ValueError(f"{node.name} has a negative weight or width")
    return Evidence(
        frequencies,
        node.finite("amplitudes", complex, len(frequencies), operators),
        node.finite("edges", complex, len(frequencies), None),
        in_single_precision(node.finite("leaks", complex, len(frequencies), None)),
        lost,
        sizes,
        Outside(
            energies,
            widths,
            strengths,
            probe,
            shift,
            variance,
            rounding,
            error,
            shifts,
            cutoff,
            floor,
        ),
    )


def momentum_record(k: Momentum | None) -> Any:
    return None if k is None else np.atleast_1d(k)


def read_momentum(node: Node) -> Momentum | None:
    if "k" not in node:
        return None
    components = node.finite("k", float, None).tolist()
    return float(components[0]) if len(components) == 1 else tuple(components)


def _read_accuracy(node: Node) -> Accuracy:
    return Accuracy(
        error=float(node.value("error")),  # infinite if nothing is known
        resolution=node.real("resolution"),
        tolerance=node.real("tolerance"),
        limit=node.text("limit") if "limit" in node else None,
        state_bond_dim=node.integer("state_bond_dim", 1) if "state_bond_dim" in node else None,
    )


def _settings_record(settings: Settings) -> Record:
    record = asdict(settings) | {"window": settings.window and np.array(settings.window)}
    if settings.window is None:
        del record["sign"], record["mu"]
    if isinstance(settings.errors, tuple):
        record |= {"errors": True, "error_poles": np.array(settings.errors, dtype=np.int64)}
    return record


def _read_settings(node: Node) -> Settings:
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
    window: dict[str, Any] = {}
    if "window" in node:
        window = {
            "window": checked_window(f"{node.name}/window", node.finite("window", float, 2)),
            "sign": node.integer("sign", -1, 1) or 1,
            "mu": node.real("mu"),
        }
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
        estimate="estimate" not in node or node.flag("estimate"),
        least_steps=node.integer("least_steps", 0, MAX_STEPS) if "least_steps" in node else 0,
        is_default="is_default" in node and node.flag("is_default"),
        is_half="is_half" in node and node.flag("is_half"),
        is_mid_gap="is_mid_gap" in node and node.flag("is_mid_gap"),
        **window,
    )


def _read_restart(node: Node, operators: int) -> Record | None:
    """Krylov vectors are in the coordinates of one version. Another one computes them again."""
    if node.text("tanspec_version") != VERSION:
        return None
    sizes = node.array("block_sizes", int, range(1, MAX_STEPS + 3))
    # In a real model, each operator of a matrix may have a real and an imaginary part.
    widest = 1 if operators == 1 else 2 * operators
    if (np.diff(sizes, prepend=widest) > 0).any() or (sizes[:-1] < 1).any() or sizes[-1] < 0:
        raise ValueError(f"{node.name}/block_sizes are not those of {operators} source(s)")
    record: dict[str, Any] = {
        "state": node.integer("state", 0, 2**32),
        "block_sizes": sizes,
        "diagonals": node.finite("diagonals", complex, int(sizes[:-1] @ sizes[:-1])),
        "couplings": node.finite("couplings", complex, None),
    }
    names = ["basis" if "basis" in node else "last_blocks"]
    for name in names + ["previous_block"] * ("previous_block" in node):
        record[name] = node.array(name, complex, range(int(sizes.sum()) + 2), None)
        if not all(np.isfinite(vector).all() for vector in record[name]):
            raise ValueError(f"{node.name}/{name} holds a NaN or an infinity")
    if "images" in node:
        record["images"] = node.finite("images", complex, int(sizes[:-1].sum()), LEAK_SAMPLES)
    if "bases" in node:
        record["bases"] = read_bases(node.group("bases"))
    return record
