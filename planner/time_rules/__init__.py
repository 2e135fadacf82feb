"""Calendars and set-ups in ticks: the exact rules in plain Python, and tables for the kernels."""
