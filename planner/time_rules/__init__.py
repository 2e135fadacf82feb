"""Calendars and set-ups in ticks: tables for the kernels, the exact rules in plain Python, and bounds."""
