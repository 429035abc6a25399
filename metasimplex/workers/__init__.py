"""Pools and child processes, for objectives, simulators and tuned solvers alike."""
