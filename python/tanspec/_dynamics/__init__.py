"""From a state and an operator to a spectrum: Lanczos, adapted bases and the refinement."""
