"""Text, sheets and lines as people save them, and writes that survive a failure."""
