"""The variables, their bounds and constraints, and the task that a method is given."""
