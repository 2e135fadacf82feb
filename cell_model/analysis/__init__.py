"""`unjam analyze`: cycles, states and jams."""
