"""Keeps vehicles apart on a shared track, with no deadlock; see docs/track.md."""
