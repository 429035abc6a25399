"""Takes model steps for as long as they pay, and then checks where they ended."""

import numpy as np

from metasimplex.checks.inspection import Inspection, inspect
from metasimplex.checks.probes import Prober, Survey
from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.core.relay import watched, within
from metasimplex.core.threads import one_thread
from metasimplex.problem.bounds import Box
from metasimplex.simplex.initial_design import InitialDesign
from metasimplex.simplex.tolerance import ROUNDING
from metasimplex.trust_region.controls import Controls
from metasimplex.trust_region.region import Proposal, TrustRegion

LEAST_PAID_SHARE = 0.03  # of recent steps; below it the model backs off
MOST_INSPECTIONS = 6  # a model that is wrong about its minimum this often backs off too

Turn = tuple[Sample, Survey | None]  # the best point, with a survey if it is a smooth minimum


class ModelSearch:
    """One turn of the model."""

    def __init__(
        self, opening: InitialDesign, prober: Prober, progress: Progress, controls: Controls
    ) -> None:
        self._opening, self._prober, self._progress = opening, prober, progress
        self._box, self._tolerance = prober.box, prober.tolerance
        self._region = TrustRegion(opening.best.point, opening.steps, prober.box, controls)
        self._archive = self._region.archive
        self._is_on_a_plateau = False

    def run(self, patience: int) -> Search[Turn]:
        """`patience` is how many steps per vertex may pass without progress before a check."""
        self._archive.add(self._opening.vertices, self._opening.values)
        self._progress.simplex = lambda: self._archive.simplex(self._region.model.inverse)
        turn = self._run(patience * len(self._opening.values))
        return within(
            one_thread, watched(turn, lambda points, told: self._archive.add(points, told.values))
        )

    def _run(self, window: int) -> Search[Turn]:
        yield from values_at(curvature_points(self._opening, self._box))
        for _ in range(MOST_INSPECTIONS):
            yield from self._descend(window)
            settled = self._archive.best
            survey = yield from self._inspect(settled)
            if survey:
                return self._archive.best, survey._replace(best=self._archive.best)
            if not self._has_beaten(settled) or self._is_on_a_plateau:
                break
        return self._archive.best, None

    def _descend(self, window: int) -> Search[None]:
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
            if self._has_beaten(mark):
                mark, idle = self._archive.best, 0

    def _step(self, last_paid: bool) -> Search[bool | None]:
        """Take one model step and return whether it paid, or None if it is not worth taking."""
        proposal, best = self._region.propose(), self._archive.best
        # A step that is short only because the radius is, shows nothing about convergence.
        is_held_back = last_paid and proposal.length > 0.99 * self._region.radius
        if self._is_negligible(proposal, best, is_held_back):
            return None
        value = yield from self._take(proposal.point, "model")
        return self._region.judge(proposal, best.value - value)

    def _take(self, point: Array, move: str) -> Search[float]:
        (value,) = yield from values_at(point[np.newaxis])
        self._progress.count(move)
        if value >= self._archive.ceiling:  # the model learns nothing, and would ask again
            self._region.radius /= 2
        return float(value)

    def _is_negligible(self, proposal: Proposal, best: Sample, is_held_back: bool) -> bool:
        if not proposal.decrease > ROUNDING * abs(best.value):
            return True
        step, tolerance = proposal.point - best.point, self._tolerance
        if not is_held_back and proposal.decrease <= tolerance.spread_at(best.value):
            return tolerance.is_short(step, best.point)
        return tolerance.is_below_floor(step, best.point)

    def _has_beaten(self, sample: Sample) -> bool:
        return self._tolerance.is_progress(sample, self._archive.best)

    def _inspect(self, centre: Sample) -> Search[Survey | None]:
        """Try to improve on the centre. Return the probes if it is a smooth minimum after all."""
        found = yield from self._inspection(centre)
        self._is_on_a_plateau = found.is_on_a_plateau
        if not (found.proof or found.is_on_a_plateau):
            self._region.learn_from(found.directions, centre.point, found.is_recalibrated)
        return found.proof

    def _inspection(self, centre: Sample) -> Search[Inspection]:
        return inspect(centre, self._region.model.inverse, self._prober)


def curvature_points(opening: InitialDesign, box: Box) -> Array:
    """Return a third point on each edge from the start: onward if it fell, else opposite."""
    start, edges = opening.vertices[0], opening.vertices[1:] - opening.vertices[0]
    onward = opening.values[1:] < opening.values[0]
    points = start + np.where(onward, 2.0, -1.0)[:, np.newaxis] * edges
    usable = np.array([box.contains(point) for point in points]) & np.isfinite(opening.values[1:])
    return np.asarray(np.where(usable[:, np.newaxis], points, start + edges / 2))
