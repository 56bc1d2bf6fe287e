"""The options that shape a result, with their one check."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import MAX_BOND_DIM

MAX_STEPS = 10_000
DEFAULT_STEPS = 100
PRECISIONS = ("double", "single")

Window = tuple[float, float] | None  # the lowest and the highest frequency of interest


@dataclass(frozen=True)
class Settings:
    """With a `tolerance` the run is refined, and `steps` and `expand` are upper limits.

    The solver fills in the model's `resolution` where none was named.
    """

    steps: int = DEFAULT_STEPS
    errors: bool | int | tuple[int, ...] = False
    expand: int = 0
    t_max: float | None = None
    resolution: float | None = None
    tolerance: float | None = None
    max_bond_dim: int | None = None
    keep_basis: bool = False
    precision: str = "double"
    estimate: bool = True
    window: Window = None
    least_steps: int = 0  # of a refinement
    is_default: bool = False  # refined without being asked, so that no warning may do
    is_half: bool = False  # the addition or the removal, which count beside their sum
    is_mid_gap: bool = False  # whether its mu merely lies in the gap, and is not that of H
    # In a Green's function the window bounds sign * w - mu, where w is a part's own frequency.
    sign: int = 1
    mu: float = 0.0

    @property
    def is_refined(self) -> bool:
        return self.tolerance is not None

    @property
    def own_window(self) -> Window:
        if self.window is None:
            return None
        low, high = sorted(self.sign * (edge + self.mu) for edge in self.window)
        return low, high


def checked_settings(
    steps: object = None,
    errors: object = False,
    expand: object = None,
    t_max: object = None,
    resolution: object = None,
    tolerance: object = None,
    max_bond_dim: object = None,
    keep_basis: object = False,
    precision: object = "double",
    estimate: object = True,
    window: object = None,
) -> Settings:
    precision = _checks.choice("precision", precision, PRECISIONS)
    estimate, keep_basis = (
        _checks.boolean("estimate", estimate),
        _checks.boolean("keep_basis", keep_basis),
    )
    is_fixed = (
        steps is not None or expand is not None or t_max is not None or keep_basis or not estimate
    )
    on_request = resolution is not None or not is_fixed
    if not on_request:
        for name, value in (("tolerance", tolerance), ("max_bond_dim", max_bond_dim)):
            if value is not None:
                raise ValueError(
                    f"{name} has no part in a fixed run; leave out steps, or give a resolution"
                )
    elif t_max is not None or keep_basis:
        raise ValueError(
            "a resolution sets the times and the bases; leave out t_max and keep_basis"
        )
    if not estimate and on_request:
        raise ValueError("a resolution rests on the error estimate; leave out estimate")
    if t_max is not None and expand is None:
        raise ValueError("t_max is the time that adapted bases serve; give expand=... too")
    if steps is None:
        steps = 1000 if on_request else DEFAULT_STEPS
    if expand is None:
        expand = MAX_BOND_DIM if on_request else 0
    if on_request:
        tolerance = _checks.positive_real("tolerance", 1e-2 if tolerance is None else tolerance)
        if not 1e-9 <= tolerance < 1:
            raise ValueError(f"tolerance is relative and must lie in [1e-9, 1), not {tolerance}")
        if tolerance < 1e-4 and precision == "single":
            raise ValueError(
                f"a tolerance of {tolerance} needs double precision; leave out precision"
            )
    chosen = _checked_errors(errors)
    return Settings(
        steps=_checks.integer("steps", steps, 0, MAX_STEPS),
        errors=chosen,
        expand=_checks.integer("expand", expand, 0, MAX_BOND_DIM),
        t_max=None if t_max is None else _checks.positive_real("t_max", t_max),
        resolution=None if resolution is None else _checks.positive_real("resolution", resolution),
        tolerance=_checks.positive_real("tolerance", tolerance) if on_request else None,
        max_bond_dim=None
        if max_bond_dim is None
        else _checks.integer("max_bond_dim", max_bond_dim, 1, MAX_BOND_DIM),
        keep_basis=keep_basis,
        precision=precision,
        estimate=estimate,
        window=checked_window("window", window),
        # Single poles converge later than the curve.
        least_steps=DEFAULT_STEPS * (on_request and chosen is not False),
        is_default=on_request and resolution is None,
    )


def checked_window(name: str, window: object) -> Window:
    if window is None:
        return None
    edges = _checks.real_array(name, window)
    if edges.shape != (2,) or edges[0] >= edges[1]:
        raise ValueError(
            f"{name} must be a lower and a higher frequency, such as (0, 2), "
            f"not {_checks.shown(window)}"
        )
    return float(edges[0]), float(edges[1])


def _checked_errors(errors: Any) -> bool | int | tuple[int, ...]:
    if isinstance(errors, bool | np.bool_):
        return bool(errors)
    if isinstance(errors, list | tuple | range) or np.ndim(errors) == 1:
        return tuple(_checks.integer("a pole of errors", pole, 0, MAX_STEPS) for pole in errors)
    return _checks.integer("errors (True, a number of poles, or their indices)", errors) or False
