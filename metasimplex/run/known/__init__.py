"""Evaluations of the same objective that an earlier run has paid for."""
