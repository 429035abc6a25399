"""Statistics of noisy values: samples, tests, memory, regression and intervals."""
