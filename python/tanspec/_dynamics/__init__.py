"""Lanczos in the tangent space, and the spectra that follow from it."""
