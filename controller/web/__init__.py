"""The operator's page, its JSON API and the monitoring endpoints; see docs/page.md and docs/monitoring.md.

They share the controller's loop. Whatever reads the ledger copies a bounded part of it there, at a pace
that leaves the loop to the cell (`pacing`), and the rest of the work is done in a thread.
"""
