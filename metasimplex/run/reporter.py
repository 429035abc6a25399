"""Puts the state of a run into a result, and into words."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from metasimplex.core.arrays import MOST_NUMBERS, Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample
from metasimplex.core.stop import Stop
from metasimplex.noisy.interval import summarize
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables
from metasimplex.run.feasibility import Standing, standing
from metasimplex.run.gateway import Gateway
from metasimplex.run.result import Ranking, Result
from metasimplex.simplex.step import MOVE_NAMES

MOVES = (*MOVE_NAMES, "model", "repair", "restart")
SUSPICIOUS_TRAVEL = 1e8
ENDED_BY_THE_METHOD = (Stop.CONVERGED, Stop.STALLED, Stop.FLAT, Stop.COLLAPSED, Stop.INFEASIBLE)
UNDER_NOISE = {
    Stop.CONVERGED: "Converged: no nearby point is better by more than the noise can show.",
    Stop.MAX_EVALS: "The budget is spent, and x is not yet shown to be a minimum.",
    Stop.FLAT: "The noise hides any slope or curvature around x, so x cannot be shown to be a "
    "minimum. Try a larger budget, a larger step or another start.",
}


@dataclass
class Reporter:
    task: Task
    progress: Progress
    variables: Variables
    gateway: Gateway
    remarks: list[str] = field(default_factory=list)  # for the end of the message
    is_inherited: bool = False  # the answer is that of a journal's earlier path

    def result(self, stop: Stop, idle_directions: int) -> Result:
        gateway, x = self.gateway, self.best(stop).point
        stands = standing(x, self.variables, gateway, self.progress)
        if stop in ENDED_BY_THE_METHOD and (stands.broken or stop is Stop.INFEASIBLE):
            stop = Stop.INFEASIBLE if stands.broken else Stop.STALLED
        result = Result(
            message=self._message(stop, idle_directions, stands),
            success=stop is Stop.CONVERGED,
            status=stop.status,
            reason=stop.name.lower(),
            **self.so_far(stop),
            **self._error_bar(),
            maxcv=stands.violation,
            active=stands.active,
            **{} if stands.outputs is None else {"outputs": stands.outputs},
            factors=self.task.factors,
            moves={move: self.progress.moves[move] for move in MOVES},
            final_simplex=self._final_simplex(stop),
        )
        if gateway.points is not None:
            result.attach_history(gateway.points, gateway.values, self.variables.names)
            result.attach_ranking(Ranking(gateway.sign < 0, gateway.infeasible()))
        return result

    def state(self) -> dict[str, Any]:
        """Return what a journal keeps of the search itself."""
        progress, state = self.progress, dict[str, Any]()
        if moves := {move: progress.moves[move] for move in MOVES if progress.moves[move]}:
            state["moves"] = moves
        if progress.simplex and len(self.variables.start) == len(self.task.start) == 2:
            with np.errstate(all="ignore"):
                points, values = progress.simplex()
                state["simplex"] = self.variables.expand(points(np.arange(len(values))))
        return state

    def so_far(self, stop: Stop) -> dict[str, Any]:
        point, value = self.best(stop)
        return {
            "fun": self.gateway.sign * value,
            "x": point.copy(),
            "nit": self.progress.iterations,
            "nfev": self.gateway.count,
        }

    def best(self, stop: Stop) -> Sample:
        """Return the answer in the user's variables, with its value as minimized."""
        progress = self.progress
        if progress.answer is None or stop is Stop.UNBOUNDED:
            return Sample(self.gateway.best_point, self.gateway.best_value)
        point, value = progress.answer()
        full = self.variables.box.clip(self.variables.expand(point[np.newaxis])[0])
        return Sample(full, progress.value.mean if progress.value else value)

    def _error_bar(self) -> dict[str, Any]:
        if self.progress.answer is None:
            return {}
        value, sign = self.progress.value or summarize([]), self.gateway.sign
        return {
            "standard_error": value.standard_error,
            "interval": tuple(sorted((sign * value.low, sign * value.high))),
            "replications": value.replications,
        }

    def _final_simplex(self, stop: Stop) -> tuple[Array, Array]:
        """Return the vertices and their values from best to worst."""
        if self.progress.simplex is None:
            point, value = self.best(stop)
            return np.array([point]), np.array([self.gateway.sign * value])
        points, values = self.progress.simplex()
        order = np.argsort(values, kind="stable")
        vertices, values = np.empty((len(order), len(self.variables.start))), values[order]
        for part in np.array_split(np.arange(len(order)), 1 + vertices.size // MOST_NUMBERS):
            vertices[part] = self.variables.expand(points(order[part]))
        if self.progress.answer is None:
            # The best point evaluated need not be a vertex; it then stands in for the nearest.
            best = self.best(stop)
            nearest = _nearest(vertices, best.point)
            for row in range(nearest, 0, -1):
                vertices[row], values[row] = vertices[row - 1], values[row - 1]
            vertices[0], values[0] = best
        return vertices, self.gateway.sign * values

    def _message(self, stop: Stop, idle_directions: int, stands: Standing) -> str:
        is_noisy = self.progress.answer is not None
        parts = [UNDER_NOISE.get(stop, stop.message) if is_noisy else stop.message]
        if count := idle_directions:
            parts.append(
                f"The objective does not change along {count} direction{'s' * (count > 1)}."
            )
        if stands.broken:
            listed = ", ".join(stands.broken[:5]) + ", ..." * (len(stands.broken) > 5)
            parts.append(f"x breaks {listed}, by up to {stands.violation:.3g}.")
        if stop not in (Stop.CONVERGED, Stop.UNBOUNDED):
            if self.gateway.travel() > SUSPICIOUS_TRAVEL:
                parts.append("x has moved so far that the objective may be unbounded.")
            if stop is not Stop.NO_FINITE_VALUE and np.isinf(self.gateway.best_value):
                parts.append("No finite value has been found.")
        return " ".join([*parts, *self._about_the_value(stop) * is_noisy, *self.remarks])

    def _about_the_value(self, stop: Stop) -> list[str]:
        value = self.progress.value
        if self.is_inherited:
            return ["This is the journal's answer, which other settings or another release found."]
        if value and stop is Stop.MAX_EVALS and not self.progress.iterations:
            return ["It was too small for a single move in this many variables."]
        if value and value.failures:
            total = value.failures + value.replications
            return [
                f"{value.failures} of {total} replications at x failed, and fun leaves them out."
            ]
        if value is None and math.isfinite(self.best(stop).value):
            return ["fun is a rough value from the search, not from fresh replications."]
        return []


def _nearest(vertices: Array, point: Array) -> int:
    parts = np.array_split(vertices, 1 + vertices.size // MOST_NUMBERS)
    return int(np.argmin(np.concatenate([np.abs(part - point).max(axis=1) for part in parts])))
