"""The parts of run.py. `rows_*` compare figures; `measure_*` take them, in subprocesses."""
