"""Cluster perturbation theory: from the Green's matrix of a cluster to the infinite lattice."""

from tanspec._spectra.embedding import Embedding
from tanspec.cpt._embed import embed

__all__ = ["Embedding", "embed"]
