"""Simulated machines and robots with their own topics or signals."""
