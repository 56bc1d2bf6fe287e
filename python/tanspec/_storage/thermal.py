"""Thermal states in a file. As for ground states, the MPO is built again from the terms."""

from dataclasses import asdict, fields

import numpy as np

from tanspec._model.model import Model
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._runtime.hdf5 import Node, Record
from tanspec._states.engine import TRIVIAL, pack_bases
from tanspec._states.thermal.cooling import Effort, Position
from tanspec._states.thermal.ensemble import Ensemble, Moments
from tanspec._states.thermal.state import Thermal, restored
from tanspec._states.thermal.thermal_state import ThermalState, checked_temperatures, thermal_of
from tanspec._storage.states import read_bases


def thermal_record(public: ThermalState) -> Record:
    state = thermal_of(public)
    assert state.second is not None
    return {
        "temperature": state.temperature,
        "symmetry": public.symmetry,
        "mu": state.ensemble.mu or None,
        "filling": state.ensemble.filling,
        "energy": public.energy,  # for other programs
        "warnings": np.array(state.warnings, dtype=str),
        **_run_record(state),
        "second": _run_record(state.second),
    }


def read_thermal(node: Node, model: Model) -> ThermalState:
    (temperature,) = checked_temperatures(node.value("temperature"))
    ensemble = Ensemble(model, *(node.real(n) if n in node else None for n in ("mu", "filling")))
    if (symmetry := node.text("symmetry")) != ensemble.physical.symmetry:
        raise ValueError(
            f"the state has the symmetry {symmetry!r}, its model {ensemble.physical.symmetry!r}"
        )
    state = _read_run(node, ensemble, temperature)
    state.second = _read_run(node.group("second"), ensemble, temperature)
    state.doubts = tuple(node.array("warnings", str, None).tolist())
    return ThermalState(state)


def _run_record(state: Thermal) -> Record:
    return {
        **asdict(state.effort),
        "position": asdict(state.cooled.position),
        "moments": asdict(state.cooled.moments),
        **pack_bases(state.cooled.bases),
    }


def _read_run(node: Node, ensemble: Ensemble, temperature: float) -> Thermal:
    effort = Effort(node.integer("bond_dim", 1, MAX_BOND_DIM), node.real("coarseness"))
    place, sums = node.group("position"), node.group("moments")
    reals = {field.name: place.real(field.name) for field in fields(Position)[:-1]}
    position = Position(**reals, passes=place.integer("passes"))
    moments = Moments(*(sums.real(field.name) for field in fields(Moments)))
    if position.beta != 1 / temperature or not 1 <= effort.coarseness <= 2:
        raise ValueError(f"{node.name} was not cooled to its temperature in the usual steps")
    bases = read_bases(node, len(ensemble.model.sites))
    state = restored(ensemble, effort, temperature, position, moments, bases)
    if tuple(state.cooled.bases.left.bonds()[-1][0, :5]) != TRIVIAL:
        raise ValueError(f"the tensors of {node.name} are not those of a density matrix")
    return state
