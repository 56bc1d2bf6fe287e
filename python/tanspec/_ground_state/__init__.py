"""DMRG: its schedule, and the state that it finds."""
