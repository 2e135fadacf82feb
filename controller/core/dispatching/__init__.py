"""Which moves, steps and set-ups go out now."""
