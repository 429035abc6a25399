"""A proximal bundle method with space dilation, for a minimum on kinks.

Each iteration minimizes the highest of the recent tangent planes plus |s|^2 / 2 (Kiwiel, 1985),
and adds the plane at the point that it tried. The metric then shrinks along the jump in the
gradient, as in the r-algorithm of Shor (1985), so that steps learn to follow curved kinks.
"""

import math
from collections import deque

import numpy as np
from scipy.optimize import nnls

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.problem.bounds import Box
from metasimplex.problem.half_spaces import HalfSpaces, half_spaces_within, restoration
from metasimplex.problem.termination import ROUNDING, Termination
from metasimplex.variable_metric.differences import Plane, tangent_plane
from metasimplex.variable_metric.settings import BundleSettings

OPENING = 0.1  # guard: of the first step; the centre may lie exactly on kinks
WEIGHT = 10.0  # guard: the least-distance form changes the proximal term by 1 / WEIGHT^2


class Bundle:
    """The method's centre and metric. The points are centre + basis @ s."""

    def __init__(
        self,
        centre: Sample,
        basis: Array,
        box: Box,
        termination: Termination,
        rng: np.random.Generator,
        settings: BundleSettings,
    ) -> None:
        self.centre, self.basis = centre, basis
        self._box, self._termination, self._rng, self._settings = box, termination, rng, settings
        self._planes: deque[Plane] = deque(maxlen=int(settings.planes * len(basis)) + 2)
        # What has been tried since the last progress:
        self._widenings, self._was_widened, self._was_displaced = 0, False, False
        self._soft_axes = basis[:, :0]  # of the last widening

    def descend(self, progress: Progress, until_progress: bool = False) -> Search[bool]:
        """Return whether the centre has been shown to be stationary."""
        termination, mark, idle = self._termination, self.centre, 0
        while idle < self._settings.patience * (len(self.basis) + 1):
            if not (self._planes or (yield from self._open())) or not (
                found := self._proximal_step()
            ):
                break
            (step, gain), idle = found, idle + 1
            if termination.is_negligible(gain, self.basis @ step, self.centre):
                if self._was_displaced:
                    return True
                if (yield from self._confirms_the_stop()):
                    if not (yield from self._displace()):
                        return True
                    idle = 0
                continue
            if not (yield from self._iterate(step, gain)):
                break
            progress.count("model")
            self._was_widened = False
            if termination.is_progress(mark, self.centre):
                if until_progress:
                    break
                mark, idle, self._widenings, self._was_displaced = self.centre, 0, 0, False
        return False

    def _confirms_the_stop(self) -> Search[bool]:
        """Return whether a negligible gain can be trusted, or else change what may have caused it.

        That may be a false plane, a valley that the planes cannot resolve, or a metric that has
        collapsed. The gain must stay negligible in a far wider metric, unless several widenings
        have all led nowhere.
        """
        settings = self._settings
        if (yield from self._drops_blends()):
            return False
        if self._was_widened:
            return True
        self._widenings += 1
        if self._widenings > settings.widenings:
            return True
        error = max(plane.error or 0.0 for plane in self._planes)
        self._was_widened = self._widen() * error < settings.most_error
        if not self._was_widened:  # the stretch has magnified the planes' errors
            self._planes.clear()
            self.basis *= settings.wider * math.sqrt(self._termination.gain(self.centre.value))
        return False

    def _displace(self) -> Search[bool]:
        """Restart from some way along the kinks, unless they meet in a point. Return whether it did.

        Planes say nothing of curvature. Along its kinks, f may have a saddle or a curved valley.
        """
        if not self._soft_axes.size:
            return False
        scale = self._termination.scale(self.centre.point)
        way = self._soft_axes @ self._rng.standard_normal(self._soft_axes.shape[1])
        way *= self._settings.displacement / np.abs(way / scale).max()
        moved = yield from self._try(
            np.linalg.lstsq(self.basis / scale[:, np.newaxis], way / scale, rcond=0)[0]
        )
        if moved.value == math.inf:
            return False
        self.centre, self._was_displaced = moved, True
        self.basis = self.basis * (
            self._settings.displacement / 10 / np.abs(self.basis / scale[:, np.newaxis]).max()
        )
        self._planes.clear()
        return True

    def _drops_blends(self) -> Search[bool]:
        """Drop the planes that miss f amid their own differences. Return whether there were any.

        Differences across a kink blend two gradients, entry by entry, into one outside their hull.
        """
        planes = list(self._planes)
        untested = [index for index, plane in enumerate(planes) if plane.error is None]
        values = yield from values_at(np.array([planes[index].centroid for index in untested]))
        for index, value in zip(untested, values.tolist(), strict=True):
            planes[index] = planes[index].tested(value)
        self._planes.clear()
        self._planes.extend(plane for plane in planes if plane.is_linear(self._resolution(plane)))
        return len(self._planes) < len(planes)

    def _resolution(self, plane: Plane) -> float:
        """f is no more precise than x is."""
        rounded = ROUNDING * float(np.abs(plane.gradient) @ np.abs(plane.point))
        return self._termination.resolution(self.centre.value) + rounded

    def _widen(self) -> float:
        """Stretch the metric until the planes slope clearly in every direction, or no step is local.

        In a valley that is far flatter than its walls, the gain is otherwise too small to notice.
        Return the ratio of the largest stretch to the least.
        """
        settings, scale = self._settings, self._termination.scale(self.centre.point)
        slopes = np.array([plane.gradient for plane in self._planes]) @ self.basis
        if not 0 < (size := math.sqrt(np.square(slopes).sum() / len(slopes))) < math.inf:
            return 1.0
        normals = half_spaces_within(self._box, self.centre.point, self.basis, size).normals
        squares, axes = np.linalg.eigh(
            slopes.T @ slopes / len(slopes) / size**2 + normals.T @ normals
        )
        basis, gain = (
            self.basis @ axes,
            settings.wider**2 * self._termination.gain(self.centre.value),
        )
        stretches = (
            math.sqrt(gain) / size / np.sqrt(squares.clip(squares[-1] / settings.most_stretch**2))
        )
        room = (
            settings.farthest / math.sqrt(gain) / np.abs(basis / scale[:, np.newaxis]).max(axis=0)
        )
        stretches = np.minimum(stretches, room)
        self.basis = basis * stretches
        self._soft_axes = self.basis[:, settings.farthest * stretches / room > settings.sharp]
        return float(stretches.max() / stretches[-1])

    def _open(self) -> Search[bool]:
        """Measure a plane beside the centre, and scale the metric to a first step of one column."""
        random = self._rng.standard_normal(len(self.basis)) / math.sqrt(len(self.basis))
        for sign in (1, -1):
            beside = yield from self._try(sign * OPENING * random)
            if beside.value < math.inf:
                break
        change = abs(beside.value - self.centre.value) / OPENING
        if not (plane := (yield from self._add_plane(beside, 1.0, change))):
            return False
        self.basis = self.basis / math.sqrt(math.hypot(*plane.gradient @ self.basis) or 1.0)
        return True

    def _iterate(self, step: Array, gain: float) -> Search[bool]:
        settings, dim = self._settings, len(step)
        # Over this length, the steepest plane changes by the predicted gain.
        length = gain / math.hypot(*self._planes[-1].gradient @ self.basis, *step)
        perturbed = step + settings.perturbation * length * self._rng.standard_normal(dim)
        multiple, tried = yield from self._search(perturbed, gain)
        if tried.value < self.centre.value:  # a serious step; a null step only adds its plane
            self.centre = tried
        if not multiple or not (
            plane := (yield from self._add_plane(tried, multiple * length, multiple * gain))
        ):
            return False
        jump = plane.gradient @ self.basis + step  # the step is minus the aggregate gradient
        shrinkage = (1 - 1 / settings.dilation) / max(float(jump @ jump), gain)
        self.basis = self.basis - shrinkage * np.outer(self.basis @ jump, jump)
        self.basis *= settings.expansion ** (1 / dim) * math.sqrt(multiple)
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
        point = self.centre.point + self.basis @ step
        if not self._box.contains(
            point
        ):  # the nearest feasible point in x may be far in the metric
            faces = half_spaces_within(self._box, self.centre.point, self.basis, math.hypot(*step))
            point = self._box.clip(point + self.basis @ restoration(faces.seen_from(step)))
        return Sample(point, (yield from values_at(point[np.newaxis])).item())

    def _add_plane(self, at: Sample, length: float, change: float) -> Search[Plane | None]:
        """Measure the plane at the end of a step of this length, over which f changes so much."""
        settings, resolution = self._settings, self._termination.resolution(self.centre.value)
        if not change < math.inf:
            return None
        if self._planes:
            resolution = self._resolution(self._planes[-1])
        share = min(
            max(settings.difference, settings.resolved * resolution / (change + 1e-300)), 1.0
        )
        if plane := (yield from tangent_plane(at, share * length * self.basis.T, self._box)):
            self._planes.append(plane)
        return plane

    def _linearization(self) -> tuple[Array, Array]:
        """Return each plane's slopes in the metric, and how far below the centre it passes."""
        points, values, gradients = map(
            np.array, zip(*(each[:3] for each in self._planes), strict=True)
        )
        offsets = self.centre.point - points
        # Where f is not convex, a plane may pass above the centre, and is put as far below. A
        # distant one may pass near it by chance, so its distance sets a floor (Kiwiel, 1985).
        errors = np.abs(self.centre.value - values - np.vecdot(gradients, offsets))
        squares = np.square(np.linalg.solve(self.basis, offsets.T)).sum(axis=0)
        return gradients @ self.basis, np.maximum(errors, self._settings.locality * squares)

    def _proximal_step(self) -> tuple[Array, float] | None:
        try:
            slopes, errors = self._linearization()
            reach = 2 * np.linalg.norm(slopes, axis=1).max()
            faces = half_spaces_within(self._box, self.centre.point, self.basis, reach)
            return proximal_step(slopes, errors, faces)
        except (ValueError, RuntimeError):  # a singular metric, overflow, or no convergence
            return None


