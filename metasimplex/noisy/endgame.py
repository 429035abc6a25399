"""The ends of a regression search: at a wall, or with no noise left."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from metasimplex.core.protocol import Sample, Search
from metasimplex.core.relay import Lowest, watched
from metasimplex.core.stop import Stop
from metasimplex.methods import auto
from metasimplex.noisy.meter import Meter
from metasimplex.noisy.plan import make_plan
from metasimplex.noisy.site import Course, Site
from metasimplex.noisy.value import Ending

LEAST_LISTENING, MOST_LISTENING = 30, 300  # replications
POLISHING_STEP = 1e-3  # in first steps


def duels_for(site: Site, course: Course | None) -> int:
    return 2 + math.isqrt(site.pool.count) // 4 if course and course.is_pressed else 0


def close_the_standoff(site: Site, course: Course) -> Search[None]:
    """Step right up to the walls, unless replications side by side show that to be worse."""
    if (duels := min(duels_for(site, course), site.left // 2)) < 2:
        return
    plan = make_plan(course.plan.surface, course.walls, 0.0)
    # A damped step may stop short of the walls that held the search back.
    held = np.flatnonzero(course.plan.forces[: course.hard])
    step = plan.step + np.linalg.lstsq(plan.walls.normals[held], plan.walls.gaps[held])[0]
    end = site.within_limits(site.region.box.clip(course.start + course.basis @ step))
    values = yield from site.sample(np.tile([site.answer.point, end], (duels, 1)), duels)
    losses = values[:, 1] - values[:, 0]
    losses = losses[np.isfinite(losses)]
    # The fit expects a gain, so the evidence against it must be more than slight.
    if 2 * len(losses) > duels and losses.mean() <= 2 * losses.std() / math.sqrt(len(losses)):
        site.settle(end, float(np.median(values[:, 1])))


def hears_spikes(site: Site) -> Search[bool | None]:
    """Look for rare events a first step around, or return None if the budget does not allow it.

    A collapse does not show that there are none. Other noise out there fades toward the minimum.
    """
    region, left, meter = site.region, site.left, Meter()
    blocks = min(max(LEAST_LISTENING, left // 20), MOST_LISTENING, left // 6)
    if blocks < LEAST_LISTENING:
        return None
    direction = site.task.rng.standard_normal(len(region.centre))
    way = site.task.steps * direction / math.hypot(*direction)
    points = region.snapped(region.box.clip(region.centre + np.outer([0, 1, -1], way)))
    pairs = list(pairwise((yield from site.sample(np.tile(points, (blocks, 1)), blocks))))
    for pair in pairs:
        meter.compare(*pair)
    is_spiky = meter.is_spiky or site.pool.meter.is_spiky
    for pair in pairs if is_spiky else ():
        site.pool.meter.compare(*pair)
    return is_spiky


def polish(site: Site) -> Search[Ending]:
    """There is no noise left, or pairing cancels it, so the checks for exact values apply."""
    task, progress, centre = site.task, site.progress, site.region.centre
    steps = task.box.fit_steps(centre, POLISHING_STEP * np.maximum(np.abs(task.steps), abs(centre)))
    exact = replace(task, start=centre, steps=steps, initial_simplex="axis")
    lowest = Lowest(Sample(centre, math.inf))
    if not task.nonlinear:
        progress.answer = lambda: lowest.sample
    finish = yield from watched(auto.search(exact, progress), lowest.see)
    progress.answer = lambda: finish.best
    return Ending(Stop.COLLAPSED if finish.stop is Stop.NOISY else finish.stop)
