"""One module per command. None imports anything heavy at the top."""
