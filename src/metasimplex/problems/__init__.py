"""The problem families that factors are tuned on."""
