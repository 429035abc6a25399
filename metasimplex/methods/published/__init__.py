"""Methods from the literature. Each follows its paper."""
