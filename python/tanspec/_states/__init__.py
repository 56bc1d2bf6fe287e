"""Ground states, and the interface through which the solver meets a state."""
