"""The protocols that simulated devices use."""
