"""The outer layer: scores candidate factors, searches over them and validates the winner."""
