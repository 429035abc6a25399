"""How many replications a point gets, and which old ones it may reuse."""

import math
from dataclasses import dataclass, fields

from metasimplex.core.arguments import choice, finite_number, whole_number

MOST_REPLICATIONS = 10**6  # guard on memory


@dataclass(frozen=True)
class Sampling:
    """The controls of the methods that replicate. Each method reads only some of them."""

    replications: int = 5  # per point, at first
    max_replications: int = 50
    growth: float = 1.5  # of the replications or of the size
    level: float = 0.05  # of the test for noise
    window: int = 5  # iterations that LC looks back over
    size_tolerance: float = 0.0  # of SS
    size: int = 50_000  # of one simulation, at first
    max_size: int = 500_000
    radius: float = 1e-4  # within which a point counts as visited
    neighbourhood: float = 0.01


NAMES = tuple(field.name for field in fields(Sampling))
_LEAST = {"replications": 1, "max_replications": 1, "window": 3, "size": 1, "max_size": 1}


def read_control(name: object, value: object) -> tuple[str, float]:
    """Return one entry of the user's `sampling`, checked."""
    known = choice("sampling control", name, NAMES)
    if known in _LEAST:
        most = math.inf if "size" in known else MOST_REPLICATIONS
        return known, whole_number(known, value, _LEAST[known], most)
    number = finite_number(known, value, -math.inf if known == "size_tolerance" else 0)
    if known == "growth" and number <= 1:
        raise ValueError(f"growth must be above 1, not {number:g}")
    if known == "level" and not 0 < number < 1:
        raise ValueError(f"level must be between 0 and 1, not {number:g}")
    return known, number


def grown(amount: int, growth: float, most: int) -> int:
    """Return floor(growth x amount), but at least one more, up to the limit."""
    return max(amount, math.floor(min(most, max(amount + 1, growth * amount))))
