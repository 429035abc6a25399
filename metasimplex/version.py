"""The package version, which every table records."""

__version__ = "0.1.0"
