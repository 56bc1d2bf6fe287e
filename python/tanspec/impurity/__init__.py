"""Anderson impurities on the real axis, and dynamical mean-field theory."""

from tanspec.impurity._baths import Bath
from tanspec.impurity._dmft import dmft
from tanspec.impurity._solution import LatticeSolution, Solution
from tanspec.impurity._solve import solve

__all__ = ["Bath", "LatticeSolution", "Solution", "dmft", "solve"]
