"""Ground states of infinite lattices, and their excitations at a fixed momentum."""
