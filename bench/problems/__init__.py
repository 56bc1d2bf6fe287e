"""Random problems with exact answers, for the benchmark of default settings."""
