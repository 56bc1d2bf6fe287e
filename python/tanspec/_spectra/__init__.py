"""Spectra, maps and matrices as plain data, without the core and without a state."""
