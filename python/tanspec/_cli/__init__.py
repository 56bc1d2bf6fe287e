"""The `tanspec` command."""
