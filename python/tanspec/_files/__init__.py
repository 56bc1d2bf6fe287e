"""Nested records in HDF5 files that appear whole or not at all."""
