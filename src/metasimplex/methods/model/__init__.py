"""The model step: minimizing a quadratic fitted to the points already paid for."""
