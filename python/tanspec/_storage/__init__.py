"""HDF5 files, in the format that docs/file-format.md describes."""
