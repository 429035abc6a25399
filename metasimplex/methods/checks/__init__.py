"""What a point must pass before a run claims success."""
