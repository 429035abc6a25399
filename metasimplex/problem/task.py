"""The problem that one search is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Evaluation
from metasimplex.problem.bounds import Box
from metasimplex.problem.grid import Grid
from metasimplex.problem.nonlinear import NonlinearConstraints
from metasimplex.problem.sampling import Sampling
from metasimplex.problem.warm_start import WarmStart
from metasimplex.tables.factors import Factors


@dataclass(frozen=True)
class Task:
    """One search's problem and settings, already checked."""

    start: Array
    steps: Array  # signed, and each stays in the box when taken from the start
    box: Box
    factors: Factors
    rng: np.random.Generator
    steps_are_guessed: bool = True
    initial_simplex: Array | str = "axis"  # vertices, or the name of a shape
    end_factors: Factors | None = None
    centroid_weight: float = 0.0
    model_controls: dict[str, float] | None = None  # None turns the model step off
    xatol: float | None = None
    fatol: float | None = None
    # If it goes on from another search: that one's first value and steps, which set the scales.
    earlier: tuple[float, Array] | None = None
    batch: int = 1  # the points that are evaluated at once, and so take the time of one
    speculates: bool = False  # a simplex asks for all the candidates of a move at once
    factors_for: Callable[[int], Factors] | None = None  # for a face with fewer dimensions
    nonlinear: NonlinearConstraints | None = None  # the linear ones are in `box`
    # Their values at a point, without a simulation. Those of the outputs are minus infinity.
    constraints_at: Callable[[Array], Array] | None = None
    grid: Grid | None = None
    variant: dict[str, Any] = field(default_factory=dict)  # of LCNM
    residuals: bool = False  # the value is the sum of the squares of `Evaluation.residuals`
    # Evaluations of this objective that are paid for already, as by an earlier run. The points
    # are in this task's coordinates. A task made from this one must map them, or drop them.
    known: tuple[Array, Evaluation] | None = None
    warm: WarmStart | None = None  # from a prior; a task made from this one must drop it too
    # The rest is for noisy objectives.
    sampling: Sampling = field(default_factory=lambda: Sampling(replications=1))
    noise_controls: dict[str, float] = field(default_factory=dict)
    budget: int = 0  # the calls that the search may ask for, without the final replications
    known_streams: Sequence[int] = ()  # the replication of each known evaluation
    paired: bool = False  # a replication has the same random numbers at every point

    def moved(self, start: Array, steps: Array) -> "Task":
        """Return the task of a search from an axis simplex at another start."""
        steps = self.box.fit_steps(start, steps)
        return replace(
            self,
            start=start,
            steps=steps,
            initial_simplex="axis",
            steps_are_guessed=False,
            known=None,
            warm=None,
        )

    def has_shape(self, name: str) -> bool:
        return isinstance(self.initial_simplex, str) and self.initial_simplex == name
