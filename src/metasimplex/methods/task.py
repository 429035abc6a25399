"""What passes between a method and its driver.

A method is a generator. It yields a 2-D array of points that may be evaluated at once,
is sent their values, and at last returns a `Finish`. It sees only the free variables,
always minimizes, and is told infinity in place of NaN.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from metasimplex.constraints.bounds import Box
from metasimplex.constraints.grid import Grid
from metasimplex.constraints.limits import Limits
from metasimplex.noise.interval import FreshValue
from metasimplex.noise.sampling import Sampling
from metasimplex.simplex.step import Array
from metasimplex.tables.factors import Factors

Answer = TypeVar("Answer")
Asking = Generator[Array, list[float], Answer]
# By row, so that a large simplex is not copied whole.
PointsAt = Callable[[NDArray[np.intp]], Array]


class Stop(Enum):
    """Why a run ended: its status code, which is SciPy's where SciPy has one, and message.

    The names are public too, in lower case, as `result.reason`.
    """

    RUNNING = -1, "The run has not finished."
    CONVERGED = 0, "Converged, and no nearby point is better."
    MAX_EVALS = 1, "Maximum number of function evaluations has been exceeded."
    MAX_ITERATIONS = 2, "Maximum number of iterations has been exceeded."
    STALLED = (
        3,
        "The search stalled, and x is not shown to be a minimum. "
        "Start again from x, with method='auto'.",
    )
    FLAT = (
        4,
        "The objective is flat around x (a plateau), so x cannot be shown to be a minimum. "
        "Try a larger step or another start.",
    )
    NO_FINITE_VALUE = (
        5,
        "The objective was NaN or infinite at the start and at every point tried around it.",
    )
    UNBOUNDED = (
        6,
        "The objective seems unbounded: it reached infinity, or improves as x runs away "
        "or nears a singularity.",
    )
    INTERRUPTED = 7, "Interrupted; x is the best point so far."
    NOISY = (
        8,
        "The objective is noisy: evaluated again at or just beside x, it gave a clearly "
        "different value, so fun is likely a lucky draw. Run again with noisy=True.",
    )
    EDGE = (
        9,
        "x is against a region where the objective is NaN, infinite or a penalty, and better "
        "points may lie along its edge. Bounds or a gradual penalty would avoid this.",
    )
    COLLAPSED = (
        10,
        "The simplex has collapsed, which noise or a constraint can bring about anywhere, so x is "
        "not shown to be a minimum.",
    )
    INFEASIBLE = 11, "No point was found that satisfies the constraints; x breaks them the least."
    CALLBACK = 99, "`callback` raised `StopIteration`."

    def __init__(self, status: int, message: str) -> None:
        self.status, self.message = status, message


class Sample(NamedTuple):
    point: Array
    value: float


class Finish(NamedTuple):
    stop: Stop
    best: Sample
    idle_directions: int = 0  # along which the objective does not change


@dataclass(frozen=True)
class Task:
    """One search's problem and settings, already checked."""

    start: Array
    steps: Array  # signed, and each stays in the box when taken from the start
    box: Box
    factors: Factors
    rng: np.random.Generator
    steps_are_guessed: bool = True
    initial_simplex: Array | str = "axis"  # vertices, or the name of a shape
    end_factors: Factors | None = None
    centroid_weight: float = 0.0
    model_controls: dict[str, float] | None = None  # None turns the model step off
    xatol: float | None = None
    fatol: float | None = None
    # If it goes on from another search: that one's first value and steps, which set the scales.
    earlier: tuple[float, Array] | None = None
    speculates: bool = False  # a simplex asks for all the candidates of a move at once
    factors_for: Callable[[int], Factors] | None = None  # for a face with fewer dimensions
    limits: Limits | None = None  # the constraints that `box`, which may be a polytope, is not
    excess_at: Callable[[Array], Array] | None = None  # over those of them that need no simulation
    grid: Grid | None = None
    variant: dict[str, Any] = field(default_factory=dict)  # of LCNM
    # The rest is for noisy objectives.
    sampling: Sampling = field(default_factory=lambda: Sampling(replications=1))
    noise_controls: dict[str, float] = field(default_factory=dict)
    paired: bool = False  # a replication has the same random numbers at every point

    def has_shape(self, name: str) -> bool:
        return isinstance(self.initial_simplex, str) and self.initial_simplex == name


@dataclass
class Progress:
    """What the searches of a run have done so far. The driver reads it at any time."""

    moves: defaultdict[str, int] = field(default_factory=lambda: defaultdict(int))
    iterations: int = 0
    verdict: Finish | None = None  # of a finished start, while it leads those still running
    # Returns the N + 1 points that the search stands on, and their values.
    simplex: Callable[[], tuple[PointsAt, Array]] | None = None
    excess: list[Array] = field(default_factory=list)  # of each evaluation over the task's limits
    # The rest is for noisy objectives, whose lowest value is no guide to the best point.
    answer: Callable[[], Sample] | None = None  # with a rough value
    value: FreshValue | None = None  # of the answer, at the end
    fresh_excess: tuple[Array, Array] | None = None  # there too, with what noise could add
    streams: Sequence[int] | NDArray[np.int64] | None = None  # the replication of each asked point
    size: int | None = None  # of the simulations asked for, if the method sets it
    planned_budget: float = 0  # its first one, so that a run with more keeps to the same path
    left: int = 0  # evaluations that the search may still ask for

    def last_excess(self, count: int) -> Array:
        """Return the excesses of the batch that was just told, in rows."""
        return np.array(self.excess[len(self.excess) - count :])

    def streams_of(self, count: int) -> Sequence[int] | NDArray[np.int64]:
        return [0] * count if self.streams is None else self.streams

    def count(self, move: str) -> None:
        self.moves[move] += 1
        self.iterations += 1


def best_of(points: Array, values: list[float] | Array) -> Sample:
    index = int(np.argmin(values))
    return Sample(points[index].copy(), float(values[index]))