def proximal_step(slopes: Array, errors: Array, faces: HalfSpaces) -> tuple[Array, float]:
    """Minimize max(slopes @ s - errors) + |s|^2 / 2 within the faces.

    Return the step and the planes' decrease. The problem is put in the
    least-distance form of Lawson and Hanson (1974, chapter 23), whose weights are its multipliers.
    """
    count, gain = len(errors), float((np.vecdot(slopes, slopes) + errors).min())
    step = np.zeros(slopes.shape[1])
    for _ in range(3):  # the form is accurate only in units near the answer's
        if not (unit := gain) > 0:
            break
        rows = np.vstack([slopes / math.sqrt(unit), faces.normals])
        heights = np.append(np.full(count, WEIGHT), np.zeros(len(faces.gaps)))
        limits = np.append(WEIGHT**2 - errors / unit, -faces.gaps / math.sqrt(unit))
        norms = np.hypot(np.linalg.norm(rows, axis=1), heights)
        columns = np.vstack([-rows.T, heights, limits / WEIGHT]) / norms
        weights = nnls(columns, np.eye(len(columns))[-1], maxiter=30 * (len(rows) + 10))[0] / norms
        weights /= weights[:count].sum()
        forces = weights[count:] * math.sqrt(unit)
        step = -weights[:count] @ slopes - forces @ faces.normals
        gain = float(step @ step + weights[:count] @ errors + forces @ faces.gaps)
        if gain > 1e-3 * unit:
            break
    return step, gain
