"""The optimality gap: how much lower than at the answer the mean may be nearby.

The posterior alone is too sure of itself at a kink or in a valley that bends out of sight. So the
upper limit is a sum of three parts:

- the posterior's own upper quantile, from draws of the profiles;
- what the search still gained over the second half of its calls, since an error that falls as
  1 / calls has as much left as it lost in that time;
- an upper quantile of noise * sqrt(N / calls), below which N coordinates cannot be resolved
  without trusting the objective to be smooth.
"""

import math

import numpy as np
from scipy.special import ndtri

from metasimplex.core.arrays import Array
from metasimplex.core.solution import Gap
from metasimplex.methods.noisy.models import Models
from metasimplex.methods.noisy.profiles import LENGTHS, Profiles
from metasimplex.methods.noisy.region import Region
from metasimplex.methods.noisy.valleys import bends_away

DRAWS = 1000  # guard on time: their upper quantile is then good to about 3%


def draw_gains(changes: Array, covariances: Array) -> Array:
    """Return what each move of the profiles gains in posterior draws: by axis, move and draw."""
    variances, vectors = np.linalg.eigh(covariances)
    # A generator of its own leaves the search's path the same with a tolerance as without.
    normals = np.random.default_rng(0).standard_normal((*variances.shape, DRAWS))
    errors = (vectors * np.sqrt(variances.clip(0))[:, np.newaxis]) @ normals
    return np.asarray(errors - changes[..., np.newaxis])


def assess(
    models: Models, region: Region, profiles: Profiles, earlier: Array, significance: float
) -> Gap:
    """Assess the place of the profiles, given the answers from the second half of the calls."""
    gains = draw_gains(np.where(profiles.is_rival, profiles.changes, np.inf), profiles.covariances)
    best, level = gains.max(axis=1).clip(0), 1 - significance
    gaps = best.sum(axis=0)
    drifts = (models.objective.mean(region.places(earlier)) - profiles.value).clip(0)
    resolution = models.objective.highest_noise(significance) * math.sqrt(
        len(profiles.place) / models.calls
    )
    limit = np.quantile(gaps, level) + drifts.max() + ndtri(level) * resolution
    # If the end of a profile may be lower than the answer, there is no telling what lies past it.
    is_end = (np.tile(LENGTHS, 2) == LENGTHS[-1]) & ~profiles.is_cut
    is_open = (gains[is_end] > 0).any(axis=0).mean() > significance

    moves = profiles.moves[np.arange(len(best))[:, np.newaxis], gains.argmax(axis=1)]
    offsets = (moves * (best > 0)[..., np.newaxis]).sum(axis=0) @ region.basis.T
    travel = np.abs(earlier - region.points(profiles.place)).max(axis=0)
    distances = np.quantile(np.abs(offsets), level, axis=0) + travel
    is_open = is_open or bends_away(models, profiles)
    estimate = float(gaps.mean() + drifts.mean()) / 2
    return Gap(estimate, math.inf if is_open else float(limit), distances)
