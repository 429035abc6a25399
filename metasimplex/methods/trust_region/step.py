"""The trial step of the trust-region method, for each kind of problem."""

import math
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.methods.trust_region.composite import composite_step
from metasimplex.methods.trust_region.merit import Merit
from metasimplex.methods.trust_region.models import Models
from metasimplex.methods.trust_region.residuals import least_squares_step
from metasimplex.methods.trust_region.sample_set import SampleSet
from metasimplex.methods.trust_region.settings import TrustRegionSettings
from metasimplex.methods.trust_region.subproblem import solve_subproblem
from metasimplex.problem.half_spaces import TOUCHING, HalfSpaces, constraint_multipliers

ACTIVE = 0.01  # guard: in radii; the composite step ends only about on its active constraints
MOST_RISE = 10.0  # guard: of the penalty, for the multipliers of one step


class Step(NamedTuple):
    """A step in the models' coordinates, with what they expect of it."""

    offset: Array
    length: float
    decrease: float  # of the merit
    is_restoring: bool = False  # the centre is infeasible, and the step lowers the violation


def trial_step(
    models: Models, merit: Merit, faces: HalfSpaces, radius: float, settings: TrustRegionSettings
) -> Step:
    if not merit.nonlinear:
        return _plain_step(models, faces, radius)
    functions, is_equality = models.functions, merit.nonlinear.is_equality
    offset = composite_step(functions, is_equality, faces, radius, settings.normal_share)
    offset = offset if np.isfinite(offset).all() else np.zeros(len(offset))
    return Step(
        offset, math.hypot(*offset), float(merit(functions.values) - merit(functions.at(offset)))
    )


def _plain_step(models: Models, faces: HalfSpaces, radius: float) -> Step:
    if len(models.values) > 1:
        offset, decrease = least_squares_step(models.residuals, radius, faces)
    else:
        gradient = models.gradients[0]
        offset = solve_subproblem(gradient, models.curvatures, radius, faces)
        decrease = -float(offset.dot(gradient) + 0.5 * offset.dot(models.curvatures * offset))
    length = math.sqrt(offset.dot(offset))
    return (
        Step(offset, length, decrease)
        if length < math.inf
        else Step(np.zeros(len(offset)), 0.0, 0.0)
    )


def with_new_penalty(
    step: Step, models: Models, samples: SampleSet, faces: HalfSpaces, radius: float, margin: float
) -> Step:
    """Bring the multipliers and the penalty up to date, and return the step as they value it."""
    merit, functions, offset = samples.merit, models.functions, step.offset
    assert merit.nonlinear
    is_equality = merit.nonlinear.is_equality
    before, after = functions.values, functions.at(offset)
    models.weights[1:] = constraint_multipliers(
        functions.gradients, after[1:], is_equality, faces.seen_from(offset), ACTIVE * radius
    )
    violation, left = merit.violation(np.array([before, after])).tolist()
    is_restoring = left < (1 - TOUCHING) * violation and not merit.is_feasible(before)
    # The penalty must exceed the multipliers, and be high enough for the step to lower the merit.
    # Points that all lie on a constraint give it no slope, and so a huge multiplier.
    least = min(float(np.linalg.norm(models.weights[1:] * merit.scales)), MOST_RISE * merit.penalty)
    least = max(least, (after[0] - before[0]) / (violation - left) if is_restoring else 0.0)
    if 0 < least < math.inf:
        # A wild model gives low multipliers. Were the penalty to follow them until a far more
        # infeasible point ranks first, the models there would be wilder still.
        floor = min(merit.penalty, margin * samples.least_penalty())
        samples.set_penalty(max(margin * least, merit.penalty / margin, floor))
    return Step(offset, math.hypot(*offset), float(merit(before) - merit(after)), is_restoring)
