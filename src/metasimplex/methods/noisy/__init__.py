"""Search strategies for noisy objectives."""
