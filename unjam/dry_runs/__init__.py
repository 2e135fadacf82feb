"""Dry runs: the real controller against the simulated cell."""
