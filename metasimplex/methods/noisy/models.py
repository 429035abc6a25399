"""The sample set, with a surrogate for the objective and one for each nonlinear constraint."""

import math

import numpy as np

from metasimplex.core.arrays import Array, Indices, Mask
from metasimplex.core.protocol import Request, Search
from metasimplex.methods.noisy.covariance import squares
from metasimplex.methods.noisy.region import Region
from metasimplex.methods.noisy.sample_set import SampleSet, as_table
from metasimplex.methods.noisy.settings import SurrogateSettings
from metasimplex.methods.noisy.surrogate import Surrogate
from metasimplex.problem.task import Task


class Models:
    """Asks for samples, keeps a bounded set of them, and fits every response to that set."""

    def __init__(self, task: Task, settings: SurrogateSettings) -> None:
        dim, count = task.dim, task.nonlinear.count if task.nonlinear else 0
        self._task, self._settings = task, settings
        self.objective = Surrogate(dim, settings, task.noise.paired)
        # A constraint's level matters, so pairing cannot be used to drop it.
        self.constraints = [Surrogate(dim, settings, paired=False) for _ in range(count)]
        self.surrogates = [self.objective, *self.constraints]
        self.samples = SampleSet.of(np.empty((0, dim)), np.empty((1, 0, 1 + count)), 0)
        wanted = settings.least_points + settings.points_per_variable * dim
        self.capacity = min(wanted, settings.most_points)
        self.calls, self.streams = 0, 1  # the first stream is that of the initial design

    def sample(self, points: Array, replications: int = 1) -> Search[Array]:
        """Evaluate points on new streams, and return the table of responses."""
        points = self._task.nearest(points)
        streams = np.arange(self.streams, self.streams + replications).repeat(len(points))
        self.streams += replications
        evaluation = yield Request(np.tile(points, (replications, 1)), streams)
        self.add(points, table := as_table(evaluation, len(points)), int(streams[0]))
        self.calls += len(streams)
        return table

    def add(self, points: Array, table: Array, block: int | Indices) -> None:
        self.samples += SampleSet.of(points, table, block)

    def note_replications(self, table: Array) -> None:
        for column, surrogate in enumerate(self.surrogates):
            surrogate.pure_error.add(table[..., column], self.calls)
            # The points of a paired block err together, so a second one would add no evidence.
            points = 1 if self._task.noise.paired else None
            surrogate.total_error.add(table[:, :points, column], self.calls)

    @property
    def has_seen_noise(self) -> bool:
        return any(surrogate.pure_error.variance > 0 for surrogate in self.surrogates)

    def fit(self, region: Region) -> None:
        samples, has_value = self.samples, self.samples.has_value
        self.places, usable = region.places(samples.points), samples[has_value]
        for column, surrogate in enumerate(self.surrogates):
            surrogate.fit(usable, column, self.places[has_value], region.variables, self.calls)
        samples.fitted[has_value], samples.inflation[has_value] = usable.fitted, usable.inflation
        self.is_barred = ~has_value
        self.is_barred[has_value] = self.objective.surprises > self._settings.outlier

    def allows(self, places: Array) -> Mask:
        """Return whether the sample nearest to each place had a value that the fit can explain.

        This is a nearest-neighbour model of hidden constraints, and of walls too steep to fit.
        """
        if not self.is_barred.any():
            return np.ones(places.shape[:-1], dtype=bool)
        nearest = np.argmin(squares(self.places) - 2 * places @ self.places.T, axis=-1)
        return np.asarray(~self.is_barred[nearest])

    def make_room(self, count: int, place: Array) -> None:
        """Drop the samples that say least about a place: the vague, the remote and the old."""
        if (room := self.capacity - count) < len(self.samples):
            vagueness = np.full(len(self.samples), np.median(self.objective.deviations**2))
            vagueness[self.samples.has_value] = self.objective.deviations**2
            vagueness *= self._settings.reach**2 + squares(self.places - place)
            vagueness *= np.linspace(math.sqrt(2), 1, len(vagueness))
            self.samples = self.samples[np.sort(np.argsort(vagueness, kind="stable")[:room])]
