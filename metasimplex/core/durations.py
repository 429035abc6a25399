"""Lengths of time, to the two figures that an estimate deserves."""

UNITS = (("days", 86400, 2), ("h", 3600, 1.5), ("min", 60, 2))  # each from this many on


def duration(seconds: float) -> str:
    name, size = next(((name, size) for name, size, n in UNITS if seconds >= n * size), ("s", 1))
    amount = seconds / size
    return f"{amount:.0f} {name}" if amount >= 9.5 else f"{round(amount, 4):.2g} {name}"
