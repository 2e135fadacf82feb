"""When people are there, and machines may be started: calendars, and the dates that they go by."""
