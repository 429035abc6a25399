"""The region that a search may evaluate in."""
