"""The public functions for spectra. Each only builds a request for the solver."""
