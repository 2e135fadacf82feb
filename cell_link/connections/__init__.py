"""Connections to PLCs and robots. Each is one more carrier of messages to and from a node."""
