"""One adapter for each protocol, and what decides which of their reports to believe."""
