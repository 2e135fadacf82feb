"""The track of VDA 5050 vehicles: nodes, lanes, the room for a fleet, and LIF files."""
