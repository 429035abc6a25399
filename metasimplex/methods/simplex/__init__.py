"""Simplex geometry and the compiled step."""
