"""The next centre: damped Newton steps on the surrogate's mean, within the trust region.

With nonlinear constraints they are composite steps, as in the exact method: back toward the
linearized constraints, and then down the Lagrangian's model.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request
from metasimplex.core.relay import drive
from metasimplex.methods import auto, discrete
from metasimplex.methods.noisy.covariance import squares
from metasimplex.methods.noisy.models import Models
from metasimplex.methods.noisy.projection import constraint_slopes, projected
from metasimplex.methods.noisy.region import Region
from metasimplex.methods.noisy.settings import SurrogateSettings
from metasimplex.methods.trust_region.subproblem import solve_subproblem
from metasimplex.problem.half_spaces import (
    HalfSpaces,
    joined,
    linearized,
    multipliers,
    restoration,
)
from metasimplex.problem.task import Start, Task

NEWTON_STEPS = 2  # guard on time: the next iteration goes on from here
BACKTRACKING = np.array([0, 1, 1 / 2, 1 / 4, 1 / 10])[:, np.newaxis]  # shares of a step
SOLVED = 1e-3  # guard: in noise deviations, to which the surrogate itself is minimized
DIFFERENCE = 0.3  # guard: in radii, so that the variance of a difference is not lost to rounding


class LocalModel(NamedTuple):
    """The derivatives at a place, and the constraints as seen from it."""

    place: Array
    gradient: Array
    hessian: Array  # of the Lagrangian
    constraint_hessian: Array  # the part of it that the constraints add
    curved: HalfSpaces
    near: HalfSpaces  # the linear ones within a few standoffs
    active_normals: Array  # of all that have a multiplier


class Step(NamedTuple):
    """A move to the lowest place that the surrogate is trusted for."""

    start: Array
    end: LocalModel
    slope_error: float  # the standard error of the slope, on average over the axes
    rises: Array  # of the mean, a radius back from each near constraint
    is_blocked: Mask  # that rise starts as a slope into the constraint, not as a bowl beside it


def local_model(
    task: Task, models: Models, region: Region, place: Array, settings: SurrogateSettings
) -> LocalModel:
    gradient, hessian = models.objective.derivatives(place)
    linear = region.half_spaces(place, 4 * settings.standoff)
    curved, hessians = tangents(task, models, region, place, settings)
    both, count = joined(linear, curved), len(linear.gaps)
    found = multipliers(gradient, both, 2 * settings.standoff)
    extra = np.tensordot(found[count:], hessians, 1)
    active = both.normals[found > 0]
    return LocalModel(place, gradient, hessian + extra, extra, curved, linear, active)


def take_step(task: Task, models: Models, region: Region, settings: SurrogateSettings) -> Step:
    slope_error = _slope_error(models, task.dim)
    radius = settings.step_radius * task.dim**0.25
    # A slope that noise alone could give moves the centre little, however flat the fit is.
    damping = settings.damping * slope_error
    place = start = origin = _best_start(models, damping, settings)
    # The fraction-to-the-boundary rule of interior-point methods, with a least distance.
    normals, gaps = region.half_spaces(start, 3 * radius)
    gaps = np.minimum(settings.boundary_share * gaps, gaps - settings.standoff).clip(0)
    for _ in range(NEWTON_STEPS):
        local = local_model(task, models, region, place, settings)
        limits = joined(HalfSpaces(normals, gaps).seen_from(place - start), local.curved)
        pulled = local.gradient + damping * (place - origin)
        normal_step, move = linearized_step(pulled, local.hessian, damping, limits, radius)
        place, origin, moves = place + normal_step, origin + normal_step, BACKTRACKING * move
        distances = squares(place + moves - origin)
        merits = models.objective.mean(place + moves) + damping * distances / 2
        merits += (moves @ local.constraint_hessian * moves).sum(axis=1) / 2
        merits[1:][~models.allows(place + moves[1:]) | (distances[1:] > 1.01 * radius**2)] = np.inf
        place = place + moves[np.argmin(merits)]
    place = place + projected(task, region.points(place), region.basis)
    end = local_model(task, models, region, place, settings)
    # A parabola through three means gives a steadier slope than the gradient at the edge does.
    at, half, whole = (models.objective.mean(end.place - t * end.near.normals) for t in (0, 0.5, 1))
    rises, slopes = np.abs(whole - at), 4 * (half - at) - (whole - at)
    return Step(start, end, slope_error, rises, 3 * slopes > rises)


def linearized_step(
    gradient: Array, hessian: Array, damping: float, limits: HalfSpaces, radius: float
) -> tuple[Array, Array]:
    """Return the normal step into the limits, and the damped tangential step that follows it.

    The exact method's composite step keeps its constraints' curvature. Here that is too uncertain
    to hold a step to, so it only enters the Hessian of the Lagrangian.
    """
    normal_step, (curvatures, axes) = restoration(limits, radius), np.linalg.eigh(hessian)
    room = HalfSpaces(limits.normals @ axes, limits.seen_from(normal_step).gaps.clip(0))
    slopes = (gradient + hessian @ normal_step) @ axes
    return normal_step, axes @ solve_subproblem(slopes, curvatures.clip(0) + damping, radius, room)


def best_on_the_grid(
    task: Task, models: Models, region: Region, place: Array, settings: SurrogateSettings
) -> Array:
    """Return the lowest place of the surrogate on the grid, as the exact method finds it."""

    def surrogate(request: Request) -> Evaluation:
        places = region.places(request.points)
        is_trusted = models.allows(places) & (squares(places - place) < (2 * settings.reach) ** 2)
        levels = [constraint_levels(task, models, region, each, settings) for each in places]
        if task.nonlinear:  # these allow no tolerance
            is_trusted &= (np.array(levels)[:, task.nonlinear.is_kept] <= 0).all(axis=1)
        means = np.where(is_trusted, models.objective.mean(places), np.inf)
        return Evaluation(means, np.array(levels), np.empty((len(places), 0)))

    start = Start(task.nearest(region.points(place[np.newaxis]))[0], region.extents)
    # A generator of its own leaves the search's path the same with a tolerance as without.
    exact = replace(task, start=start, rng=np.random.default_rng(0), batch=1, xatol=None)
    exact = replace(exact, fatol=SOLVED * models.objective.noise or None)
    end = drive(discrete.polish(auto.search, exact, Progress()), surrogate)
    return region.places(end.point if end.value < math.inf else start.point)


def cautious_place(models: Models, step: Step, margin: float) -> Array:
    """Return the place along a step with the least upper confidence bound, mean + margin errors.

    No later sample can correct the last step, and the fit may dip where it has no samples.
    """
    places = step.end.place + np.array([[0], [1 / 2], [1]]) * (step.start - step.end.place)
    means, covariance = models.objective.posterior(places)
    bounds = means + margin * np.sqrt(covariance.diagonal().clip(0))
    bounds[0] -= models.objective.noise  # a smaller risk is not worth giving up the step
    return np.asarray(places[np.argmin(bounds)])


def _slope_error(models: Models, dim: int) -> float:
    ends = DIFFERENCE * np.stack([np.eye(dim), -np.eye(dim)], axis=1)
    variances = models.objective.posterior(ends)[1] @ [1, -1] @ [1, -1]
    return math.sqrt(max(float(variances.mean()), 1e-300)) / (2 * DIFFERENCE)


def _best_start(models: Models, damping: float, settings: SurrogateSettings) -> Array:
    """Return the centre, unless it is barred or a sample is clearly lower."""
    centre, is_open = np.zeros((1, models.places.shape[1])), ~models.is_barred
    is_allowed = models.allows(centre).item()
    if models.objective.has_free_levels and is_allowed:  # a remote block cannot be compared
        is_open &= squares(models.places) <= settings.reach**2
    # Under nonlinear constraints, a lower sample may just be an infeasible one.
    if not is_open.any() or (models.constraints and is_allowed):
        return np.asarray(centre[0])
    places, fitted = models.places[is_open], models.samples.fitted[is_open, 0]
    errors = models.objective.deviations[is_open[models.samples.has_value]]
    merits = fitted + settings.clear_slope * errors + damping * squares(places) / 2
    best = int(np.argmin(squares(places) if models.constraints else merits))
    is_best = is_allowed and models.objective.mean(centre).item() <= merits[best]
    return np.asarray(centre[0] if is_best else places[best])


def onto_the_bounds(task: Task, region: Region, step: Step) -> Array:
    """Return the place on the linear constraints that hold the centre back."""
    blocking = step.end.near.select(step.is_blocked)
    place = step.end.place + np.linalg.lstsq(*blocking)[0]
    return np.asarray(place + projected(task, region.points(place), region.basis))


def tangents(
    task: Task, models: Models, region: Region, place: Array, settings: SurrogateSettings
) -> tuple[HalfSpaces, Array]:
    """Return the constraints linearized at a place, and the Hessian that goes with each normal."""
    dim, nonlinear = len(place), task.nonlinear
    if not nonlinear:
        return HalfSpaces(np.empty((0, dim)), np.empty(0)), np.empty((0, dim, dim))
    derivatives = [each.derivatives(place) for each in models.constraints]
    gradients, hessians = map(np.array, zip(*derivatives, strict=True))
    levels = constraint_levels(task, models, region, place, settings)
    if (is_exact := ~nonlinear.is_output).any():
        gradients[is_exact] = constraint_slopes(task, region.points(place), region.basis, levels)[
            is_exact
        ]
    half_spaces, rows, factors = linearized(levels, gradients, nonlinear.is_equality)
    return half_spaces, hessians[rows] * factors[:, np.newaxis, np.newaxis]


def constraint_levels(
    task: Task, models: Models, region: Region, place: Array, settings: SurrogateSettings
) -> Array:
    """Return the functions' values, and upper confidence limits on the outputs."""
    if not (nonlinear := task.nonlinear):
        return np.empty(0)
    assert task.constraints_at
    levels = task.constraints_at(region.points(place))
    # Under common random numbers, all the points of a block count as one.
    sharing = max(1.0, models.calls / models.streams) if task.noise.paired else 1.0
    for index in np.flatnonzero(nonlinear.is_output):
        surrogate, risk = models.constraints[index], nonlinear.risks[index]
        mean, variance = surrogate.posterior(place[np.newaxis])
        error = math.sqrt(sharing * max(0.0, variance.item()))
        levels[index] = mean.item() + settings.margin * error * (not nonlinear.is_equality[index])
        levels[index] += 0.0 if np.isnan(risk) else surrogate.pure_error.quantile(1 - risk)
    return levels
