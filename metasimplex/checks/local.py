"""The problem around one point, as a problem with bounds alone.

Curved constraints are replaced by their tangents, and their curvature moves into the objective,
weighted by the multipliers. That problem has the same minimum (Robinson, 1972), so it can be
checked in the real one's place.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from metasimplex.checks.chart import Chart, Faces
from metasimplex.checks.inspection import Inspection, inspect
from metasimplex.checks.line import search_line
from metasimplex.checks.probes import Prober
from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Request, Sample, Search, values_at
from metasimplex.core.stop import Finish, Stop
from metasimplex.methods.turns import Turns
from metasimplex.problem.half_spaces import half_spaces_within, joined, linearized, restoration
from metasimplex.problem.polytope import Polytope, as_polytope
from metasimplex.problem.task import Task
from metasimplex.simplex.interior_design import axis_simplex

DIFFERENCE = 1e-7  # in scales
SEARCH_REACH, STATIONARY = 1e-4, 1e-4


class Curves(NamedTuple):
    """The curved constraints at the centre."""

    excess: Array
    penalties: Array  # what a unit of each violation costs


class LocalProblem:
    def __init__(
        self,
        centre: Sample,
        task: Task,
        progress: Progress,
        prober: Prober,
        curves: Curves | None = None,
    ) -> None:
        self._centre, self._task, self._progress, self._prober = centre, task, progress, prober
        self._region: Polytope = as_polytope(task.box, centre.point)
        self._curves, self._scale = curves, prober.scale(centre.point)
        self._gradient: Array | None = None
        self._jacobian = np.empty((0, len(centre.point)))
        self._multipliers, self._penalties = np.empty(0), np.empty(0)
        self._may_extend = True
        self._least, self._lowest = centre.value, cast(tuple[Array, Array] | None, None)

    def prepare(self) -> Search[bool]:
        """Choose the chart. Return False if that has already turned up a better point."""
        faces = self._faces()
        chosen, is_complete = faces.choose()
        if self._curves or not is_complete:
            yield from self._measure_slopes()
            faces = self._faces()
        if self._gradient is not None:
            forces, way = faces.forces(self._gradient * self._scale)
            chosen, _ = faces.choose(forces)
            self._weigh_curves(forces, chosen)
            if not self._curves and (yield from self._leads_down(way)):
                return False
        self.chart = Chart(self._centre.point, faces, chosen, self._prober)
        return True

    def inspect(self, inverse_basis: Array) -> Search[Inspection]:
        chart, start = self.chart, Sample(self.chart.centre, self._centre.value)
        if not len(start.point):  # equalities leave only this point
            return Inspection(None, chart.jacobian.T)
        asking = inspect(start, inverse_basis @ chart.jacobian, chart.prober)
        found = yield from chart.carry(asking, self._evaluate, self._progress)
        if found is None:
            return Inspection(None, np.diag(self._prober.lengths(self._centre.point)))
        return found._replace(directions=found.directions @ chart.jacobian.T)

    def settle(self) -> Search[Finish | None]:
        """Search on, as for a rough minimum. Return None once that leads out of the chart."""
        chart, self._may_extend = self.chart, False
        if not len(chart.centre):
            return Finish(Stop.CONVERGED, self._centre)
        task = replace(
            self._task, start=chart.centre, steps=chart.prober.steps, box=chart.prober.box
        )
        turns = Turns(task, self._progress, chart.prober)
        asking = turns.settle(Sample(chart.centre, self._centre.value))
        finish = yield from chart.carry(asking, self._evaluate, self._progress)
        if finish is None:
            return None
        point = self._region.clip(chart.points(finish.best.point))
        return finish._replace(best=Sample(point, finish.best.value))

    def restore(self) -> Search[None]:
        """Bring the best point of the tangent problem back onto the curves, where it can count."""
        if self._lowest is None or not self._task.nonlinear:
            return
        point, excess = self._lowest
        tangents, _, _ = linearized(
            excess, self._jacobian * self._scale, self._task.nonlinear.is_equality
        )
        walls = half_spaces_within(self._region, point, np.diag(self._scale), 1.0)
        if (move := restoration(joined(walls, tangents), 1.0)).any():
            yield from values_at(self._region.clip(point + move * self._scale)[np.newaxis])

    def _faces(self) -> Faces:
        rows, gaps = self._region.faces[0], self._region.face_gaps(self._centre.point)
        is_equality = np.zeros(len(gaps), dtype=bool)
        if self._curves and self._task.nonlinear and len(self._jacobian):
            rows, gaps = np.vstack([rows, self._jacobian]), np.append(gaps, -self._curves.excess)
            is_equality = np.append(is_equality, self._task.nonlinear.is_equality)
        return Faces.scaled(rows, gaps, is_equality, self._scale)

    def _measure_slopes(self) -> Search[None]:
        centre, steps = self._centre, DIFFERENCE * self._scale
        points = axis_simplex(self._region, centre.point, steps)
        points = points[(points != centre.point).any(axis=1)]
        evaluation = yield Request(points)
        rises = evaluation.values[:, np.newaxis] - centre.value
        if self._curves:
            rises = np.hstack([rises, evaluation.constraints - self._curves.excess])
        rises[~np.isfinite(rises)] = 0.0  # the checks will meet that wall themselves
        slopes = np.linalg.lstsq((points - centre.point) / steps, rises, rcond=None)[0].T / steps
        self._gradient, self._jacobian = slopes[0], slopes[1:]

    def _weigh_curves(self, forces: Array, chosen: list[int]) -> None:
        if self._curves:
            first = len(forces) - len(self._jacobian)
            lengths = np.linalg.norm(self._jacobian * self._scale, axis=1) + 1e-300
            self._multipliers = forces[first:] / lengths
            is_charted = np.isin(np.arange(first, len(forces)), chosen)
            self._penalties = np.where(is_charted, 0.0, self._curves.penalties)

    def _leads_down(self, way: Array) -> Search[bool]:
        assert self._gradient is not None
        if not np.abs(way).max() > STATIONARY * np.abs(self._gradient * self._scale).max():
            return False
        step = SEARCH_REACH * self._scale * way / np.abs(way).max()
        found = yield from search_line(self._centre, step, self._region)
        return self._prober.tolerance.is_progress(self._centre, found)

    def _evaluate(self, wanted: Array) -> Search[list[float] | None]:
        """Past a face that the chart lacks, evaluate the nearest feasible point instead."""
        points = self._region.clip(wanted)
        evaluation = yield Request(points)
        values = evaluation.values
        moved = np.abs((wanted - points) / self._scale).max(axis=1)
        is_outside = moved > 1e-13
        if self._curves:
            values, is_past_a_curve = self._with_curves(points, values, evaluation.constraints)
            is_outside |= is_past_a_curve
        is_progress = self._prober.tolerance.is_progress
        if any(
            is_progress(self._centre, Sample(*each))
            for each in zip(points[is_outside], values[is_outside], strict=True)
        ):
            return None
        if self._gradient is not None and self._may_extend:
            # Smoothly, so that the tip of a pyramid is not taken for a kink.
            return list(values + (wanted - points) @ self._gradient)
        return list(values + is_outside * moved * (self._prober.tolerance.first_change + 1e-300))

    def _with_curves(self, points: Array, values: Array, excess: Array) -> tuple[Array, Array]:
        assert self._curves
        assert self._task.nonlinear
        moves = points - self._centre.point
        bends = excess - self._curves.excess - moves @ self._jacobian.T
        fines = self._task.nonlinear.violations(excess) @ self._penalties
        values = values + bends @ self._multipliers + fines
        values[np.isnan(values)] = np.inf
        if values.min() < self._least:
            lowest = values.argmin()
            self._least, self._lowest = values[lowest], (points[lowest], excess[lowest])
        # A tangent is no guide to its constraint far away.
        is_far = np.abs(moves / self._scale).max(axis=1) > 0.1
        return values, (fines > 0) | is_far
