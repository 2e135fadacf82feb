"""Simulated machines with their own topics."""
