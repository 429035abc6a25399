"""Variable-metric methods on finite differences: for many variables, and for kinks."""
