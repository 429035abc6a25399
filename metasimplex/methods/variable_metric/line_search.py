"""A line search by successive parabolas.

A trial costs one evaluation and a gradient costs N, so it pays to search closely.
"""

import math
from bisect import insort

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.methods.trust_region.state import State
from metasimplex.methods.variable_metric.settings import QuasiNewtonSettings

# Guard: further workers try these shares of a trial's multiple. Neighbours differ by about the
# accuracy that is wanted, so one round often ends the search.
SHARES = (1.0, 0.5, 2.0, 0.7, 1.4, 0.25, 4.0, 0.35, 2.8, 0.1)

Trials = list[tuple[float, float]]  # multiples of the step with their values, in order


def parabolic_search(
    start: Sample,
    step: Array,
    slope: float,
    state: State,
    least: float,
    settings: QuasiNewtonSettings,
) -> Search[tuple[float, Sample]]:
    """Return the best multiple of the step and its point, on the path projected into the box.

    `slope` is the derivative along the step. No trial is made that could gain less than `least`.
    """
    trials, multiple, best = [(0.0, start.value)], 1.0, (0.0, start)
    shares = np.array(SHARES[: state.batch])
    for _ in range(settings.most_trials):
        multiples = [each for each in (multiple * shares).tolist() if each not in dict(trials)]
        points = state.box.clip(start.point + np.outer(multiples, step))
        if not multiples or np.array_equal(points[0], best[1].point):
            break
        values = (yield from values_at(points)).tolist()
        for tried, point, value in zip(multiples, points, values, strict=True):
            insort(trials, (tried, value))
            if value < best[1].value:
                best = tried, Sample(point, value)
        multiple = _next_multiple(trials, slope, settings.most_extension)
        if abs(multiple - best[0]) < settings.line_accuracy * best[0] or -slope * multiple < least:
            break
    return best


def _next_multiple(trials: Trials, slope: float, most_extension: float) -> float:
    lowest = min(range(len(trials)), key=lambda index: trials[index][1])
    if lowest == 0 or len(trials) == 2:  # the parabola through two values and the slope
        (_, start), (multiple, value) = trials[:2]
        curvature = (value - start - slope * multiple) / multiple**2
        vertex = -slope / (2 * curvature) if curvature > 0 else math.inf
        return min(max(vertex, multiple / 10), most_extension * multiple)
    middle = min(lowest, len(trials) - 2)
    (a, at_a), (b, at_b), (c, at_c) = trials[middle - 1 : middle + 2]
    curvature = ((at_c - at_b) / (c - b) - (at_b - at_a) / (b - a)) / (c - a)
    if not 0 < curvature < math.inf:
        return most_extension * c if lowest > middle else (b + c) / 2
    vertex = (a + b) / 2 - (at_b - at_a) / (b - a) / (2 * curvature)
    # A parabola through a far higher first value puts its vertex too soon.
    return min(max(vertex, 2 * c), most_extension * c) if lowest > middle else vertex
