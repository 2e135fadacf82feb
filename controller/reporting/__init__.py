"""What people are told: the status, alarms, reports, and why a part waits."""
