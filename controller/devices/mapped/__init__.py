"""Machines with their own topics, as the cell file maps them; see docs/machines.md."""
