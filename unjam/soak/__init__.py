"""The seeded fault simulation: random cells, devices and faults, in virtual time, before the referee."""
