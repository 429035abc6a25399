"""The posterior along the principal axes through a place, as changes from its value there.

The axes are conjugate, so what can be gained along each of them adds up. The next samples, the
next region and the optimality gap are all read from these profiles.
"""

import numpy as np

from metasimplex.core.arrays import Array, Indices
from metasimplex.methods.noisy.models import Models
from metasimplex.methods.noisy.region import Region
from metasimplex.methods.noisy.step import LocalModel
from metasimplex.problem.grid import Grid

LENGTHS = 2.0 ** np.arange(-6, 2)  # in radii; a grid fine enough to find 8 / 9 of any gain


class Profiles:
    """Its arrays go by axis, and then by move: out along `LENGTHS`, and out the other way."""

    def __init__(
        self, models: Models, region: Region, local: LocalModel, grid: Grid | None = None
    ) -> None:
        """With a `grid`, which the place must be on, each move ends on it too."""
        self.place, self.axes = local.place, _principal_axes(local)
        straight = self.axes.T[:, np.newaxis] * np.append(LENGTHS, -LENGTHS)[:, np.newaxis]
        self.moves = region.inside(self.place, straight)
        self.is_cut = (self.moves != straight).any(axis=2)  # by a bound
        if grid:
            self.moves = (
                region.places(grid.snap(region.points(self.place + self.moves))) - self.place
            )
        places = self.place + np.concatenate([0 * straight[:, :1], self.moves], axis=1)
        means, joint = models.objective.posterior(places)
        self.value, self.means = float(means[0, 0]), means[:, 1:]
        curving = (self.moves @ local.constraint_hessian * self.moves).sum(axis=2) / 2
        self.changes = self.means - self.value + curving
        joint = joint[:, 1:] - joint[:, :1]
        self.covariances = joint[:, :, 1:] - joint[:, :, :1]
        self.deviations = np.sqrt(self.covariances.diagonal(axis1=1, axis2=2).clip(0))
        normals, gaps = local.curved
        is_feasible = (self.moves @ normals.T <= gaps.clip(0) + 1e-6).all(axis=2)
        if grid:  # rounding may cross a linear constraint
            normals, gaps = region.half_spaces(self.place, np.inf)
            is_feasible &= (self.moves @ normals.T <= gaps + 1e-6).all(axis=2)
        self.is_allowed = models.allows(places[:, 1:])
        self.is_rival = self.is_allowed & is_feasible  # it could be the answer

    def rivals(self, optimism: float) -> tuple[Indices, Indices]:
        """Return the index of the move with the lowest confidence bound, each way on each axis."""
        bounds = np.where(self.is_rival, self.changes - optimism * self.deviations, np.inf)
        lowest = bounds.reshape(len(bounds), 2, -1).argmin(axis=2)
        return np.arange(len(bounds))[:, np.newaxis], lowest + np.array([0, len(LENGTHS)])

    def weights(self, optimism: float) -> Array:
        """Return how fast the expected regret grows with the variance at each rival.

        It is about 1 / deviation where the sign of the change is in doubt, and less elsewhere.
        """
        rivals = self.rivals(optimism)
        sizes = np.hypot(self.deviations[rivals], self.changes[rivals])
        return np.asarray(1 / (sizes + 1e-9 * self.deviations.max() + 1e-300))


def _principal_axes(local: LocalModel) -> Array:
    """Return the normals of the active constraints, then the Hessian's eigenvectors along them."""
    axes, count = np.linalg.qr(local.active_normals.T, mode="complete").Q, len(local.active_normals)
    free = axes[:, count:]
    return np.hstack([axes[:, :count], free @ np.linalg.eigh(free.T @ local.hessian @ free)[1]])
