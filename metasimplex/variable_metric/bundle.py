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
from metasimplex.problem.half_spaces import HalfSpaces, half_spaces_within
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

    def descend(self, progress: Progress, until_progress: bool = False) -> Search[bool]:
        """Return whether the centre has been shown to be stationary.

        The metric may collapse short of a minimum. So a negligible gain counts only if it stays
        so in a far wider metric, or if several widenings have all led nowhere.
        """
        termination, settings = self._termination, self._settings
        mark, idle, widenings, stretches, was_widened = self.centre, 0, 0, 0, False
        is_going = yield from self._open()
        while is_going and idle < settings.patience * (len(self.basis) + 1):
            if not (found := self._proximal_step()):
                break
            step, aggregate, gain = found
            if not termination.is_negligible(gain, self.basis @ step, self.centre):
                is_going = yield from self._iterate(step, aggregate, gain)
                progress.count("model")
                idle, was_widened = idle + 1, False
            elif was_widened:
                return True
            elif stretches < settings.widenings and self._stretch_unspanned_directions():
                is_going, idle, stretches = (yield from self._open()), 0, stretches + 1
            elif widenings == settings.widenings:
                return True
            else:
                self.basis, widenings, was_widened = settings.wider * self.basis, widenings + 1, True
            if termination.is_progress(mark, self.centre):
                if until_progress:
                    break
                mark, idle, widenings, stretches = self.centre, 0, 0, 0
        return False

    def _stretch_unspanned_directions(self) -> bool:
        """Prepare a restart if there are directions in which no plane has a clear slope.

        A valley that is far flatter than its walls looks level, within the planes' errors. The
        basis is then stretched along it, up to a few scales, and sized for a first step.
        """
        settings, scale = self._settings, self._termination.scale(self.centre.point)
        slopes = np.array([plane.gradient for plane in self._planes]) @ self.basis
        squares, axes = np.linalg.eigh(slopes.T @ slopes / len(slopes))
        if not squares[-1] > 0:
            return False
        gain = settings.wider**2 * self._termination.gain(self.centre.value)
        basis = self.basis @ axes * gain / math.sqrt(squares[-1])
        room = settings.farthest / np.abs(basis / scale[:, np.newaxis]).max(axis=0)
        stretches = np.minimum(np.sqrt(squares[-1] / squares.clip(squares[-1] / settings.most_stretch**2)), room)
        if stretches.max() < settings.least_stretch:
            return False
        self.basis = basis * stretches
        return True

    def _open(self) -> Search[bool]:
        """Measure a plane beside the centre, and scale the metric to a first step of one column."""
        self._planes.clear()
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

    def _iterate(self, step: Array, aggregate: Array, gain: float) -> Search[bool]:
        settings, dim = self._settings, len(step)
        # Over this length, the steepest plane changes by the predicted gain.
        length = gain / math.hypot(*self._planes[-1].gradient @ self.basis, *step)
        step = step + settings.perturbation * length * self._rng.standard_normal(dim)
        multiple, tried = yield from self._search(step, gain)
        if tried.value < self.centre.value:  # a serious step; a null step only adds its plane
            self.centre = tried
        if not multiple or not (plane := (yield from self._add_plane(tried, multiple * length, multiple * gain))):
            return False
        jump = plane.gradient @ self.basis - aggregate
        shrinkage = (1 - 1 / settings.dilation) / max(jump @ jump, gain)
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
        point = self._box.clip(self.centre.point + self.basis @ step)
        return Sample(point, (yield from values_at(point[np.newaxis])).item())

    def _add_plane(self, at: Sample, length: float, change: float) -> Search[Plane | None]:
        """Measure the plane at the end of a step of this length, over which f changes so much."""
        settings, resolution = self._settings, self._termination.resolution(self.centre.value)
        if not change < math.inf:
            return None
        if self._planes:  # f is no more precise than x is
            resolution += ROUNDING * float(np.abs(self._planes[-1].gradient) @ np.abs(at.point))
        share = min(max(settings.difference, settings.resolved * resolution / (change + 1e-300)), 1.0)
        if plane := (yield from tangent_plane(at, share * length * self.basis.T, self._box)):
            self._planes.append(plane)
        return plane

    def _proximal_step(self) -> tuple[Array, Array, float] | None:
        points, values, gradients = map(np.array, zip(*self._planes, strict=True))
        offsets, slopes = self.centre.point - points, gradients @ self.basis
        # Where f is not convex, a plane may pass above the centre, and is put as far below.
        errors = np.abs(self.centre.value - values - np.vecdot(gradients, offsets))
        reach = 2 * np.linalg.norm(slopes, axis=1).max()
        try:
            squares = np.square(np.linalg.solve(self.basis, offsets.T)).sum(axis=0)
            errors = np.maximum(errors, self._settings.locality * squares)
            faces = half_spaces_within(self._box, self.centre.point, self.basis, reach)
            return proximal_step(slopes, errors, faces)
        except (ValueError, RuntimeError):  # a singular metric, overflow, or no convergence
            return None


def proximal_step(slopes: Array, errors: Array, faces: HalfSpaces) -> tuple[Array, Array, float]:
    """Minimize max(slopes @ s - errors) + |s|^2 / 2 within the faces.

    Return the step, the aggregate slope and the planes' decrease. The problem is put in the
    least-distance form of Lawson and Hanson (1974, chapter 23), whose weights are its multipliers.
    """
    count, gain = len(errors), float((np.vecdot(slopes, slopes) + errors).min())
    step = aggregate = np.zeros(slopes.shape[1])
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
        forces, aggregate = weights[count:] * math.sqrt(unit), weights[:count] @ slopes
        step = -aggregate - forces @ faces.normals
        gain = float(step @ step + weights[:count] @ errors + forces @ faces.gaps)
        if gain > 1e-3 * unit:
            break
    return step, aggregate, gain
