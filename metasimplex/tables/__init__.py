"""Factors and their tables. Only the standard library loads here, so queries are quick."""
