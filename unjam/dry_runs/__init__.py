"""The real controller against the simulated cell: dry runs, and the seeded fault simulation."""
