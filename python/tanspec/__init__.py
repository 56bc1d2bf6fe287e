"""Real-frequency spectral functions of quantum lattice models."""
