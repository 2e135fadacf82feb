"""The insertion planner: anneals the order of parts on each slot and of moves on each vehicle."""
