"""Every evaluation passes through here: it is checked, counted, ranked and remembered."""

import math
import reprlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.protocol import Evaluation
from metasimplex.core.solution import rank
from metasimplex.core.stop import Stop
from metasimplex.journal.history import Observation, new_points
from metasimplex.problem.nonlinear import scales_of
from metasimplex.problem.residuals import (
    NONE,
    Residuals,
    check_count,
    omitted_rows,
    read_residuals,
    rows_used,
    stacked,
)
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables
from metasimplex.run.options import Options
from metasimplex.run.returned import (
    BadValueError,
    describe,
    real_value,
    residuals_and_outputs,
    value_and_outputs,
)

# guard: the objective counts as unbounded once the best point is this many times farther from
# the start than the start's magnitude, the first step or 1, whichever is largest.
RUNAWAY = 1e25
IMPROVEMENTS_PER_RUNAWAY_CHECK = 50  # guard: the check costs more than a simplex move


class Evaluator:
    """Keeps the count, the history and the best point of a run.

    Points are ranked by their violation and then by their value. So the best is the lowest
    feasible one, or else the one that breaks the constraints least.
    """

    def __init__(self, task: Task, variables: Variables, budget: float, options: Options) -> None:
        start = variables.start
        self.count, self.budget, self.nonlinear = 0, budget, task.nonlinear
        self.sign = -1.0 if options.maximize else 1.0
        self.stop: Stop | None = None
        self.points = new_points(len(start)) if options.history else None
        self.values: list[float] = []
        self.errors: dict[int, str] = {}  # by the row of the history, as are the seconds
        self.seconds: dict[int, float] = {}
        # The next three are kept only with nonlinear constraints.
        self.observations: list[Observation] = []
        self.scales = np.ones(task.nonlinear.count if task.nonlinear else 0)
        self.best_index = 0
        self.is_fit, self.best_residuals = task.residuals, NONE
        self.residual_count = 0  # until a call has succeeded; with the rows left out
        self.omitted: int | None = None  # the rows that every call so far has left out, as bits
        # Where a row that was left out turned out to have a value, until the search has heard.
        self.row_returned_at: Array | None = None
        self._nan_policy, self._box = options.nan_policy, variables.box
        self._steps = np.full(len(start), np.inf)
        self._steps[variables.free] = np.where(
            variables.is_log[variables.free], np.inf, np.abs(task.start.steps)
        )
        self._best_bytes = start.tobytes()
        self._least_violation = self.best_value = math.inf  # the value as minimized
        self._design: list[tuple[bytes, float, Residuals]] = []  # the first N + 1, which set scales
        self._design_size, self._start = task.dim + 1, start
        reach = max(np.abs(task.start.steps).max(initial=1.0), np.abs(start).max())
        # A logarithm may cross any number of decades on its way to a bound.
        is_held = variables.is_log & np.isfinite(variables.box.upper)
        self._reach = np.where(is_held, np.inf, reach)
        self._until_check = IMPROVEMENTS_PER_RUNAWAY_CHECK
        self._target = -math.inf if task.noisy else options.minimized_target  # one call may be luck

    @property
    def best_point(self) -> Array:
        return np.frombuffer(self._best_bytes)

    @best_point.setter
    def best_point(self, point: Array) -> None:
        self._best_bytes = point.tobytes()

    @property
    def used_count(self) -> int:
        """The number of residuals in the sum, which are all that a method sees."""
        return self.residual_count - (self.omitted or 0).bit_count()

    def observe(self, returned: Any, point: Array, source: str) -> Observation:
        """Return what the objective gave, with the constraint values there, or raise an error."""
        nonlinear, error = self.nonlinear, getattr(returned, "reason", "")
        if self.is_fit:
            return self._observe_residuals(returned, point, source, error)
        if not nonlinear:
            return Observation(real_value(returned, point, source), error=error)
        value, outputs = value_and_outputs(returned, len(nonlinear.outputs.lower), point, source)
        return Observation(value, outputs, self._constraints(point, outputs), error)

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """If one of several values is refused, let the others set no number of residuals."""
        count = self.residual_count
        try:
            yield
        except BaseException:
            self.residual_count = count
            raise

    def record(self, point: Array, value: float, observation: Observation | None = None) -> float:
        """Note an evaluation, and return its value as minimized.

        With residuals or nonlinear constraints it needs the whole observation.
        """
        if observation and len(observation.residuals):
            observation = self._on_common_rows(point, observation)
            value = observation.value
        self.count += 1
        data = point.tobytes()  # the cheapest copy there is
        if self.points is not None:
            self.points.append(data)
            self.values.append(value)
            if observation:
                self._note(observation)
        value = self.sign * value if value == value else math.inf  # `minimized`, without the call
        if observation and self.nonlinear:
            self._rank_with_constraints(data, value, observation)
        elif value < self.best_value:  # the same order, with no violation
            self._best_bytes, self.best_value = data, value
            if observation:
                self.best_residuals = rows_used(observation.residuals)
            self._until_check -= 1
            if not self._until_check or value <= self._target:
                self._check_for_an_end()
        return value

    def rank_known(self, point: Array, observation: Observation) -> None:
        """Let an earlier run's evaluation be the best, though it is neither counted nor listed."""
        history, self.points = self.points, None
        self.record(point, observation.value, observation)
        self.count, self.points = self.count - 1, history

    def minimized(self, value: float) -> float:
        return self.sign * value if value == value else math.inf  # only NaN differs from itself

    def evaluation(self, values: list[float], residuals: Sequence[Residuals] = ()) -> Evaluation:
        """Return what a method is sent for the last points recorded, which gave these values."""
        evaluation = Evaluation.of(values)
        if self.nonlinear:
            last = self.observations[-len(values) :]
            evaluation.constraints = np.array([each.constraints for each in last])
        if residuals:
            evaluation.residuals = stacked(residuals, self.used_count)
        return evaluation

    def violations(self, constraints: Array, allowances: Array | float = 0.0) -> Array:
        """Return the violations, with 0 for those within their tolerance."""
        assert self.nonlinear
        violations = self.nonlinear.violations(constraints)
        tolerances = self.nonlinear.tolerances(self.scales) + allowances
        return np.where(violations > tolerances, violations, 0.0)

    def infeasible(self, observations: list[Observation]) -> Mask:
        """Return which of these broke a nonlinear constraint."""
        constraints = np.array([each.constraints for each in observations])
        return np.asarray(self.violations(constraints).any(axis=1))

    def travel(self) -> float:
        """Return how far the best point is from the start, in the units of RUNAWAY."""
        return float((np.abs(self.best_point - self._start) / self._reach).max())

    def _constraints(self, point: Array, outputs: Array) -> Array:
        if not (nonlinear := self.nonlinear):
            return NONE
        constraints = nonlinear.values(point, outputs)
        return nonlinear.without_rounding(constraints, point, self._box, self.scales, self._steps)

    def _note(self, observation: Observation) -> None:
        if observation.error:
            self.errors[self.count - 1] = observation.error
        if observation.seconds:
            self.seconds[self.count - 1] = observation.seconds

    def _observe_residuals(
        self, returned: Any, point: Array, source: str, error: str
    ) -> Observation:
        nonlinear = self.nonlinear
        count = len(nonlinear.outputs.lower) if nonlinear else 0
        try:
            vector, parts = residuals_and_outputs(returned, count)
            value, residuals = read_residuals(vector, self._nan_policy)
            if len(residuals):
                check_count(len(residuals), self.residual_count, self._design_size - 1)
        except ValueError as fault:
            raise BadValueError(
                f"{source} returned {reprlib.repr(returned)} at x = {describe(point)}; {fault}"
            ) from None
        outputs = np.array([real_value(part, point, source) for part in parts])
        constraints = self._constraints(point, outputs)
        self.residual_count = len(residuals) or self.residual_count
        omitted, common = omitted_rows(residuals), self.omitted
        observation = Observation(value, outputs, constraints, error, residuals, omitted=omitted)
        # Failing it now tells the journal too. One that brings a row back must reach `record`.
        if common is None or common & ~omitted:
            return observation
        return observation.leaving_out(common)

    def _on_common_rows(self, point: Array, observation: Observation) -> Observation:
        """Leave out only the rows that no call has had, so that all sums are of the same rows."""
        if self.omitted is None:
            self.omitted = observation.omitted
        elif self.omitted & ~observation.omitted:
            self.omitted &= observation.omitted
            self.row_returned_at = point.copy()
            self._fail_earlier_calls()
        return observation.leaving_out(self.omitted)

    def _fail_earlier_calls(self) -> None:
        for row, value in enumerate(self.values):
            if value < math.inf:
                self.values[row] = math.nan
                self.errors[row] = "a residual is NaN or masked here, but not at every point"
        self._design = [(data, math.inf, NONE) for data, _, _ in self._design]
        self._least_violation = self.best_value = math.inf
        self.best_residuals = NONE

    def _rank_with_constraints(self, data: bytes, value: float, observation: Observation) -> None:
        self.observations.append(observation._replace(residuals=NONE))
        candidates = [(len(self.observations) - 1, (data, value, observation.residuals))]
        if len(self._design) < self._design_size:  # the scales change, so all are ranked anew
            self._design.append((data, value, observation.residuals))
            self.scales = scales_of(np.array([each.constraints for each in self.observations]))
            candidates = list(enumerate(self._design))
            self._least_violation = self.best_value = math.inf
        for index, (data, value, residuals) in candidates:
            violations = self.violations(self.observations[index].constraints)
            violation = float((violations / self.scales).sum())
            if rank(value, violation) < rank(self.best_value, self._least_violation):
                self.best_index, self._best_bytes = index, data
                self._least_violation, self.best_value = violation, value
                self.best_residuals = rows_used(residuals)
                if not violation:
                    self._check_for_an_end()

    def _check_for_an_end(self) -> None:
        self._until_check = IMPROVEMENTS_PER_RUNAWAY_CHECK
        if self.best_value == -math.inf or self.travel() > RUNAWAY:
            self.stop = Stop.UNBOUNDED
        elif self.best_value <= self._target:
            self.stop = Stop.TARGET
