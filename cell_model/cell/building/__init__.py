"""The parts of a cell that `build` checks and makes once it has the places and the routes."""
