"""The problems that a user brings: read, solved once, examined and split into stages."""
