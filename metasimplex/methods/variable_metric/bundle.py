"""A proximal bundle method with space dilation, for a minimum on kinks.

Each iteration minimizes the highest of the recent tangent planes plus |s|^2 / 2 (Kiwiel, 1985),
and adds the plane at the point that it tried. The metric then shrinks along the jump in the
gradient, so that steps learn to follow curved kinks.

A negligible gain is not yet a stop. It must stay negligible in a far wider metric, and a restart
from some way along the kinks must come back to the same value.
"""

import math
from collections.abc import Iterator

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.core.relay import Lowest, Stepper, watched
from metasimplex.core.rounds import speculating
from metasimplex.methods.variable_metric.cutting_planes import CuttingPlanes, proximal_step
from metasimplex.methods.variable_metric.differences import Plane, tangent_plane
from metasimplex.methods.variable_metric.dilation import dilated, resized, widened
from metasimplex.methods.variable_metric.settings import BundleSettings
from metasimplex.problem.half_spaces import HalfSpaces, half_spaces_within, restoration
from metasimplex.problem.task import Task
from metasimplex.problem.termination import Termination


class Bundle:
    """The method's centre and metric. The points are centre + basis @ s."""

    def __init__(
        self,
        centre: Sample,
        basis: Array,
        task: Task,
        termination: Termination,
        settings: BundleSettings,
    ) -> None:
        self.centre, self.basis = centre, basis
        self._box, self._rng, self._batch = task.box, task.rng, task.batch
        self._termination, self._settings = termination, settings
        self._planes = CuttingPlanes(maxlen=int(settings.planes * len(basis)) + 2)
        self._mark = centre  # where the last progress ended
        self._widenings, self._was_widened = 0, False  # since the last progress, and last step
        self._along_kinks = basis[:, :0]  # as the last widening found

    def descend(self, progress: Progress, until_progress: bool = False) -> Search[bool]:
        """Return whether the centre has been shown to be stationary."""
        start = self._mark
        while (yield from self._settles(progress, until_progress)):
            mark = self._mark
            if not (yield from self._displace(self._way_along_kinks(), mark is not start)):
                return True
            has_settled = yield from self._settles(progress, True, back_at=mark)
            if self._mark is mark:
                return has_settled and self._is_back_at(mark)
            if until_progress:
                break
        return False

    def is_stationary(self) -> Search[bool]:
        """Return whether the centre is stationary, for a caller that makes no further check.

        A restart that lands uphill in a nearly level valley comes back to almost the same value.
        So a second one goes on the way that f fell between the two stops, and must gain nothing.
        """
        mark = self._mark
        if not (yield from self.descend(Progress(), until_progress=True)):
            return False
        self.centre, higher = sorted((mark, self.centre), key=lambda sample: sample.value)
        downhill = self.centre.point - higher.point
        if self._along_kinks.size and (yield from self._displace(downhill, has_moved=False)):
            yield from self._settles(Progress(), True, back_at=mark)
        return self._mark is mark

    def _settles(
        self, progress: Progress, until_progress: bool, back_at: Sample | None = None
    ) -> Search[bool]:
        """Iterate until the gain is negligible. At the value of `back_at`, that needs no test."""
        termination, idle, self._widenings, self._was_widened = self._termination, 0, 0, False
        last_gain = math.inf
        while idle < self._settings.patience * (len(self.basis) + 1):
            if not (found := (yield from self._next_step(self._settings.most_growth * last_gain))):
                break
            (step, gain), idle, last_gain = found, idle + 1, math.inf
            if termination.is_negligible(gain, self.basis @ step, self.centre):
                if (back_at and self._is_back_at(back_at)) or (
                    yield from self._confirms_the_stop()
                ):
                    return True
                continue
            if not (yield from self._iterate(step, gain)):
                break
            progress.count("model")
            self._was_widened, last_gain = False, gain
            if termination.is_progress(self._mark, self.centre):
                self._mark, idle, self._widenings = self.centre, 0, 0
                if until_progress:
                    break
        return False

    def _is_back_at(self, mark: Sample) -> bool:
        allowed = self._settings.reproduced * self._termination.gain(mark.value)
        return self.centre.value <= mark.value + allowed

    def _confirms_the_stop(self) -> Search[bool]:
        """Return whether a negligible gain can be trusted, or else change what may have caused it.

        That may be a false plane, a valley that the planes cannot resolve, or a metric that has
        collapsed. The gain must stay negligible in a far wider metric, unless several widenings
        have all led nowhere.
        """
        settings, termination = self._settings, self._termination
        if (yield from self._planes.drop_blends(termination.resolution(self.centre.value))):
            return False
        self._widenings += 1
        if self._was_widened:
            return True
        if self._widenings > settings.widenings:
            if not self._along_kinks.size:  # planes too inexact to widen cannot show a vertex
                self._along_kinks = self.basis.copy()
            return True
        error = max(plane.error or 0.0 for plane in self._planes)
        self._was_widened = self._widen() * error < settings.most_error
        if not self._was_widened:  # the stretch has magnified the planes' errors
            self._planes.clear()
            self.basis *= settings.wider * math.sqrt(termination.gain(self.centre.value))
        return False

    def _widen(self) -> float:
        """Return the ratio of the largest stretch to the least."""
        slopes = self._planes.gradients @ self.basis
        if not 0 < (size := math.sqrt(np.square(slopes).sum() / len(slopes))) < math.inf:
            return 1.0
        normals = self._faces(size).normals
        moments = slopes.T @ slopes / len(slopes) / size**2 + normals.T @ normals
        gain = self._termination.gain(self.centre.value)
        scale = self._termination.scale(self.centre.point)
        self.basis, self._along_kinks, ratio = widened(
            self.basis, moments, size, gain, scale, self._settings
        )
        return ratio

    def _way_along_kinks(self) -> Array:
        """Return a random direction along the kinks, which is zero if they meet in a point."""
        return self._along_kinks @ self._rng.standard_normal(self._along_kinks.shape[1])

    def _displace(self, way: Array, has_moved: bool) -> Search[bool]:
        """Move the centre in this direction for a restart. Return whether it did.

        Planes say nothing of curvature. Along its kinks, f may have a saddle or a curved valley.
        """
        if not way.any():
            return False
        scale, distance = self._termination.scale(self.centre.point), self._settings.displacement
        way = way * (distance / np.abs(way / scale).max())
        step = np.linalg.lstsq(self.basis / scale[:, np.newaxis], way / scale, rcond=0)[0]
        if (moved := (yield from self._try(step.astype(float)))).value == math.inf:
            return False
        # A metric that was learned at one point is too thin to get back onto a curved kink.
        least_share = 0.0 if has_moved else distance
        self.basis = resized(self.basis, scale, self._settings.first_offset * distance, least_share)
        self.centre = moved
        self._planes.clear()
        return True

    def _next_step(self, most_gain: float) -> Search[tuple[Array, float] | None]:
        """Return the proximal step and its predicted gain, or None if the method breaks down.

        The gain leaps when the last plane from the far side of a minimum gives way to a new one.
        Only the metric then holds the step back, so it is narrowed.
        """
        if not (self._planes or (yield from self._open())):
            return None
        if (found := self._proximal_step()) and found[1] > most_gain:
            self.basis = self.basis * math.sqrt(most_gain / found[1])
            return self._proximal_step()
        return found

    def _proximal_step(self) -> tuple[Array, float] | None:
        planes = self._planes
        try:
            slopes = planes.gradients @ self.basis
            errors = planes.linearization_errors(self.centre, self.basis, self._settings.locality)
            faces = self._faces(2 * np.linalg.norm(slopes, axis=1).max())
            return proximal_step(slopes, errors, faces)
        except (ValueError, RuntimeError):  # a singular metric, overflow, or no convergence
            return None

    def _open(self) -> Search[bool]:
        """Measure a plane beside the centre, and scale the metric to a first step of one column."""
        first_offset, dim = self._settings.first_offset, len(self.basis)
        random = self._rng.standard_normal(dim) / math.sqrt(dim)
        for sign in (1, -1):
            beside = yield from self._try(sign * first_offset * random)
            if beside.value < math.inf:
                break
        change = abs(beside.value - self.centre.value) / first_offset
        if not (plane := (yield from self._add_plane(beside, 1.0, change))):
            return False
        self.basis = self.basis / math.sqrt(math.hypot(*plane.gradient @ self.basis) or 1.0)
        return True

    def _iterate(self, step: Array, gain: float) -> Search[bool]:
        settings, dim = self._settings, len(step)
        # Over this length, the steepest plane changes by the predicted gain.
        length = gain / math.hypot(*self._planes[-1].gradient @ self.basis, *step)
        perturbed = step + settings.perturbation * length * self._rng.standard_normal(dim)
        moving, guesses = (
            self._move(step, perturbed, length, gain),
            self._guesses(perturbed, length, gain),
        )
        if self._batch == 1:
            return (yield from moving)
        lowest = Lowest(self.centre)  # a guess may be lower than where the search ends
        has_moved = yield from watched(speculating(moving, guesses, self._batch), lowest.see)
        self.centre = lowest.sample
        return has_moved

    def _guesses(self, step: Array, length: float, gain: float) -> Iterator[Array]:
        """Yield what an iteration may ask for next: other multiples of its step, and planes."""
        yield from (self._point_at(multiple * step) for multiple in (0.5, 2.0))
        for multiple, further in ((1.0, (0.25, 4.0)), (0.5, (0.125, 8.0)), (2.0, ()), (0.25, ())):
            at = Sample(self._point_at(multiple * step), 0.0)
            directions = self._differences(multiple * length, multiple * gain)
            if request := Stepper(tangent_plane(at, directions, self._box)).request:
                yield from request.points
            yield from (self._point_at(each * step) for each in further)

    def _move(self, step: Array, perturbed: Array, length: float, gain: float) -> Search[bool]:
        settings, dim = self._settings, len(step)
        multiple, tried = yield from self._search(perturbed, gain)
        if tried.value < self.centre.value:  # a serious step; a null step only adds its plane
            self.centre = tried
        if not multiple:
            return False
        if not (plane := (yield from self._add_plane(tried, multiple * length, multiple * gain))):
            return False
        jump = plane.gradient @ self.basis + step  # the step is minus the aggregate gradient
        self.basis = dilated(self.basis, jump, gain, settings)
        self.basis *= settings.regrowth ** (1 / dim) * math.sqrt(multiple)
        return True

    def _search(self, step: Array, gain: float) -> Search[tuple[float, Sample]]:
        """Double a good step while f falls. Halve a bad one until f rises by less than `gain`."""
        multiple, tried = 1.0, (yield from self._try(step))
        if tried.value < self.centre.value - gain / 2:
            while (further := (yield from self._try(2 * multiple * step))).value < tried.value:
                multiple, tried = 2 * multiple, further
        for _ in range(self._settings.most_halvings):
            if tried.value < self.centre.value + gain:
                return multiple, tried
            multiple /= 2
            tried = yield from self._try(multiple * step)
        return 0.0, tried

    def _try(self, step: Array) -> Search[Sample]:
        point = self._point_at(step)
        return Sample(point, (yield from values_at(point[np.newaxis])).item())

    def _point_at(self, step: Array) -> Array:
        point = self.centre.point + self.basis @ step
        # The nearest feasible point in x may be far off in the metric.
        if not self._box.contains(point):
            back = restoration(self._faces(math.hypot(*step)).seen_from(step))
            point = self._box.clip(point + self.basis @ back)
        return np.asarray(point)

    def _add_plane(self, at: Sample, length: float, change: float) -> Search[Plane | None]:
        """Measure the plane at the end of a step of this length, over which f changes so much."""
        if not change < math.inf:
            return None
        plane = yield from tangent_plane(at, self._differences(length, change), self._box)
        if plane:
            self._planes.append(plane)
        return plane

    def _differences(self, length: float, change: float) -> Array:
        settings, resolution = self._settings, self._termination.resolution(self.centre.value)
        if self._planes:
            resolution += self._planes[-1].rounding
        share = max(settings.difference, settings.resolved * resolution / (change + 1e-300))
        return np.asarray(min(share, 1.0) * length * self.basis.T)

    def _faces(self, radius: float) -> HalfSpaces:
        return half_spaces_within(self._box, self.centre.point, self.basis, radius)
