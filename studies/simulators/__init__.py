"""The applications of the papers. Each file stands alone, and is meant to be copied."""
