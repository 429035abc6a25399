"""Whether a valley may run between the axes of the profiles, or bend away from them.

Samples lie near those axes. In many variables they say little of the cross terms, which the fit
then takes for 0, so that the top of a valley looks like the bottom of a bowl.
"""

import math

import numpy as np

from metasimplex.core.arrays import Mask
from metasimplex.core.protocol import Search
from metasimplex.methods.noisy.models import Models
from metasimplex.methods.noisy.profiles import LENGTHS, Profiles
from metasimplex.methods.noisy.projection import within_kept
from metasimplex.methods.noisy.region import Region
from metasimplex.problem.task import Task

# Guards.
LEAST_DIM = 5  # in fewer variables, the usual samples determine the cross terms
DIFFERENCE = 0.3  # in radii, so that the variance of a difference is not lost to rounding
MOST_RELIEF = 0.5  # of a profile's rise, that moving across it may take back
MOST_COUPLING = 0.45  # of a unit diagonal; a single cross term of 1 makes it singular
CLEAR = 3.0  # deviations of the noise, for a rise or for a miss


def calls_for_cross_terms(dim: int) -> int:
    return 4 * math.ceil(math.log2(dim)) * (dim >= LEAST_DIM)


def bends_away(models: Models, profiles: Profiles) -> bool:
    """Return whether a Newton step across a profile, from its end, may undo much of its rise."""
    dim, is_free = len(profiles.place), _free_axes(profiles)
    if dim < LEAST_DIM or is_free.sum() < 2:
        return False
    lengths, across = np.tile(LENGTHS, 2), profiles.axes.T[is_free]
    curvatures = profiles.changes[is_free][:, lengths == 1].sum(axis=1)
    ends = profiles.place + profiles.moves[is_free][:, lengths == LENGTHS[-1]]
    pairs = ends[:, :, np.newaxis, np.newaxis] + DIFFERENCE * np.stack([across, -across], axis=1)
    means, covariances = models.objective.posterior(pairs)
    squares = ((means @ [1, -1]) ** 2 + covariances @ [1, -1] @ [1, -1]) / (2 * DIFFERENCE) ** 2
    relief = (squares / (2 * curvatures) * (1 - np.eye(len(across)))[:, np.newaxis]).sum(axis=2)
    return bool((relief > MOST_RELIEF * profiles.changes[is_free][:, lengths == LENGTHS[-1]]).any())


def has_known_cross_terms(
    task: Task, models: Models, region: Region, profiles: Profiles
) -> Search[bool]:
    """Test the fit's cross terms by contrasts f(a + b) - f(a - b) - f(b - a) + f(-a - b).

    Here a and b move two halves of the axes. Halving by each binary digit of an axis's number
    parts every pair, as in group testing. No separable term adds to a contrast.
    """
    is_free, noise = _free_axes(profiles), models.objective.noise
    if (count := int(is_free.sum())) < 2:
        return True
    rises = profiles.changes[is_free].reshape(count, 2, -1).mean(axis=1)
    rise = min(CLEAR * noise, float(np.median(rises[:, -1])))
    lengths = np.array([np.interp(rise, np.maximum.accumulate(row), LENGTHS) for row in rises])
    moves = profiles.axes.T[is_free] * (lengths * task.rng.choice([-1, 1], count))[:, np.newaxis]
    halves = (np.arange(count) >> np.arange(math.ceil(math.log2(count)))[:, np.newaxis]) & 1
    both, apart = np.tile(moves.sum(axis=0), (len(halves), 1)), (2 * halves - 1) @ moves
    moves = region.inside(profiles.place, np.vstack([both, -both, apart, -apart]))
    points = task.nearest(within_kept(task, region.points(profiles.place + moves), region.basis))
    predicted = models.objective.mean(region.places(points))
    values = (yield from models.sample(points))[0, :, 0]
    misses = np.abs([1, 1, -1, -1] @ (values - predicted).reshape(4, -1))
    # A cross term of 1 adds 8 rises to a contrast, and the noise 2 deviations.
    allowed = max(8 * MOST_COUPLING * rise, 2 * CLEAR * noise)
    return not (misses[np.isfinite(misses)] > allowed).any()


def _free_axes(profiles: Profiles) -> Mask:
    """Return the axes that rise to their ends, with no constraint in the way."""
    is_far = np.tile(LENGTHS, 2) >= 1
    return np.asarray(
        (profiles.is_rival & ~profiles.is_cut & (profiles.changes > 0))[:, is_far].all(axis=1)
    )
