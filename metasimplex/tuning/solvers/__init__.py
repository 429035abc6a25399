"""What can be tuned: our own methods, a Python function, or a program on the line protocol."""
