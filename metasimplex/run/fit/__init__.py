"""Fits: objectives that return residuals, and the error bars of their parameters."""
