"""The simulated cell: its physics, faults, operator and referees."""
