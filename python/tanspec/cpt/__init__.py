"""Cluster perturbation theory: from the Green's matrix of a cluster to the infinite lattice."""

from tanspec.cpt._embed import embed
from tanspec.cpt._embedding import Embedding

__all__ = ["Embedding", "embed"]
