"""Takes model steps for as long as they pay, and then checks where they ended."""

import numpy as np
from numpy.typing import NDArray

from metasimplex.constraints.bounds import Box
from metasimplex.methods import probes
from metasimplex.methods.model.controls import Controls
from metasimplex.methods.model.region import Proposal, TrustRegion
from metasimplex.methods.opening import Opening
from metasimplex.methods.task import Asking, Progress, Sample
from metasimplex.methods.tolerance import ROUNDING, Tolerance, spread_limit
from metasimplex.simplex.step import Array

LEAST_PAID_SHARE = 0.03  # of recent steps; below it the model backs off
PROBES_PER_RADIUS = 10.0

Mask = NDArray[np.bool_]


class ModelSearch:
    """One turn of the model. `steps` are the run's first ones, which set the probes' scale."""

    def __init__(
        self,
        opening: Opening,
        box: Box,
        progress: Progress,
        tolerance: Tolerance,
        steps: Array,
        controls: Controls,
    ) -> None:
        self._opening, self._box, self._progress = opening, box, progress
        self._tolerance, self._steps = tolerance, steps
        self._region = TrustRegion(opening.best.point, opening.steps, box, controls)
        self._archive = self._region.archive

    def run(self, patience: int) -> Asking[tuple[Sample, probes.Survey | None]]:
        """Return the best point, and the survey around it if that shows a smooth minimum.

        The turn also ends after `patience` evaluations per vertex without progress.
        """
        self._archive.add(self._opening.vertices, self._opening.values)
        self._progress.simplex = lambda: self._archive.simplex(self._region.model.inverse)
        yield from self._measure_curvature(self._opening)
        while True:
            yield from self._descend(patience * (len(self._steps) + 1))
            settled = self._archive.best
            survey, is_smooth = yield from self._inspect(settled)
            if not is_smooth:
                return self._archive.best, None
            if not self._tolerance.is_progress(settled, self._archive.best):
                return self._archive.best, survey._replace(best=self._archive.best)

    def _evaluate(self, points: Array) -> Asking[list[float]]:
        values = yield points
        self._archive.add(points, values)
        return values

    def _measure_curvature(self, opening: Opening) -> Asking[None]:
        """Add a third point on each edge from the start: onward if it fell, else opposite."""
        start, edges = opening.vertices[0], opening.vertices[1:] - opening.vertices[0]
        onward = opening.values[1:] < opening.values[0]
        points = start + np.where(onward, 2.0, -1.0)[:, np.newaxis] * edges
        usable = self._box.holds(points).all(axis=1) & np.isfinite(opening.values[1:])
        yield from self._evaluate(np.where(usable[:, np.newaxis], points, start + edges / 2))

    def _descend(self, window: int) -> Asking[None]:
        """Take steps until the model has nothing more to offer, or stops paying."""
        region = self._region
        mark, idle, paid, paid_share = self._archive.best, 0, True, 1.0
        while idle < window and paid_share > LEAST_PAID_SHARE:
            region.update()
            if not paid and (point := region.mend()) is not None:
                yield from self._take(point, "repair")
                paid = True
            else:
                if (outcome := (yield from self._step(paid))) is None:
                    return
                paid = outcome
                paid_share += (paid - paid_share) * 2 / window
            idle += 1
            if self._tolerance.is_progress(mark, self._archive.best):
                mark, idle = self._archive.best, 0

    def _step(self, last_paid: bool) -> Asking[bool | None]:
        """Take one model step and return whether it paid, or None if it is not worth taking."""
        proposal, best = self._region.propose(), self._archive.best
        # A step that is short only because the radius is, shows nothing about convergence.
        is_held_back = last_paid and proposal.length > 0.99 * self._region.radius
        if self._is_negligible(proposal, best, is_held_back):
            return None
        value = yield from self._take(proposal.point, "model")
        return self._region.judge(proposal, best.value - value)

    def _take(self, point: Array, move: str) -> Asking[float]:
        (value,) = yield from self._evaluate(point[np.newaxis])
        self._progress.count(move)
        if value >= self._archive.ceiling:  # the model learns nothing, and would ask again
            self._region.radius /= 2
        return value

    def _is_negligible(self, proposal: Proposal, best: Sample, is_held_back: bool) -> bool:
        step, tolerance = proposal.point - best.point, self._tolerance
        if not proposal.decrease > ROUNDING * abs(best.value):
            return True
        if not is_held_back and proposal.decrease <= spread_limit(tolerance, best.value):
            return tolerance.is_short(step, best.point)
        return tolerance.is_below_floor(step, best.point)

    def _inspect(self, centre: Sample) -> Asking[tuple[probes.Survey, bool]]:
        """Probe along the model's axes, and let the refitted model go on while it pays."""
        region = self._region
        scale = probes.scales(centre.point, self._steps, self._box)
        lengths = probes.probe_lengths(scale, self._tolerance)
        directions, inner = self._directions(centre.point, lengths)
        survey = yield from probes.survey(centre, directions, scale, self._box, self._tolerance)
        self._archive.add(survey.points, survey.values)
        self._archive.add(survey.best.point[np.newaxis], [survey.best.value])
        reaches = np.linalg.norm(directions @ region.model.inverse.T, axis=1)
        region.radius = max(region.radius, PROBES_PER_RADIUS * float(reaches.min()))
        if survey.is_flat or survey.plateau > probes.NARROW_PLATEAU:
            return survey, False
        if not (yield from self._is_smooth(centre, survey, directions[inner], ~inner)):
            return survey, False
        paid = True
        while paid:
            region.update()
            paid = bool((yield from self._step(last_paid=True)))
        return survey, True

    def _is_smooth(
        self, centre: Sample, survey: probes.Survey, directions: Array, on_bounds: Mask
    ) -> Asking[bool]:
        if len(directions):
            # Unequal weights keep the diagonal from lying along a crease.
            weights = np.sqrt(np.arange(1, len(directions) + 1))
            diagonal = weights @ directions / np.linalg.norm(weights)
            if not (yield from probes.is_smooth(centre, diagonal, self._box)):
                return False
        return (yield from probes.is_additive(centre, survey, on_bounds, self._box))

    def _directions(self, point: Array, lengths: Array) -> tuple[Array, Mask]:
        """Return the trust region's axes among the variables clear of bounds, then the others."""
        inner = self._box.holds(point - 11 * lengths) & self._box.holds(point + 11 * lengths)
        directions = np.eye(len(point))
        if inner.any():
            _, _, axes = np.linalg.svd((self._region.model.inverse * lengths)[:, inner])
            directions[np.ix_(inner, inner)] = axes
        return directions * lengths, inner
