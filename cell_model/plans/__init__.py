"""The plan, the situation that one starts from, and the verifier."""
