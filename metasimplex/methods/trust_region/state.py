"""What the stages of one local search share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Answer, Evaluation, Request, Sample, Search
from metasimplex.core.relay import relay
from metasimplex.methods.trust_region.merit import as_rows
from metasimplex.methods.trust_region.rounded_constraints import RoundedConstraints
from metasimplex.methods.trust_region.sample_set import SampleSet
from metasimplex.problem.bounds import Box
from metasimplex.problem.half_spaces import half_spaces_within, joined, linearized, restoration
from metasimplex.problem.termination import Termination

# Guard: a point is moved inside by these multiples of its violation in turn, since the
# Jacobian is a model's.
RETREATS = (1.5, 4.0)
EQUAL_MERIT = 10.0  # guard: in tolerances; a penalty function's minimum is found from both sides

LEAST_MARGIN = 1e-12  # guard: in scales; a smaller one is lost to the rounding of a constraint


@dataclass
class State:
    """Every evaluation of a stage passes through `evaluate`, and so joins the sample set."""

    box: Box
    samples: SampleSet
    termination: Termination
    progress: Progress
    rng: np.random.Generator
    batch: int = 1
    has_been_feasible: bool = False
    best_residuals: Array | None = None  # whole, where the sample set may have only coordinates

    def __post_init__(self) -> None:
        self.rounded = RoundedConstraints(self.samples.merit)
        self.multipliers = np.zeros(self.samples.row_size - 1)  # as they were last estimated

    def record(self, points: Array, evaluation: Evaluation) -> Array:
        rows, best = self.rounded.tightened(as_rows(evaluation)), self.samples.best
        self.samples.add(points, rows, evaluation.residuals)
        if self.samples.best is not best and evaluation.residuals.shape[1]:
            self._keep_residuals(points, evaluation)
        if not self.has_been_feasible:
            usable = rows[np.isfinite(rows[:, 0])]
            self.has_been_feasible = any(map(self.samples.merit.is_feasible, usable))
        self.termination.note(evaluation.values, self.samples.best, self.samples.best_row.item(0))
        return rows

    def read_constraints(self, multipliers: Array) -> bool:
        """Allow for the constraints' last digits. Return whether that has changed the rows."""
        if not self.samples.merit.nonlinear:
            return False
        samples, rounded, termination = self.samples, self.rounded, self.termination
        self.multipliers = multipliers.copy()
        coarsest = termination.coarsest(samples.best.value) / (np.abs(multipliers) + 1e-300)
        change = rounded.read((multipliers != 0) | (samples.best_row[1:] > 0), coarsest)
        if change.any():
            samples.shift_constraints(change)
        termination.constraint_quantum = rounded.worth(multipliers)
        return bool(change.any())

    def rely_on_penalty(self, penalty: float) -> None:
        """Drop the margins, for a stage that sees only the merit and so its last digit."""
        merit, termination = self.samples.merit, self.termination
        self.samples.set_penalty(penalty)
        jump = float(penalty / merit.scales @ self.rounded.quanta)
        termination.constraint_quantum = min(jump, termination.coarsest(self.samples.best.value))
        if (margins := merit.margins).any():
            merit.margins = 0 * margins
            self.samples.shift_constraints(-margins)

    def allow_for_noise(self) -> None:
        """Forget the points that noise alone sets apart from the best, and aim inside by it."""
        samples, noise = self.samples, self.termination.noise
        samples.merge_into_best(
            samples.merit(samples.rows) < samples.best.value + EQUAL_MERIT * noise
        )
        self.rounded.bound_the_errors(noise, self.multipliers)

    def _keep_residuals(self, points: Array, evaluation: Evaluation) -> None:
        for index in np.flatnonzero((points == self.samples.best.point).all(axis=1))[:1]:
            self.best_residuals = evaluation.residuals[index].copy()

    def evaluate(self, points: Array) -> Search[Array]:
        """Return a row per point: the objective's value, and then the constraints'."""
        return self.record(points, (yield Request(points)))

    def evaluate_inside(self, points: Array, jacobian: Array) -> Search[Array]:
        """Evaluate points, and move those inside where f fails past a constraint, in place."""
        rows = yield from self.evaluate(points)
        for retreat in RETREATS if self.samples.merit.nonlinear else ():
            # A call that failed or was refused gave no outputs, which then count as met.
            known = np.where(np.isnan(rows), 0.0, rows)
            violations = self.samples.merit.violation(known)
            failed = np.isinf(rows[:, 0]) & (violations > 0) & np.isfinite(violations)
            if not failed.any():
                break
            for index in np.flatnonzero(failed):
                points[index] = self.corrected(points[index], known[index], jacobian, retreat)
            rows[failed] = yield from self.evaluate(points[failed])
        return rows

    def corrected(
        self,
        point: Array,
        row: Array,
        jacobian: Array,
        share: float = 1.0,
        held: Mask | bool = False,
    ) -> Array:
        """Return the point after a Newton step on its violations: a second-order correction.

        The inequalities that are `held` count as equalities.
        """
        nonlinear = self.samples.merit.nonlinear
        assert nonlinear
        scale, constraints = self.termination.scale(point), row[1:]
        targets = np.where(nonlinear.violations(constraints) > 0, share * constraints, constraints)
        tangents = linearized(targets, jacobian * scale, nonlinear.is_equality | held)[0]
        tangents.gaps[tangents.gaps < 0] -= (share - 1) * LEAST_MARGIN
        faces = half_spaces_within(self.box, point, np.diag(scale), 1.0)
        return self.box.clip(point + scale * restoration(joined(faces, tangents), 1.0))

    def on_merit(self, search: Search[Answer]) -> Search[Answer]:
        """Run a search that knows nothing of nonlinear constraints, on the merit function."""
        return self._on(self.samples.merit, search)

    def on_lagrangian(self, search: Search[Answer]) -> Search[Answer]:
        """Likewise, on a function that shows the constraints' errors on both sides of them."""
        weights = np.append(1.0, self.multipliers)
        return self._on(
            lambda rows: np.nan_to_num(rows @ weights, nan=np.inf, posinf=np.inf), search
        )

    def _on(self, values_of: Callable[[Array], Array], search: Search[Answer]) -> Search[Answer]:
        def evaluate(request: Request) -> Search[Evaluation]:
            return Evaluation.of(values_of((yield from self.evaluate(request.points))))

        return relay(search, evaluate)

    def is_feasible_within_tolerance(self) -> bool:
        """Return whether the best point is feasible, or one of all but the same merit is."""
        samples, merit = self.samples, self.samples.merit
        if merit.is_feasible(samples.best_row):
            return True
        limit = samples.best.value + EQUAL_MERIT * self.termination.gain(samples.best.value)
        return any(map(merit.is_feasible, samples.rows[merit(samples.rows) <= limit]))

    def mark(self) -> tuple[Array, Array]:
        """Return the best point and its row, for `has_improved_on`."""
        return self.samples.best.point, self.samples.best_row

    def has_improved_on(self, mark: tuple[Array, Array], margin: float = 1.0) -> bool:
        point, row = mark
        if point is self.samples.best.point:
            return False
        earlier = Sample(point, float(self.samples.merit(row)))
        return self.termination.is_progress(earlier, self.samples.best, margin)
