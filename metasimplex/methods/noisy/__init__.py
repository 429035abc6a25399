"""The methods for noisy objectives, and their statistics."""
