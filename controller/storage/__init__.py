"""What outlasts the process: the journal, the state directory, runs and their history."""
