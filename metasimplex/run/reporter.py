"""Puts the state of a run into a result, and into words."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from metasimplex.core.arrays import MOST_NUMBERS, Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample
from metasimplex.core.solution import Gap, Solution
from metasimplex.core.stop import Stop
from metasimplex.journal.history import Calls, Setting, calls_from_bytes, numbered
from metasimplex.methods.noisy.interval import summarize
from metasimplex.methods.simplex.step import MOVE_NAMES
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables
from metasimplex.run.evaluator import Evaluator
from metasimplex.run.feasibility import Feasibility, feasibility
from metasimplex.run.fit_outcome import Fit
from metasimplex.run.log_scale import hint
from metasimplex.run.progress_line import Status
from metasimplex.run.result import Result
from metasimplex.tables.prior import MAX_PRIOR_NUMBERS

MOVES = (*MOVE_NAMES, "model", "repair", "restart")
SUSPICIOUS_TRAVEL = 1e8  # guard: from here on, x has lost half the digits of its first step
ENDED_BY_THE_METHOD = (
    Stop.CONVERGED,
    Stop.TARGET,
    Stop.STALLED,
    Stop.FLAT,
    Stop.COLLAPSED,
    Stop.INFEASIBLE,
)
INHERITED = "This is the journal's answer, which other settings or another release found."
UNDER_NOISE = {
    Stop.CONVERGED: "Converged: what a nearby point could still gain is within the tolerance.",
    Stop.MAX_EVALS: "The budget is spent, and x is not yet shown to be a minimum.",
    Stop.FLAT: "The noise hides any slope or curvature around x, so x cannot be shown to be a "
    "minimum. Try a larger budget, a larger step or another start.",
}


@dataclass
class Reporter:
    """Reads the result off a run, at any time."""

    task: Task
    progress: Progress
    variables: Variables
    evaluator: Evaluator
    remarks: list[str] = field(default_factory=list)  # for the end of the message
    is_inherited: bool = False  # the answer is that of a journal's earlier path
    recorded: dict[str, Any] = field(default_factory=dict)  # a journal's result, which overrules
    fit: Fit | None = None
    output_names: list[str] = field(default_factory=list)  # if the user has given any
    labels: list[str] = field(default_factory=list)  # of the variables, if x0 is a Series

    def incumbent(self) -> Solution:
        """Return the search's own answer, which has no value if it has given none."""
        incumbent = self.progress.incumbent
        return incumbent() if incumbent else Solution(self.task.start.point, math.inf)

    def result(self, stop: Stop) -> Result:
        evaluator, x, end = self.evaluator, self.best(stop).point, self.incumbent()
        status = feasibility(x, self.variables, evaluator, end, self.task.noisy)
        if stop in ENDED_BY_THE_METHOD and (status.violated or stop is Stop.INFEASIBLE):
            stop = Stop.INFEASIBLE if status.violated else Stop.STALLED
        fields, remarks = self.fit.fields(x, stop, end, status.active) if self.fit else ({}, [])
        result = Result(
            message=" ".join([self._message(stop, end, status), *remarks]),
            success=stop.is_success,
            status=stop.status,
            reason=stop.name.lower(),
            **self.so_far(stop),
            **self._error_bar(end),
            **fields,
            **{"rounds": self.progress.rounds}
            if self.progress.rounds and self.task.batch > 1
            else {},
            maxcv=status.violation,
            active=status.active,
            **{} if status.outputs is None else {"outputs": status.outputs},
            factors=self.task.simplex.factors,
            moves={move: self.progress.moves[move] for move in MOVES},
            final_simplex=self._final_simplex(stop),
        )
        result.update(copy.deepcopy(self.recorded) if self.recorded else ())
        result["active"] = self._labelled(result["active"])
        learned = self._metric(x, end.metric), end.resolution
        setting = Setting(evaluator.sign < 0, self.variables.is_log, self.variables.names, *learned)
        result.attach(setting, None if evaluator.points is None else self._calls())
        return result

    def state(self) -> dict[str, Any]:
        """Return what a journal keeps of the search itself."""
        progress, state = self.progress, dict[str, Any]()
        if moves := {move: progress.moves[move] for move in MOVES if progress.moves[move]}:
            state["moves"] = moves
        if progress.simplex and len(self.variables.start) == self.task.dim == 2:
            with np.errstate(all="ignore"):
                points, values = progress.simplex()
                state["simplex"] = self.variables.expand(points(np.arange(len(values))))
        return state

    def status(self, failures: int) -> Status:
        evaluator, best, point, is_feasible = self.evaluator, None, {}, True
        if (sample := self.best(Stop.RUNNING)).value < math.inf:
            best = evaluator.sign * sample.value
            point = dict(zip(self.variables.names, sample.point.tolist(), strict=True))
        if evaluator.observations and not self.task.noisy:
            constraints = evaluator.observations[evaluator.best_index].constraints
            is_feasible = not evaluator.violations(constraints).any()
        return Status(evaluator.count, evaluator.budget, failures, best, point, is_feasible)

    def so_far(self, stop: Stop) -> dict[str, Any]:
        point, value = self.best(stop)
        return {
            "fun": self.evaluator.sign * value,
            "x": point.copy(),
            "nit": self.progress.iterations,
            "nfev": self.evaluator.count,
        }

    def best(self, stop: Stop) -> Sample:
        """Return the answer in the user's variables, with its value as minimized."""
        if not (self.task.noisy and self.progress.incumbent) or stop is Stop.UNBOUNDED:
            return Sample(self.evaluator.best_point, self.evaluator.best_value)
        point, value = self.incumbent().sample
        full = self.variables.box.clip(self.variables.expand(point[np.newaxis])[0])
        return Sample(full, value)

    def _labelled(self, active: list[str]) -> list[str]:
        """Name a bound as the message names its variable."""
        names = {
            f"bounds[{axis}]": f"bounds[{label}]"
            for axis, label in enumerate(self.labels)
            if self.variables.label(axis) == label
        }
        return [names.get(each, each) for each in active]

    def _calls(self) -> Callable[[], Calls]:
        """Return a maker of the history as it is now, which leaves the work until it is wanted."""
        evaluator, nonlinear = self.evaluator, self.evaluator.nonlinear
        own = evaluator.observations[len(evaluator.observations) - evaluator.count :]
        names = self.output_names or numbered(len(nonlinear.outputs.lower) if nonlinear else 0)
        outputs = np.array([each.outputs for each in own]).reshape(evaluator.count, len(names))
        infeasible = evaluator.infeasible(own) if own and not self.task.noisy else None
        rest = names, outputs, infeasible, evaluator.errors.copy(), evaluator.seconds.copy()
        constraints = np.array([each.constraints for each in own]).reshape(
            evaluator.count, len(evaluator.scales)
        )
        points, values = list(evaluator.points or ()), evaluator.values.copy()
        return partial(calls_from_bytes, self.variables.names, points, values, *rest, constraints)

    def _metric(self, x: Array, metric: Array | None) -> Array | None:
        if metric is None or len(x) * len(metric) > MAX_PRIOR_NUMBERS:
            return None
        with np.errstate(all="ignore"):
            metric = self.variables.slopes(x) @ metric
        return metric if np.isfinite(metric).all() else None

    def _error_bar(self, end: Solution) -> dict[str, Any]:
        if not self.task.noisy:
            return {}
        value, sign = end.fresh.value if end.fresh else summarize([]), self.evaluator.sign
        gap = end.gap or Gap()
        return {
            "standard_error": value.standard_error,
            "interval": tuple(sorted((sign * value.low, sign * value.high))),
            "replications": value.replications,
            "gap": gap.estimate,
            "gap_limit": gap.limit,
        }

    def _final_simplex(self, stop: Stop) -> tuple[Array, Array]:
        """Return the vertices and their values from best to worst."""
        if self.progress.simplex is None:
            point, value = self.best(stop)
            return np.array([point]), np.array([self.evaluator.sign * value])
        points, values = self.progress.simplex()
        order = np.argsort(values, kind="stable")
        vertices, values = np.empty((len(order), len(self.variables.start))), values[order]
        for part in np.array_split(np.arange(len(order)), 1 + vertices.size // MOST_NUMBERS):
            vertices[part] = self.variables.expand(points(order[part]))
        if not self.task.noisy:
            # The best point evaluated need not be a vertex; it then stands in for the nearest.
            best = self.best(stop)
            nearest = _nearest(vertices, best.point)
            for row in range(nearest, 0, -1):
                vertices[row], values[row] = vertices[row - 1], values[row - 1]
            vertices[0], values[0] = best
        return vertices, self.evaluator.sign * values

    def _message(self, stop: Stop, end: Solution, status: Feasibility) -> str:
        is_noisy = self.task.noisy
        parts = [UNDER_NOISE.get(stop, stop.message) if is_noisy else stop.message]
        if end.note and stop is end.stop:
            parts.append(end.note)
        if count := end.idle_directions if stop is end.stop else 0:
            parts.append(
                f"The objective does not change along {count} direction{'s' * (count > 1)}."
            )
        if status.violated:
            listed = ", ".join(status.violated[:5]) + ", ..." * (len(status.violated) > 5)
            parts.append(f"x breaks {listed}, by up to {status.violation:.3g}.")
        if not stop.is_success and stop is not Stop.UNBOUNDED:
            if self.evaluator.travel() > SUSPICIOUS_TRAVEL:
                parts.append("x has moved so far that the objective may be unbounded.")
            has_failed = self.evaluator.count and np.isinf(self.evaluator.best_value)
            if has_failed and stop is not Stop.NO_FINITE_VALUE:
                parts.append("No finite value has been found.")
        parts += _about_more_calls(stop, end)
        parts += self._about_the_value(stop, end) * is_noisy + [INHERITED] * self.is_inherited
        parts += hint(self.variables, stop, self.evaluator.count, is_noisy)
        return " ".join([*parts, *self.remarks])

    def _about_the_value(self, stop: Stop, end: Solution) -> list[str]:
        value = end.fresh and end.fresh.value
        if value and value.failures:
            total = value.failures + value.replications
            return [
                f"{value.failures} of {total} replications at x failed, and fun leaves them out."
            ]
        if value and stop is Stop.MAX_EVALS and not (self.progress.iterations or self.is_inherited):
            return ["It was too small for a single move in this many variables."]
        if value is None and math.isfinite(self.best(stop).value):
            return ["fun is a rough value from the search, not from fresh replications."]
        return []


def _about_more_calls(stop: Stop, end: Solution) -> list[str]:
    if stop is not Stop.MAX_EVALS or not (end.gap and end.fresh):
        return []
    if end.gap.estimate > end.fresh.value.standard_error:
        return [f"More calls are likely to help: about {end.gap.estimate:.2g} is left to gain."]
    if end.gap.limit == math.inf:
        return ["More calls are needed to tell what is left to gain."]
    return ["More calls are unlikely to gain more than the standard error of fun."]


def _nearest(vertices: Array, point: Array) -> int:
    parts = np.array_split(vertices, 1 + vertices.size // MOST_NUMBERS)
    return int(np.argmin(np.concatenate([np.abs(part - point).max(axis=1) for part in parts])))
