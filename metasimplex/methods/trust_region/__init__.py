"""The trust-region method: quadratic models of the points that are already paid for."""
