"""How a run is carried out, as it follows from the options. Each result keeps its own."""

from dataclasses import dataclass

from tanspec._runtime import checks as _checks

MAX_STEPS = 10_000
DEFAULT_STEPS = 100
PRECISIONS = ("double", "single", "auto")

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
    precision: str = "double"  # or "auto", with which a refinement rounds where it may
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
