"""The problems that are tuned on."""
