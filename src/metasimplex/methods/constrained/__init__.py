"""Search strategies for constraints other than bounds."""
