"""What passes between a family, a solver and a cost."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from metasimplex.core.arrays import Array
from metasimplex.problem.bounds import Box
from metasimplex.run.returned import real_value
from metasimplex.tuning.profile import Problems

MOST_VIOLATION = 1e-6  # guard: of a constraint, at an answer that counts


class Answer(NamedTuple):
    """Where a run has ended."""

    x: Array
    value: float
    spent: int  # calls, or rounds of them
    is_success: bool = True
    is_feasible: bool = True


def _one_number(returned: Any, x: Array) -> float:
    return real_value(returned, x, "the objective")


@dataclass(frozen=True)
class Problem:
    """One run's objective, with what is known of its minimum."""

    fun: Callable[..., Any]  # of x, and of a generator if `takes_rng`
    start: Array
    budget: int
    gap: float  # the start's value above the minimum
    least: float = 0.0
    error: Callable[[Answer], float] | None = None  # if it is not the value above `least`
    noise: float = 0.0  # the standard deviation of one call
    options: dict[str, Any] = field(default_factory=dict)  # of `minimize`
    box: Box | None = None
    label: str = "a built-in problem"
    takes_rng: bool = False
    value: Callable[[Any, Array], float] = _one_number  # in what `fun` has returned at x
    # For a user's problem: a point where `fun` is known to work, the calls that `error` makes,
    # and the map from another solver's points, which have no fixed variables, to the user's.
    sound_point: Array | None = None
    error_calls: int = 0
    expand: Callable[[Array], Array] | None = None

    @property
    def dim(self) -> int:
        return len(self.start)

    def error_of(self, answer: Answer) -> float:
        """Return how far the answer is above the minimum. An infeasible one has gained nothing."""
        if not answer.is_feasible:
            return self.gap
        return self.error(answer) if self.error else max(0.0, answer.value - self.least)


# Returns the problem of this number in a sequence.
Family = Callable[[Problems, int], Problem]
