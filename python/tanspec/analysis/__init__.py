"""What follows Lanczos. Everything here works on plain poles and weights."""

from ._greens_function import GreensFunction
from ._poles import Poles

__all__ = ["GreensFunction", "Poles"]
