"""Offline search for plans. `planner.search.make_plan` is the way in; importing this package is free."""
