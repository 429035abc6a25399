"""The first samples: the first simplex and its mirror image, and a repeat that shows the noise."""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Search, values_at
from metasimplex.core.relay import relay
from metasimplex.core.settings import from_row
from metasimplex.core.solution import Solution
from metasimplex.methods.noisy.models import Models
from metasimplex.methods.noisy.region import Region
from metasimplex.methods.noisy.sample_set import as_table
from metasimplex.methods.noisy.settings import SurrogateSettings
from metasimplex.methods.settings import PriorSettings
from metasimplex.methods.simplex.initial_design import DEFAULT_FIRST_STEP, open_search
from metasimplex.methods.simplex.interior_design import anchored
from metasimplex.problem.task import Known, Task
from metasimplex.problem.warm_start import WarmStart

MOST_STREAMS = 4  # guard: tried before a start counts as failed, since a stream may fail everywhere


def first_region(
    task: Task, progress: Progress, models: Models, settings: SurrogateSettings
) -> Search[Region | None]:
    """Sample around the start, with steps that the objective feels above its noise."""
    stream = 0
    if task.start.known:
        _add_known(task, task.start.known, models)

    def evaluate(request: Request) -> Search[Evaluation]:
        points = task.nearest(request.points)
        evaluation = yield Request(points, [stream] * len(points))
        models.add(points, table := as_table(evaluation, len(points)), stream)
        is_first, models.calls = not models.calls, models.calls + len(points)
        yield from repeat(task, models, points, table, 2 if is_first else 1)
        return evaluation

    def least_significant() -> float:
        variance = models.objective.pure_error.upper_limit(settings.noise_level)
        return settings.outlier * math.sqrt(2 * variance) + 1e-300 if variance < math.inf else 0.0

    if task.start.prior:
        if isinstance(
            found := (yield from relay(_from_the_prior(task, models, settings), evaluate)), Region
        ):
            return found
        task = found
        progress.hold(Solution(task.start.point, math.inf))
    inner = anchored(task)
    for _ in range(MOST_STREAMS):
        design = yield from relay(open_search(inner, progress, least_significant), evaluate)
        if np.isfinite(design.values).any():
            break
        stream, models.streams = models.streams, models.streams + 1
        if not task.noise.paired:
            return None
    else:
        return None
    start = design.vertices[0]
    # With few calls for so many variables, the curvatures have to wait.
    if 4 * len(start) < max(task.noise.budget, 4 * settings.points_per_variable):
        yield from evaluate(Request(task.box.clip(2 * start - design.vertices[1:])))
    steps = np.maximum(np.abs(design.steps), np.abs(task.start.steps) * (task.box is not inner.box))
    return Region(task, start.copy(), steps, settings)


def _from_the_prior(
    task: Task, models: Models, settings: SurrogateSettings
) -> Search[Region | Task]:
    """Return the region of the prior's axes, if f rises along each as it predicts.

    Otherwise return the task of a cold search, from its centre unless x0 is clearly better.
    """
    prior, trust = task.start.prior, from_row(PriorSettings, task.model_controls or {})
    assert prior
    there, here = yield from values_at(np.array([prior.centre, task.start.point]))
    noise = max(prior.noise, math.sqrt(models.objective.pure_error.variance))
    dim, error = len(prior.centre), settings.clear_slope * noise
    if not there < (math.inf if task.nonlinear else here + error):
        return task
    rise = max(prior.metric(trust.lone_spread, trust.widest)[1], trust.least_rise_in_noise * noise)
    region = Region(task, prior.centre, prior.steps, settings)
    region.basis = prior.conjugate_axes(rise, np.ones(dim))
    can_test = 4 * dim < task.noise.budget - models.calls
    if can_test and (yield from _rises_as_predicted(region, prior, error, trust.most_misfit)):
        return region
    # Steps that suited a far x0 would hide all that is near the centre.
    near = np.maximum(region.extents, DEFAULT_FIRST_STEP * np.abs(prior.centre))
    steps = np.clip(prior.steps, -near, near) if task.start.are_guessed else prior.steps
    return task.at(prior.centre, steps, are_guessed=task.start.are_guessed)


def _rises_as_predicted(
    region: Region, prior: WarmStart, error: float, most_misfit: float
) -> Search[bool]:
    """Sample both ways along each axis. `error` is that of a measured rise."""
    dim = len(prior.centre)
    axes = np.vstack([np.eye(dim), -np.eye(dim)])
    moves = (points := region.points(axes)) - prior.centre
    found = yield from values_at(np.vstack([prior.centre, points]))
    found = (found[1:] - found[0]).reshape(2, dim).mean(axis=0)
    expected = np.vecdot(moves @ prior.hessians[0], moves).reshape(2, dim).mean(axis=0) / 2
    is_flatter = found < np.minimum(expected / most_misfit, expected - error)
    # Beside a bound the points lie on one side, and the slope adds to their rise.
    is_even = np.isclose(moves[:dim], -moves[dim:], atol=0).all(axis=1)
    is_steeper = ~(found < np.where(is_even, most_misfit * np.abs(expected) + error, np.inf))
    return not (is_flatter | is_steeper).any()


def repeat(task: Task, models: Models, points: Array, table: Array, times: int) -> Search[None]:
    """Replicate the fewest of these points that show the noise: one, or two under pairing."""
    count = min(1 + task.noise.paired, len(points))
    again = yield from models.sample(points[:count], times)
    models.note_replications(np.vstack([table[:, :count], again]))


def _add_known(task: Task, known: Known, models: Models) -> None:
    """Add the evaluations that are paid for, or the latest if the sample set cannot hold them."""
    points, table = known.points, as_table(known.evaluation, len(known.points))
    if task.noise.paired:  # the block of a stream is set apart from those of this search
        latest = slice(-models.capacity, None)
        models.add(points[latest], table[:, latest], -1 - np.array(known.streams[latest]))
        return
    _, firsts, groups = np.unique(points, axis=0, return_index=True, return_inverse=True)
    groups = groups.ravel()  # NumPy 2.0.0 gives a column
    for group in np.argsort(firsts)[-models.capacity :]:
        models.add(points[firsts[group], np.newaxis], table[0, groups == group, np.newaxis], -1)
