"""One local search of `auto`: its initial design, and what its stages share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Sample, Search
from metasimplex.core.relay import watched
from metasimplex.core.rounds import speculating
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.methods.checks.hidden_constraints import hidden_bounds
from metasimplex.methods.checks.plateau import Poll, Poller
from metasimplex.methods.settings import Settings
from metasimplex.methods.simplex.initial_design import InitialDesign, first_vertices
from metasimplex.methods.simplex.interior_design import anchored, open_inside
from metasimplex.methods.trust_region.merit import Merit, as_rows
from metasimplex.methods.trust_region.sample_set import SampleSet, fitted_points
from metasimplex.methods.trust_region.state import State
from metasimplex.problem.bounds import Box
from metasimplex.problem.task import Task

RESOLVED_TO = "The values resolve no change below {:.1g}, and the search stopped at that."


@dataclass
class LocalSearch:
    """A search from one start, on one set of scales."""

    task: Task
    settings: Settings
    state: State
    poller: Poller
    design: InitialDesign
    start: Sample  # with its merit
    knows_constraints: bool  # some point of the design gave the constraints' values
    basis: Array  # of the metric that the last stage has learned
    is_resumed: bool = False  # the design is the evaluations of an earlier run
    is_regular: bool = False  # it has ended with a positive definite Hessian
    has_diverged: bool = False  # a variable has run off to where it has no effect
    may_bound_walls: bool = False
    walls: Box | None = None  # hidden constraints that it has ended at, as bounds

    def has_descended(self) -> bool:
        return self.state.termination.is_progress(self.start, self.state.samples.best)

    def poll(self) -> Search[Poll]:
        return self.state.on_merit(self.poller.poll(self.state.samples.best))

    def restarted(self, box: Box, point: Array | None = None) -> Task:
        """Return the task of a search within these bounds, by default from the best point."""
        point = box.clip(self.state.samples.best.point if point is None else point)
        steps = self.settings.auto.small_restart * self.state.termination.scale(point)
        return replace(self.task, box=box).at(point, steps)

    def locates_walls(self) -> Search[bool]:
        """Return whether the walls at the best point are bounds, and keep them if so."""
        state = self.state
        if self.may_bound_walls:
            locating = hidden_bounds(state.samples.best, state.box, state.termination)
            self.walls = yield from state.on_merit(locating)
        return self.walls is not None

    def ended(self, ending: Stop | Poll) -> Solution:
        """Return the end of the search at its best point."""
        samples, termination = self.state.samples, self.state.termination
        point = samples.best.point if len(samples) else self.task.start.point
        value, constraints = samples.best_row.item(0), samples.best_row[1:] - samples.merit.margins
        end = Solution(point, value, ending) if isinstance(ending, Stop) else ending.solution()
        end = end._replace(point=point, value=value, resolution=termination.noise)
        if end.stop is not Stop.CONVERGED:
            return end._replace(violation=self.task.violation(constraints))
        if termination.is_at_resolution(value):
            return end._replace(note=RESOLVED_TO.format(termination.resolution(value)))
        return end


def open_local_search(task: Task, progress: Progress, settings: Settings) -> Search[LocalSearch]:
    """Evaluate an initial design, unless the task brings enough evaluations with it."""
    dim, paid = task.dim, task.start.known and task.start.known[:2]
    told = [paid] if paid else []
    is_resumed = bool(told) and int(np.isfinite(told[0][1].values).sum()) > dim
    if is_resumed:
        design = InitialDesign(told[0][0], told[0][1].values, task.start.steps)
    else:

        def keep(points: Array, evaluation: Evaluation) -> None:
            told.append((points.copy(), evaluation))  # the design may move its vertices

        guesses = () if task.model_controls is None else _quadratic_points(task)
        opening = speculating(open_inside(task, progress), guesses, task.batch, paid)
        design = yield from watched(opening, keep)
    local = local_search_after(task, design, told, progress, settings)
    local.is_resumed = is_resumed
    return local


def local_search_after(
    task: Task,
    design: InitialDesign,
    told: list[tuple[Array, Evaluation]],
    progress: Progress,
    settings: Settings,
) -> LocalSearch:
    """Return the search that goes on from a design, and from all that was told on the way."""
    dim = task.dim
    rows = np.vstack([as_rows(evaluation) for _, evaluation in told])
    kept = settings.trust_region.kept_per_fitted * fitted_points(dim, settings.trust_region)
    kept += 2 * (task.batch - 1)  # the last two rounds
    residuals = max(evaluation.residuals.shape[1] for _, evaluation in told)
    merit, has_model = Merit(task.nonlinear, rows[: dim + 1]), task.model_controls is not None
    samples = SampleSet(dim, merit, kept, residuals) if has_model else SampleSet(dim, merit, 2)
    poller = Poller.after(design, task)
    state = State(task.box, samples, poller.termination, progress, task.rng, task.batch)
    for points, evaluation in told:
        state.record(points, evaluation)
    start = Sample(design.vertices[0].copy(), float(samples.merit(rows[0])))
    knows_constraints = bool(task.nonlinear and np.isfinite(rows[:, 1:]).all(axis=1).any())
    basis = np.diag(design.steps) if has_model else np.empty(0)
    return LocalSearch(task, settings, state, poller, design, start, knows_constraints, basis)


def _quadratic_points(task: Task) -> Iterator[Array]:
    """Yield the points that determine a quadratic together with the first simplex."""
    if task.start.has_shape("random"):  # its vertices are not known in advance
        return
    start, *others = first_vertices(anchored(task))
    box, edges = task.box, np.array(others) - start
    for edge in edges:
        yield start - edge if box.contains(start - edge) else box.clip(start + edge / 2)
    for first, second in combinations(edges, 2):
        yield box.clip(start + (first + second) / 2)
