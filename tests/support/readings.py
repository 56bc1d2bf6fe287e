"""What a user would read from a saved file. It uses public names alone, so any release runs it."""

import numbers

import numpy as np

import tanspec as ts

TIMES = np.linspace(0, 0.5, 3)
POINTS = np.array([0.5j, 1 + 0.5j])
MOST_NUMBERS = 4  # of a reading; a longer array is recorded as its size and two weighted sums

STATE = "energy symmetry bond_dims warnings energy_per_site period correlation_length"
GROUND_STATE = "variance sector order converged discarded_weight sector_energies"
THERMAL_STATE = "temperature entropy specific_heat mu"
POLES = "frequencies weights amplitudes"
RUN = "elastic_weight elastic_weights lost_weight lost_weights errors residuals steps bond_dim"
ACCURACY = "error resolution tolerance limit state_bond_dim"
QUANTITIES = """green self_energy spin_susceptibility charge_susceptibility occupation energy
    double_occupancy magnetization quasiparticle_weight static_spin_susceptibility
    static_charge_susceptibility kondo_temperature"""
SOLUTION = "omega hybridization lowest_scale warnings U mu converged changes quasiparticle_weights"
FIT = "names best covariance numerical degrees_of_freedom runs chi2 warnings"
COMPARISON = "scale model background numerical_error residual"
EMBEDDING = "sites superlattice offsets hoppings orbitals mu spins"


def _fields(item, names):
    return {name: getattr(item, name) for name in " ".join(names).split() if hasattr(item, name)}


def _lattice(lattice):
    found = _fields(lattice, ["positions periods length width periodic"])
    found["bonds"] = np.array(lattice.bonds)
    if type(lattice).__name__ == "Tiled":
        found["cell"] = _fields(lattice.cell, ["vectors positions labels space_group"])
        found["second neighbours"] = np.array(lattice.neighbours(2))
    return found


def _model(model):
    sites = [f"{type(site).__name__} {site.dimension}" for site in model.sites]
    return {"lattice": _lattice(model.lattice), "sites": sites, "symmetry": model.symmetry}


def _state(state):
    """The variance and the correlations are computed afresh, from the terms and the tensors."""
    kinds = {type(site) for site in state.model.sites}
    found = _fields(state, [STATE])
    row = {"sites": 4} if getattr(state.model.lattice, "is_infinite", False) else {}
    if kinds <= {ts.sites.Spin, ts.sites.Electron, ts.sites.TJ}:
        found["correlation"] = state.correlation("Sz", "Sz", **row)
    elif ts.sites.Spin not in kinds:
        found["correlation"] = state.correlation("N", "N", **row)
    if isinstance(state, ts.ThermalState):
        return found | _fields(state, [THERMAL_STATE]) | {"error": state.error("energy")}
    members = [_fields(member, ["energy sector"]) for member in state.members]
    return found | _fields(state, [GROUND_STATE]) | {"members": members}


def _spectral(item):
    found = {"type": type(item).__name__}
    if hasattr(item, "addition"):
        parts = {"addition": _spectral(item.addition), "removal": _spectral(item.removal)}
        return found | _fields(item, ["mu eps k hopping"]) | parts
    found |= _fields(item, [POLES])
    if isinstance(item, ts.Spectrum | ts.SpectralMatrix):
        found |= _fields(item, [RUN, "k resolution warnings"]) | {
            "estimate": _attempt(item.estimated_error, 0.5)
        }
        found["accuracy"] = item.accuracy and _fields(item.accuracy, [ACCURACY])
        found["in_time"] = item.in_time(TIMES)
    if isinstance(item, ts.SpectralMatrix):
        found["sites"] = _attempt(lambda: item.sites)
        found["at"] = _attempt(lambda: item.at(1.0).weights)
    if isinstance(item, ts.Spectrum):
        found["corrected"] = _attempt(item.corrected_frequencies)
        found["after"] = _attempt(lambda: item.after(1).frequencies)
    return found


def _attempt(method, *arguments):
    """Not every result offers every method."""
    try:
        return method(*arguments)
    except ValueError:
        return None


def _map(item):
    ticks = {"tick positions": list(item.path.ticks), "ticks": list(item.path.ticks.values())}
    members = {"type": type(item).__name__, "members": [member.k for member in item]}
    return _fields(item.path, ["momenta positions"]) | ticks | members


def _solution(item):
    if type(item).__name__ == "Fit":
        sets = [_fields(s, [COMPARISON]) | _fields(s.data, ["q energy"]) for s in item.sets]
        return _fields(item, [FIT]) | {"sets": sets}
    if isinstance(item, ts.cpt.Embedding):
        parts = {"cluster": _spectral(item.cluster), "lattice": _lattice(item.lattice)}
        green = item.green(item.lattice.positions[-1], POINTS)
        return _fields(item, [EMBEDDING]) | parts | {"green": green}
    return _fields(item, [QUANTITIES, SOLUTION]) | {
        "errors": _fields(item.errors, [QUANTITIES]),
        "green_at": item.green_at(POINTS),
        "self_energy_at": item.self_energy_at(POINTS),
    }


def _flattened(name, value):
    """Pairs of a name and either a text or a short list of reals."""
    if isinstance(value, dict):
        for key, entry in value.items():
            yield from _flattened(f"{name}/{key}", entry)
    elif isinstance(value, str):
        yield name, value
    elif isinstance(value, list | tuple) and not all(isinstance(x, numbers.Number) for x in value):
        yield from _flattened(name, dict(enumerate(value)))
    elif value is not None and np.size(value):
        values = np.array(value, complex).ravel()
        reals = values.view(float) if np.abs(values.imag).max() > 1e-12 else values.real
        if len(reals) > MOST_NUMBERS:
            phases, finite = np.arange(len(reals)), np.nan_to_num(reals, nan=-1, posinf=-2)
            reals = [len(reals), finite @ np.cos(phases), finite @ np.sin(phases)]
        yield name, [float(f"{number:.10g}") for number in reals]


def readings(result):
    """A flat table, with names such as "/spectra/0/weights"."""
    found = {
        "job": sorted(result.settings),
        "warnings": result.warnings,
        "labels": result.labels,
        "model": result.model and _model(result.model),
        "ground_state": result.ground_state and _state(result.ground_state),
        "thermal_states": [_state(state) for state in result.thermal_states],
        "maps": [_map(item) for item in result.maps],
        "solutions": [_solution(item) for item in result.solutions],
    }
    for name in ("spectra", "greens_functions", "matrices"):
        found[name] = [_spectral(item) for item in getattr(result, name)]
    return dict(_flattened("", found))
