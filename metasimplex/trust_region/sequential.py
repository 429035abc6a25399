"""Model steps under curved constraints, which are modelled just as the objective is."""

import math

import numpy as np

from metasimplex.checks.chart import Faces
from metasimplex.checks.probes import Prober
from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Search, values_at
from metasimplex.problem.half_spaces import HalfSpaces, half_spaces_within
from metasimplex.problem.nonlinear import NonlinearConstraints
from metasimplex.simplex.tolerance import ROUNDING
from metasimplex.trust_region.archive import fitted_points
from metasimplex.trust_region.composite import composite_step
from metasimplex.trust_region.ledger import Ledger
from metasimplex.trust_region.quadratics import Quadratics
from metasimplex.trust_region.region import GOOD, POOR, missing_direction
from metasimplex.trust_region.subproblem import solve_subproblem

PATIENCE = 15  # steps per vertex without progress
COVERAGE, REPAIR = 0.5, 0.5
LEAST_RADIUS = 1e-11  # in scales


class SequentialSearch:
    def __init__(
        self, ledger: Ledger, limits: NonlinearConstraints, prober: Prober, progress: Progress
    ) -> None:
        self._ledger, self._limits, self._prober, self._progress = ledger, limits, prober, progress
        self._units, dim = np.abs(prober.steps), len(prober.steps)
        count = 1 + limits.count
        self._models = Quadratics(
            np.zeros(count), np.zeros((count, dim)), np.zeros((count, dim, dim))
        )
        self._centre, self._offsets = ledger.points[ledger.best], np.empty((0, dim))
        self._radius = 1.0

    @property
    def inverse_basis(self) -> Array:
        return np.diag(1 / self._units)

    def descend(self, radius: float) -> Search[None]:
        """Take steps until the models have nothing more to offer, or stop paying."""
        self._radius, paid, idle, mark = radius, True, 0, self._ledger.best
        self._progress.simplex = lambda: self._ledger.simplex(self._units)
        while idle < PATIENCE * (len(self._units) + 1) and not self._is_tiny():
            self._update()
            idle += 1
            if self._ledger.has_beaten(mark, self._prober.tolerance):
                mark, idle = self._ledger.best, 0
            if not paid and (direction := self._missing()) is not None:
                yield from self._repair(direction)
                paid = True
                continue
            self._radius /= 1 if paid else 2
            if (outcome := (yield from self._step())) is not None:
                paid = outcome
            elif not paid or self._missing() is None:
                return
            else:
                paid = False

    def _missing(self) -> Array | None:
        return missing_direction(self._offsets, self._radius, np.eye(len(self._units)), COVERAGE)

    def _is_tiny(self) -> bool:
        return bool(
            (self._radius * self._units < LEAST_RADIUS * self._prober.scale(self._centre)).all()
        )

    def _update(self) -> None:
        ledger, models, best = self._ledger, self._models, self._ledger.best
        models.gradients = models.slopes_at((ledger.points[best] - self._centre) / self._units)
        self._centre = ledger.points[best]
        offsets = (ledger.points - self._centre) / self._units
        squares = np.einsum("ij,ij->i", offsets, offsets)
        others = np.flatnonzero(squares)
        self._offsets, radii = offsets[others], np.sqrt(squares[others]) / self._radius
        # The probes of a check are too close together to say much about this radius.
        near = others[np.argsort(radii + 0.01 / radii)[: fitted_points(len(self._units), 1.2) - 1]]
        if len(near):
            models.refit(ledger.values[best], offsets[near], ledger.values[near], self._radius)

    def _walls(self) -> HalfSpaces:
        return half_spaces_within(
            self._prober.box, self._centre, np.diag(self._radius * self._units), 1.0
        )

    def _step(self) -> Search[bool | None]:
        """Take one step and return whether it paid, or None if it is not worth taking."""
        ledger, models = self._ledger, self._models
        unit = composite_step(
            models.in_units(self._radius), self._limits.is_equality, self._walls()
        )
        move, length = self._radius * unit, self._radius * math.sqrt(unit @ unit)
        self._set_penalty(models.at(move))
        merit = ledger.merit(models.levels)
        expected = float(merit - ledger.merit(models.at(move)))
        if self._is_negligible(move, expected):
            return None
        count = len(ledger.values)
        yield from values_at(self._prober.box.clip(self._centre + move * self._units)[np.newaxis])
        self._progress.count("model")
        if len(ledger.values) == count:  # it failed there, and the models would ask again
            self._radius = length / 2
            return True
        gained = float(merit - ledger.merit(ledger.values[-1]))
        if gained > GOOD * expected:
            self._radius = max(self._radius / 2, 2 * length)
        elif not gained > POOR * expected:
            self._radius = max(self._radius / 4, min(self._radius, 1.5 * length))
        return gained > POOR * expected

    def _is_negligible(self, move: Array, expected: float) -> bool:
        tolerance, levels = self._prober.tolerance, self._models.levels
        if not self._ledger.is_feasible(levels):
            left = self._ledger.violation(self._models.at(move))
            return not left < (1 - 1e-9) * self._ledger.violation(levels)
        if not expected > ROUNDING * abs(levels[0]):
            return True
        is_short = tolerance.is_short(move * self._units, self._centre)
        return is_short and expected <= tolerance.spread_at(levels[0])

    def _set_penalty(self, predicted: Array) -> None:
        """Keep the fine above the multipliers, and high enough for the step to lower the merit."""
        ledger, models = self._ledger, self._models
        slopes = models.gradients[1:] / ledger.scales[:, np.newaxis]
        reach = np.linalg.norm(slopes, axis=1) * self._radius
        gaps = np.where(predicted[1:] / ledger.scales > -0.01 * reach, 0.0, np.inf)
        walls = self._walls()
        rows = np.vstack([slopes, walls.normals])
        is_equality = np.append(self._limits.is_equality, np.zeros(len(walls.gaps), dtype=bool))
        faces = Faces.scaled(rows, np.append(gaps, walls.gaps), is_equality, np.ones(rows.shape[1]))
        forces = (
            faces.forces(models.gradients[0])[0][: len(slopes)] * self._radius / (reach + 1e-300)
        )
        wanted = 2 * float(np.linalg.norm(forces))
        mended = float(ledger.violation(models.levels) - ledger.violation(predicted))
        if mended > 0 and not ledger.is_feasible(models.levels):
            wanted = max(wanted, 2 * (predicted[0] - models.levels[0]) / mended)
        if math.isfinite(wanted):
            ledger.penalty = max(wanted, 0.7 * ledger.penalty if wanted else ledger.penalty)

    def _repair(self, direction: Array) -> Search[None]:
        flat, walls = np.zeros(len(direction)), self._walls()
        steps = [solve_subproblem(sign * direction, flat, REPAIR, walls) for sign in (-1, 1)]
        step = max(steps, key=lambda step: abs(step @ direction))
        count = len(self._ledger.values)
        yield from values_at(
            self._prober.box.clip(self._centre + self._radius * step * self._units)[np.newaxis]
        )
        self._progress.count("repair")
        if len(self._ledger.values) == count or abs(step @ direction) < REPAIR / 4:
            self._radius /= 2
