"""The cell, its routes, and how it is built from its file."""
