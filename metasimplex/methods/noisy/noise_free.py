"""The end of a search that has met no noise, or only noise that pairing cancels."""

import math

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search
from metasimplex.core.relay import Lowest, watched
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.methods import auto
from metasimplex.methods.noisy.models import Models
from metasimplex.methods.noisy.region import Region
from metasimplex.problem.task import Task

# Guards: by the rule of three, these replications rule out events of 3% to 0.3% of the calls.
LEAST_REPLICATIONS, MOST_REPLICATIONS = 30, 300
EXACT_STEP = 1e-3  # guard: in first steps, so that the exact method starts near the answer


def look_for_rare_events(task: Task, models: Models, region: Region) -> Search[bool]:
    """Replicate the centre and two points a first step away. Return whether that was affordable."""
    left = task.noise.budget - models.calls
    replications = min(max(LEAST_REPLICATIONS, left // 20), MOST_REPLICATIONS, left // 6)
    if replications < LEAST_REPLICATIONS:
        return False
    direction = task.rng.standard_normal(task.dim)
    move = region.steps * direction / math.hypot(*direction)
    points = task.box.clip(region.centre + np.outer([0, 1, -1], move))
    models.note_replications((yield from models.sample(points, replications)))
    return True


def finish_exactly(task: Task, progress: Progress, region: Region) -> Search[Solution]:
    """Hand over to the method for exact values, whose checks then apply."""
    centre = region.centre
    exact = task.at(
        centre,
        EXACT_STEP * np.maximum(region.steps, np.abs(centre)),
        are_guessed=task.start.are_guessed,
    )
    lowest = Lowest(Sample(centre, math.inf))
    if not task.nonlinear:
        progress.follow(lambda: lowest.sample)
    end = yield from watched(auto.search(exact, progress), lowest.see)
    return end._replace(stop=Stop.COLLAPSED if end.stop is Stop.NOISY else end.stop, note="")
