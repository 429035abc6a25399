"""The problem that one search is given."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Search
from metasimplex.core.solution import Solution, rank
from metasimplex.problem.bounds import Box
from metasimplex.problem.grid import Grid
from metasimplex.problem.lattice import nearest_on_grid
from metasimplex.problem.nonlinear import TOLERANCE, NonlinearConstraints
from metasimplex.problem.sampling import Sampling
from metasimplex.problem.warm_start import WarmStart
from metasimplex.tables.factors import Factors


class Known(NamedTuple):
    """Evaluations of this objective that are paid for already, in the task's coordinates."""

    points: Array
    evaluation: Evaluation
    streams: Sequence[int] = ()  # the replication of each


class Start(NamedTuple):
    """Where a search sets out, on what scale, and what it knows already."""

    point: Array
    steps: Array  # signed, and each stays in the box when taken from the point
    are_guessed: bool = False  # the steps follow the point's magnitude, and may be corrected
    shape: Array | str = "axis"  # of the first simplex: its name, or the vertices
    # If it goes on from another search: that one's first value and steps, which set the scales.
    earlier: tuple[float, Array] | None = None
    known: Known | None = None
    prior: WarmStart | None = None

    def has_shape(self, name: str) -> bool:
        return isinstance(self.shape, str) and self.shape == name


class SimplexRules(NamedTuple):
    """How a simplex moves."""

    factors: Factors
    end_factors: Factors | None = None
    centroid_weight: float = 0.0
    speculates: bool = False  # it asks for all the candidates of a move at once
    factors_for: Callable[[int], Factors] | None = None  # for a face with fewer dimensions
    variant: Mapping[str, Any] = {}  # of LCNM

    def in_dimension(self, dim: int) -> "SimplexRules":
        return self._replace(factors=self.factors_for(dim)) if self.factors_for else self


class Noise(NamedTuple):
    """How a noisy objective is sampled."""

    sampling: Sampling = Sampling(replications=1)
    controls: Mapping[str, float] = {}
    paired: bool = False  # a replication has the same random numbers at every point
    target: float = -math.inf
    budget: int = 0  # the calls that the search may ask for; an exact one must not know them


@dataclass(frozen=True)
class Task:
    """A problem and its settings, already checked, with the start of one search."""

    start: Start
    box: Box
    simplex: SimplexRules
    rng: np.random.Generator
    model_controls: dict[str, float] | None = None  # None turns the model step off
    xatol: float | None = None
    fatol: float | None = None
    batch: int = 1  # the points that are evaluated at once, and so take the time of one
    nonlinear: NonlinearConstraints | None = None  # the linear ones are in `box`
    # Their values at a point, without a simulation. Those of the outputs are minus infinity.
    constraints_at: Callable[[Array], Array] | None = None
    grid: Grid | None = None
    decades: Array | None = None  # a factor of ten, in each variable on a log scale; else infinite
    residuals: bool = False  # the value is the sum of the squares of `Evaluation.residuals`
    noisy: bool = False
    noise: Noise = field(default_factory=Noise)

    @property
    def dim(self) -> int:
        return len(self.start.point)

    def at(self, point: Array, steps: Array, **carried: Any) -> "Task":
        """Return the task from a new start. That has only the scales, and what is `carried`."""
        start = Start(point, self.box.fit_steps(point, steps), earlier=self.start.earlier)
        return replace(self, start=start._replace(**carried))

    def with_start(self, **changes: Any) -> "Task":
        return replace(self, start=self.start._replace(**changes))

    def with_budget(self, budget: int) -> "Task":
        return replace(self, noise=self.noise._replace(budget=max(0, budget)))

    def nearest(self, points: Array) -> Array:
        """Return points that keep to the increments too, for rows that are in the region."""
        if not self.grid:
            return points.copy()
        snapped = Box.clip(self.box, self.grid.snap(points))
        for point in snapped:
            if not self.box.contains(point):
                found = nearest_on_grid(point, self.box, self.grid)
                point[:] = self.start.point if found is None else found
        return snapped

    def best_of(self, points: Array, evaluation: Evaluation) -> Solution:
        violations = [self.violation(row) for row in evaluation.constraints]
        values = evaluation.values.tolist()
        best = min(range(len(values)), key=lambda row: rank(values[row], violations[row]))
        return Solution(points[best].copy(), values[best], violation=violations[best])

    def violation(self, constraints: Array) -> float:
        """Return the sum of the nonlinear constraints' violations, unless it is negligible."""
        total = float(self.nonlinear.violations(constraints).sum()) if self.nonlinear else 0.0
        return total if total > TOLERANCE else 0.0


Strategy = Callable[[Task, Progress], Search[Solution]]  # the one shape of every search
