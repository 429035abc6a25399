"""Takes model steps for as long as they pay, and then checks where they ended."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from metasimplex.methods.certificate import Certificate, bounds_hold, elbow_room
from metasimplex.methods.model.controls import Controls
from metasimplex.methods.model.region import Proposal, TrustRegion
from metasimplex.methods.model.threads import one_thread
from metasimplex.methods.opening import Opening
from metasimplex.methods.probes import NARROW_PLATEAU, Prober, Survey
from metasimplex.methods.task import Asking, Progress, Sample, Stop, watched, within
from metasimplex.methods.tolerance import ROUNDING
from metasimplex.simplex.step import Array

LEAST_PAID_SHARE = 0.03  # of recent steps; below it the model backs off
MOST_INSPECTIONS = 6  # a model that is wrong about its minimum this often backs off too
LEAST_ROOM = 1e-12  # of a variable's magnitude; any nearer a bound, it counts as on it

Turn = tuple[Sample, Survey | None]  # the best point, with a survey if it is a smooth minimum


class ModelSearch:
    """One turn of the model."""

    def __init__(
        self, opening: Opening, prober: Prober, progress: Progress, controls: Controls
    ) -> None:
        self._opening, self._prober, self._progress = opening, prober, progress
        self._box, self._tolerance = prober.box, prober.tolerance
        self._region = TrustRegion(opening.best.point, opening.steps, prober.box, controls)
        self._archive = self._region.archive
        self._is_on_a_plateau = False

    def run(self, patience: int) -> Asking[Turn]:
        """`patience` is how many steps per vertex may pass without progress before a check."""
        self._archive.add(self._opening.vertices, self._opening.values)
        self._progress.simplex = lambda: self._archive.simplex(self._region.model.inverse)
        turn = self._run(patience * len(self._opening.values))
        return within(one_thread, watched(turn, self._archive.add))

    def _run(self, window: int) -> Asking[Turn]:
        yield from self._measure_curvature(self._opening)
        for _ in range(MOST_INSPECTIONS):
            yield from self._descend(window)
            settled = self._archive.best
            survey = yield from self._inspect(settled)
            if survey:
                return self._archive.best, survey._replace(best=self._archive.best)
            if not self._has_beaten(settled) or self._is_on_a_plateau:
                break
        return self._archive.best, None

    def _measure_curvature(self, opening: Opening) -> Asking[None]:
        """Add a third point on each edge from the start: onward if it fell, else opposite."""
        start, edges = opening.vertices[0], opening.vertices[1:] - opening.vertices[0]
        onward = opening.values[1:] < opening.values[0]
        points = start + np.where(onward, 2.0, -1.0)[:, np.newaxis] * edges
        usable = self._box.holds(points).all(axis=1) & np.isfinite(opening.values[1:])
        yield np.where(usable[:, np.newaxis], points, start + edges / 2)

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
            if self._has_beaten(mark):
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
        (value,) = yield point[np.newaxis]
        self._progress.count(move)
        if value >= self._archive.ceiling:  # the model learns nothing, and would ask again
            self._region.radius /= 2
        return value

    def _is_negligible(self, proposal: Proposal, best: Sample, is_held_back: bool) -> bool:
        if not proposal.decrease > ROUNDING * abs(best.value):
            return True
        step, tolerance = proposal.point - best.point, self._tolerance
        if not is_held_back and proposal.decrease <= tolerance.spread_at(best.value):
            return tolerance.is_short(step, best.point)
        return tolerance.is_below_floor(step, best.point)

    def _has_beaten(self, sample: Sample) -> bool:
        return self._tolerance.is_progress(sample, self._archive.best)

    def _inspect(self, centre: Sample) -> Asking[Survey | None]:
        """Try to improve on the centre. Return the probes if it is a smooth minimum after all."""
        directions, inner = self._directions(centre.point)
        survey = yield from self._prober.survey(centre, directions)
        self._is_on_a_plateau = survey.stop is Stop.FLAT or survey.plateau > NARROW_PLATEAU
        if self._is_on_a_plateau:
            return None
        beaten = partial(self._has_beaten, centre)
        certificate = Certificate(centre, directions[inner], self._prober, beaten)
        if (yield from certificate.holds(survey.rises[np.tile(inner, 2)])):
            held = yield from bounds_hold(self._archive.best, directions[~inner], self._prober)
            if held and not beaten():
                return survey
        directions[inner] = certificate.directions
        self._region.learn_from(directions, centre.point, certificate.is_recalibrated)
        return None

    def _directions(self, point: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Return the trust region's axes among the variables off their bounds, and which those are.

        The other rows point in from the bounds.
        """
        lengths, room = self._prober.lengths(point), elbow_room(point, self._prober)
        inner = room > LEAST_ROOM * np.abs(point)
        lengths = np.where(inner, np.minimum(lengths, room), lengths)
        directions = np.diag(np.where(self._box.upper - point < point - self._box.lower, -1.0, 1.0))
        if inner.any():
            _, _, axes = np.linalg.svd((self._region.model.inverse * lengths)[:, inner])
            directions[np.ix_(inner, inner)] = axes
        return directions * lengths, inner
