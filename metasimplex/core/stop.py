"""Why a run ends."""

from enum import Enum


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
        "The search stalled, and x is not shown to be a minimum.",
    )
    FLAT = (
        4,
        "The objective is flat around x (a plateau), so x cannot be shown to be a minimum.",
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
        "points may lie along its edge. Give that edge as a constraint, or as bounds.",
    )
    COLLAPSED = (
        10,
        "The simplex has collapsed, which noise or a constraint can bring about anywhere, so x is "
        "not shown to be a minimum.",
    )
    INFEASIBLE = 11, "No point was found that satisfies the constraints; x breaks them the least."
    TARGET = 12, "The target is reached. x need not be a minimum."
    MAX_TIME = 13, "The time is up; x is the best point so far."
    CALLBACK = 99, "`callback` raised `StopIteration`."

    def __init__(self, status: int, message: str) -> None:
        self.status, self.message = status, message

    @property
    def is_success(self) -> bool:
        return self in (Stop.CONVERGED, Stop.TARGET)


TRY_AUTO = "Start again from x, with method='auto'."
