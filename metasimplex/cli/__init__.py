"""The `metasimplex` command."""
