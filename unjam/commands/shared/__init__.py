"""What several commands need: options, help texts and the status for people."""
