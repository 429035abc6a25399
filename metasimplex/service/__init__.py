"""The HTTP service: a thin layer over tables, tuning and runs."""
