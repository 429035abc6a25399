"""What a fit adds to a run: a Jacobian after the search, and the further fields of the result."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Search
from metasimplex.core.relay import Stepper, quietly
from metasimplex.core.stop import Finish, Stop
from metasimplex.inference.differences import Differences
from metasimplex.inference.error_bars import ErrorBars, error_bars
from metasimplex.inference.jacobian import Jacobian, with_assumed_error
from metasimplex.inference.limits import Answer
from metasimplex.problem.residuals import Residuals, rows_used
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables
from metasimplex.run.evaluator import Evaluator

# Guard: of the sum of squares. At this resolution the search's slopes of a few dozen residuals are
# about as accurate as measured ones. At a coarser one they serve for a step, but not an error bar.
FINE = 3e-4
WITHOUT_SLOPES = (Stop.NO_FINITE_VALUE, Stop.UNBOUNDED, Stop.INFEASIBLE, Stop.NOISY)
NO_JACOBIAN = "There are no error bars, since the run ended without measuring the slopes at x."
NO_BUDGET = "There are no error bars, since the budget left no calls to measure the slopes at x."
ROUGH = "The error bars are rough, since x is not shown to be the best fit."


@dataclass
class Fit:
    """The part of a run that only residuals have."""

    task: Task
    progress: Progress
    variables: Variables
    evaluator: Evaluator
    absolute_sigma: bool
    _measured: Jacobian | None = None
    _mean: Array | None = None  # of the residuals of the fresh replications

    def restarting(
        self, search: Search[Finish], search_from: Callable[[Array], Search[Finish]]
    ) -> Search[Finish]:
        """Start again wherever a row that was left out has a value: the sums so far were too small.

        Each restart has more rows than the last, so there are few.
        """
        evaluator, progress = self.evaluator, self.progress
        evaluator.row_returned_at, stepper = None, Stepper(search)
        while stepper.request is not None:
            evaluation = yield stepper.request
            if (point := evaluator.row_returned_at) is None:
                stepper.tell(evaluation)
            else:
                evaluator.row_returned_at = self._measured = self._mean = None
                counts = Progress(progress.moves, progress.iterations, progress.rounds)
                vars(progress).update(vars(counts))
                progress.moves["restart"] += 1
                stepper = Stepper(search_from(point))
            del evaluation  # a large batch is not kept while the next one is made
        return stepper.answer

    def around(self, search: Search[Finish]) -> Search[Finish]:
        """Run the search, and then measure what the error bars still need."""
        stepper, progress = Stepper(search), self.progress
        while stepper.request is not None:
            evaluation = yield stepper.request
            stepper.tell(evaluation)
            if progress.value and progress.value.replications and stepper.request is None:
                self.take_replications(compress(evaluation.residuals, evaluation.values < math.inf))
            del evaluation  # a large batch is not kept while the next one is made
        stop = stepper.answer.stop
        # Only a success vouches for the search's own Jacobian, and that leaves out constraints.
        own = stop is Stop.CONVERGED and not self.task.nonlinear and self._from_the_search()
        is_fine = progress.resolution <= FINE * self.evaluator.best_value
        is_known = own and is_fine and not own.weak_directions()
        has_slopes = stop not in WITHOUT_SLOPES and len(self.evaluator.best_residuals)
        if has_slopes and not is_known and progress.answer is None:
            self._measured = yield from quietly(self._differences().measure())
        return stepper.answer

    def take_replications(self, replications: Iterable[Residuals]) -> None:
        """Note the mean of the fresh replications at a noisy answer, less those that failed."""
        total, count = np.zeros(self.evaluator.used_count), 0
        for residuals in map(rows_used, replications):
            if len(residuals) == len(total) > 0:
                total, count = total + residuals, count + 1
        self._mean = total / count if count else None

    def fields(self, x: Array, stop: Stop, active: list[str]) -> tuple[dict[str, Any], list[str]]:
        """Return the fields of the result, and the remarks for its message.

        `active` is revised in place, since the errors show how near a limit really is.
        """
        residuals = self._residuals()
        is_valid = len(residuals) and np.isfinite(residuals).all() and stop not in WITHOUT_SLOPES
        if is_valid and (jacobian := self._measured or self._from_the_search()):
            answer = Answer(self.task, self.variables, x, residuals, self._constraints(), active)
            bars = error_bars(answer, jacobian, self.absolute_sigma)
            if stop is not Stop.CONVERGED and ((bars.errors > 0) & (bars.errors < math.inf)).any():
                bars.remarks.append(ROUGH)
            active[:] = bars.active
        else:
            is_spent = self._calls_left() < len(self.task.start) and self.progress.answer is None
            remarks = [NO_BUDGET if is_spent else NO_JACOBIAN] * (stop is not Stop.RUNNING)
            jac, covariance = (np.full((len(each), len(x)), math.nan) for each in (residuals, x))
            bars = ErrorBars(jac, covariance, np.full(len(x), math.nan), remarks, active)
        fields = {"residuals": residuals, "jac": bars.jac, "x_covariance": bars.covariance}
        return fields | {"x_errors": bars.errors}, self._about_the_rows(stop) + bars.remarks

    def _about_the_rows(self, stop: Stop) -> list[str]:
        total, used = self.evaluator.residual_count, self.evaluator.used_count
        if stop is Stop.NO_FINITE_VALUE and not total:
            return ["If rows of the data are missing, nan_policy='omit' leaves them out."]
        left_out = f"{total - used} of {total} residuals are left out, as NaN or masked throughout."
        return [left_out] * (used < total)

    def _residuals(self) -> Array:
        own = self.evaluator.best_residuals if self.progress.answer is None else self._mean
        is_known = own is not None and len(own)
        return np.array(own) if is_known else np.full(self.evaluator.used_count, math.nan)

    def _calls_left(self) -> float:
        return self.evaluator.budget - self.evaluator.count

    def _constraints(self) -> Array:
        evaluator = self.evaluator
        has_any = evaluator.nonlinear and evaluator.observations
        return evaluator.observations[evaluator.best_index].constraints if has_any else np.empty(0)

    def _differences(self) -> Differences:
        at_the_best = self.evaluator.best_point, self.evaluator.best_residuals, self._constraints()
        own = self._from_the_search()
        found = own.matrix if own else None, self.progress.resolution
        return Differences(self.task, self.variables, *at_the_best, self._calls_left, *found)

    @np.errstate(all="ignore")
    def _from_the_search(self) -> Jacobian | None:
        """Return the Jacobian that the search has, unless that is of some part of the task."""
        if self.progress.jacobian is None or self.task.grid:
            return None
        matrix, task = self.progress.jacobian(), self.task
        if matrix.shape != (self.evaluator.used_count, len(task.start)):
            return None
        sizes = None
        if self.progress.answer is None:
            sizes = task.box.scale_at(
                self.variables.contract(self.evaluator.best_point), task.steps
            )
        jacobian = with_assumed_error(matrix, sizes)
        return jacobian if np.isfinite(matrix @ jacobian.basis.T).all() else None
