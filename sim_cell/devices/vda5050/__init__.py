"""Simulated VDA 5050 vehicles. Nothing here is shared with the controller's adapter."""
