"""A run's checked settings: enough to begin it, or to begin it again from another point."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.noisy.interval import fresh_replications, summarize
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables
from metasimplex.run.catalogue import begin
from metasimplex.run.gateway import Gateway
from metasimplex.run.journal_format import Entry
from metasimplex.run.limited_gateway import LimitedGateway
from metasimplex.run.session import Session

SHOWN_NUMBERS = 1000  # a larger array is known by its digest


@dataclass(frozen=True)
class Blueprint:
    method: str
    noisy: bool
    task: Task
    variables: Variables
    starts: int
    budget: float
    max_iterations: float
    maximize: bool
    history: bool
    callback: Callable[[OptimizeResult], Any] | None
    seed: int

    def build(
        self, planned_budget: float = 0, restart: Array | None = None, earlier: Sequence[Entry] = ()
    ) -> Session:
        """Begin the run. The earlier evaluations count in its budget, history and best point."""
        task, variables = self._task_from(restart), self.variables
        progress, reach = Progress(), float(np.abs(task.steps).max(initial=0))
        task = replace(task, planned_budget=planned_budget or self.budget)
        settings = variables.start, reach, self.budget, self.maximize, self.history
        gateway = LimitedGateway(settings, task, progress) if task.nonlinear else Gateway(*settings)
        values = [
            gateway.record(each.request.point, gateway.admit(each.reading)) for each in earlier
        ]
        left = max(1, self.budget - len(earlier))
        search = begin(
            self.method, self.noisy, task, progress, self.starts, left, self.max_iterations
        )
        # A noisy search stops itself, in time to measure its answer.
        iterations = math.inf if self.noisy else self.max_iterations
        session = Session(search, task, progress, variables, gateway, iterations, self.callback)
        if self.noisy and restart is not None and len(earlier) >= self.budget:
            # Nothing is left to measure the answer with, but the earlier run ended by doing so.
            count = _last_repeats(earlier, restart)
            if not task.paired:  # the search's last samples may be among them
                count = min(count, fresh_replications(len(earlier)))
            progress.value = summarize(values[len(values) - count :])
            session.reporter.is_inherited = True
        return session

    def problem(self) -> dict[str, Any]:
        """Return what two runs must share for the values of one to be true of the other."""
        variables, limits = self.variables, self.task.nonlinear
        # Rows found by probing can differ in their last digits between machines.
        rows = np.column_stack(variables.rows[:3]).astype(np.float32)
        outputs = (limits.outputs.lower, limits.outputs.upper) if limits else ((), ())
        return {
            "x0": variables.given_start,
            "bounds": [variables.box.lower, variables.box.upper],
            "linear constraints": in_brief(rows),
            "limits": limits.count if limits else 0,
            "nonlinear constraints": [(each.lower, each.upper) for each in limits.functions]
            if limits
            else [],
            "output_bounds": outputs,
            "increments": variables.grid and variables.grid.increments,
            "maximize": self.maximize,
            "noisy": self.noisy,
            "common_random_numbers": self.task.paired,
            "seed": self.seed,
        }

    def _task_from(self, restart: Array | None) -> Task:
        # Every build starts the random stream afresh.
        task = replace(self.task, rng=np.random.default_rng(self.seed))
        if restart is None:
            return task
        start = task.box.clip(restart[self.variables.free])
        return replace(
            task, start=start, steps=task.box.fit_steps(start, task.steps), initial_simplex="axis"
        )


def _last_repeats(entries: Sequence[Entry], point: Array) -> int:
    """Return how many of the last evaluations were replications, in order, at this point."""
    last = entries[-1].request.stream
    for count, (request, _) in enumerate(reversed(entries)):
        if request.stream != last - count or not np.array_equal(request.point, point):
            return count
    return len(entries)


def in_brief(array: np.ndarray) -> Any:
    if array.size <= SHOWN_NUMBERS:
        return array
    return f"sha256:{hashlib.sha256(np.ascontiguousarray(array).tobytes()).hexdigest()}"
