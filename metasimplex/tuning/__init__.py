"""The outer layer: scores candidate settings, searches over them and validates the winner."""
