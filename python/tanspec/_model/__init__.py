"""From sites and terms to a symmetry, a sector and a matrix product operator."""
