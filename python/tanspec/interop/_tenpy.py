"""Models and states of TeNPy. Its Jordan-Wigner strings run from the left end, as ours do."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.model import Model
from tanspec._runtime import checks as _checks
from tanspec._runtime.resources import Resources
from tanspec._states.ground_state import GroundState
from tanspec.interop._arrays import from_arrays
from tanspec.interop._mpo_terms import mpo_terms
from tanspec.interop._tenpy_lattice import converted_lattice
from tanspec.interop._tenpy_sites import converted_site


def from_tenpy(
    psi: Any, model: Any, *, bond_dim: int | None = None, resources: Resources | None = None
) -> GroundState:
    """The finite TeNPy MPS `psi` as a ground state of `model`, which is TeNPy's or a `Model`.

    Neither is changed. `bond_dim`, `resources`, the symmetry used and the warning for a state that
    is not stationary are those of `from_arrays`.
    """
    if not _is_tenpy(psi, "networks.mps", "MPS"):
        raise ValueError(f"psi must be a TeNPy MPS, not {_checks.shown(psi)}")
    _check_finite("MPS", psi.bc)
    sites, orders = zip(*map(converted_site, psi.sites), strict=True)
    converted = model if isinstance(model, Model) else model_from_tenpy(model)
    if sites != converted.sites:
        raise ValueError(
            f"psi has the {len(sites)} sites {_checks.shown(sites)}, but the model has the "
            f"{len(converted.sites)} sites {_checks.shown(converted.sites)}; use the model of psi"
        )
    return from_arrays(
        _state_tensors(psi, orders), converted, bond_dim=bond_dim, resources=resources
    )


def model_from_tenpy(model: Any) -> Model:
    """A finite TeNPy `model` as a `Model` of named terms, with the sites in the MPS's order."""
    if not any(_is_tenpy(model, "models.model", k) for k in ("MPOModel", "NearestNeighborModel")):
        raise ValueError(
            "model must be a TeNPy model with a Hamiltonian, an MPOModel or a "
            f"NearestNeighborModel, not {_checks.shown(model)}"
        )
    _check_finite("model", model.lat.bc_MPS)
    mpo = model.H_MPO if hasattr(model, "H_MPO") else model.calc_H_MPO_from_bond()
    sites, orders = zip(*map(converted_site, mpo.sites), strict=True)
    result = Model(converted_lattice(model.lat), sites)
    for coefficient, factors in mpo_terms(_operator_tensors(mpo, orders), sites):
        result.add(coefficient, *factors, hc=bool(mpo.explicit_plus_hc))
    return result


def _is_tenpy(value: object, module: str, name: str) -> bool:
    """Whoever holds such an object has imported its module, so TeNPy is never imported here."""
    return isinstance(value, getattr(sys.modules.get(f"tenpy.{module}"), name, ()))


def _check_finite(what: str, boundary: str) -> None:
    if boundary != "finite":
        raise ValueError(f"the {what} is {boundary!r}, but only bc_MPS='finite' can be imported")


def _state_tensors(psi: Any, orders: Sequence[Sequence[int]]) -> Iterator[NDArray[Any]]:
    """Each tensor takes the power of the Schmidt values that its left neighbour does not hold."""
    is_canonical = all(form is not None for form in psi.form)
    for j, order in enumerate(orders):
        form = (1 - psi.form[j - 1][1], None) if is_canonical and j else None
        tensor = psi.get_B(j, form)
        if tensor.rank != 3:
            raise ValueError("psi has more than one physical leg a site; it must be a pure state")
        yield _dense(tensor, "vL", "p", "vR")[:, order]


def _operator_tensors(mpo: Any, orders: Sequence[Sequence[int]]) -> list[NDArray[Any]]:
    tensors = [
        _dense(mpo.get_W(j), "wL", "wR", "p", "p*")[:, :, order][:, :, :, order]
        for j, order in enumerate(orders)
    ]
    first, last = mpo.get_IdL(0), mpo.get_IdR(mpo.L - 1)
    if (first is None and len(tensors[0]) > 1) or (last is None and tensors[-1].shape[1] > 1):
        raise ValueError("the MPO does not say where it starts and ends; set its IdL and IdR")
    tensors[0] = tensors[0][[first or 0]]
    tensors[-1] = tensors[-1][:, [last or 0]]
    return [_checks.finite_array("the MPO", tensor) for tensor in tensors]


def _dense(tensor: Any, *labels: str) -> NDArray[Any]:
    return np.transpose(tensor.to_ndarray(), tensor.get_leg_indices(labels))
