"""`unjam analyze`: jams, states and what each policy allows."""
