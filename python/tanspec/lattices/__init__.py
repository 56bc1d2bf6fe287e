"""Geometry, momenta and plane waves."""
