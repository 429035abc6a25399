"""What runs of similar problems have shown, and how a new run takes it over."""
