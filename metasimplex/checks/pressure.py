"""Checks the bounds that a point is on: by their slopes, or where those vanish, by curvature."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from metasimplex.checks.certificate import Certificate
from metasimplex.checks.probes import Prober
from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Evaluation, Request, Sample, Search, values_at
from metasimplex.core.relay import relay
from metasimplex.problem.bounds import Box
from metasimplex.simplex.tolerance import ROUNDING


def slack_bounds(centre: Sample, inward: Array, prober: Prober) -> Search[NDArray[np.bool_] | None]:
    """Return the bounds that no clear slope presses the centre against, or None if it could leave.

    `inward` has one probe per bound that it is on. A rise that is mostly curvature may hide a
    slope of either sign, so that probe is shortened.
    """
    rounding, rises = ROUNDING * abs(centre.value), np.zeros(len(inward))
    inward, unclear = inward.copy(), np.ones(len(inward), dtype=bool)
    is_slack = np.zeros(len(inward), dtype=bool)
    for attempt in range(4):
        probes = prober.box.clip(centre.point + np.vstack([inward[unclear], 2 * inward[unclear]]))
        once, twice = ((yield from values_at(probes)) - centre.value).reshape(2, -1)
        if not (once >= -rounding).all() and not attempt:
            return None
        rises[unclear] = once
        is_slack[unclear] = (once <= rounding) | (attempt == 0) & (twice > 3.9 * once)
        unclear[unclear] = ~(twice <= 2.2 * once + 4 * rounding) & ~is_slack[unclear]
        inward[unclear] /= 1e3
    is_slack |= unclear
    if np.count_nonzero(~is_slack) < 2:
        return is_slack
    # If leaving them together costs less than one by one, there is a crease between them.
    inward, rises = inward[~is_slack], rises[~is_slack]
    (together,) = yield from values_at(
        prober.box.clip(centre.point + inward.sum(axis=0, keepdims=True))
    )
    least = rises.sum() - 0.1 * rises.min() - len(rises) * rounding
    return is_slack if together - centre.value >= least else None


def curvature_holds(
    centre: Sample, inner: Array, inward: Array, prober: Prober, is_beaten: Callable[[], bool]
) -> Search[bool]:
    """Return whether the centre would be a smooth minimum even without these bounds."""
    box, way = prober.box, inward.sum(axis=0)
    lifted = Box(np.where(way > 0, -np.inf, box.lower), np.where(way < 0, np.inf, box.upper))
    directions = np.vstack([inner, inward])
    certificate = Certificate(centre, directions, prober._replace(box=lifted), is_beaten)
    rises = yield from _extended(centre.point + np.vstack([directions, -directions]), box)

    def evaluate(request: Request) -> Search[Evaluation]:
        return Evaluation.of((yield from _extended(request.points, box)))

    return (yield from relay(certificate.holds(rises - centre.value), evaluate))


def _extended(points: Array, box: Box) -> Search[Array]:
    """Return the values, taking those past a bound from a parabola through three points within."""
    ways = box.clip(points) - points
    is_out = ways.any(axis=1)
    further = [points[is_out] + share * ways[is_out] for share in (2, 3)]
    values = yield from values_at(box.clip(np.vstack([points, *further])))
    near, (middle, far) = values[: len(points)], values[len(points) :].reshape(2, -1)
    near[is_out] = 3 * (near[is_out] - middle) + far
    return np.where(np.isnan(near), np.inf, near)
