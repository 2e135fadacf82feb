"""The protocols that simulated devices speak."""
