"""Tests that a point which no probe improves on is a smooth minimum: no kink, no saddle."""

import numpy as np
from numpy.typing import NDArray

from metasimplex.constraints.bounds import Box
from metasimplex.methods.crease import extend
from metasimplex.methods.probes import Survey
from metasimplex.methods.task import Asking, Sample, best_of
from metasimplex.methods.tolerance import ROUNDING
from metasimplex.simplex.step import Array

Mask = NDArray[np.bool_]

# A second difference grows 100-fold over ten times the distance if f is smooth, and
# 10-fold across a kink.
FAR, SMOOTH_GROWTH = 10.0, 40.0
# Cross terms cost N (N - 1) / 2 evaluations, so past this they are measured only on suspicion.
ALWAYS_CROSSED = 8


class Neighbourhood:
    """The probes around a centre, one for each direction, turned away from any bound.

    `inner` marks the directions that have room on both sides.
    """

    def __init__(self, centre: Sample, survey: Survey, inner: Mask, box: Box) -> None:
        self._centre, self._inner, self._box = centre, inner, box
        dim = len(inner)
        rows = np.arange(dim) + dim * (
            ~inner & (box.upper - centre.point < centre.point - box.lower)
        )
        self._offsets, self._rises = survey.points[rows] - centre.point, survey.rises[rows]
        self._bends = survey.rises[:dim] + survey.rises[dim:]  # for the inner directions
        self._rounding = 4 * ROUNDING * abs(centre.value)
        self._seems_separable = False

    def is_smooth(self) -> Asking[bool]:
        return (yield from self._has_no_kink()) and (yield from self._leaves_bounds_additively())

    def leave_saddle(self, has_wandered: bool) -> Asking[None]:
        """Measure the cross terms, and follow any negative curvature down.

        A saddle repels a search, so one that has wandered does not end there. One that
        starts on it, as from all zeros, sees nothing but rises along the axes.
        """
        if len(self._inner) > ALWAYS_CROSSED and (has_wandered or self._seems_separable):
            return
        offsets, hessian = yield from self._second_differences()
        if len(offsets) < 2 or not np.isfinite(hessian).all():
            return
        curvatures, axes = np.linalg.eigh(hessian)
        if curvatures[0] < -len(offsets) * self._rounding:
            step = FAR * axes[:, 0] @ offsets
            points = self._box.clip(self._centre.point + np.array([step, -step]))
            best = best_of(points, (yield points))
            if best.value < self._centre.value:
                yield from extend(best, best.point - self._centre.point, self._box)

    def _rises_at(self, offsets: Array) -> Asking[Array]:
        return np.array((yield self._box.clip(self._centre.point + offsets))) - self._centre.value

    def _has_no_kink(self) -> Asking[bool]:
        if not self._inner.any():
            return True
        # Unequal weights keep the diagonal from lying along a crease.
        weights = np.sqrt(np.arange(1, self._inner.sum() + 1))
        weights /= np.linalg.norm(weights)
        diagonal = weights @ self._offsets[self._inner]
        rises = yield from self._rises_at(np.outer([1, -1, FAR, -FAR], diagonal))
        near, far = rises[:2].sum(), rises[2:].sum()
        mismatch = abs(near - weights**2 @ self._bends[self._inner])
        self._seems_separable = bool(self._inner.all() and mismatch <= 1e-3 * near + self._rounding)
        return bool(np.isfinite(far) and abs(far) >= SMOOTH_GROWTH * (abs(near) - self._rounding))

    def _leaves_bounds_additively(self) -> Asking[bool]:
        """If leaving the bounds together costs less than one by one, a mix may lead down."""
        rises = self._rises[~self._inner]
        if len(rises) < 2:
            return True
        (together,) = yield from self._rises_at(self._offsets[~self._inner].sum(0, keepdims=True))
        slack = 0.1 * np.abs(rises).min() + len(rises) * self._rounding
        return bool(together >= rises.sum() - slack)

    def _second_differences(self) -> Asking[tuple[Array, Array]]:
        """Return the directions that no slope holds on a bound, and the Hessian among them."""
        bends, outer = self._bends.copy(), ~self._inner
        bends[outer] = (yield from self._rises_at(2 * self._offsets[outer])) - 2 * self._rises[
            outer
        ]
        loose = self._inner | (np.abs(bends) + self._rounding >= np.abs(self._rises))
        offsets, rises, hessian = self._offsets[loose], self._rises[loose], np.diag(bends[loose])
        first, second = np.triu_indices(len(offsets), 1)
        together = yield from self._rises_at(offsets[first] + offsets[second])
        hessian[first, second] = hessian[second, first] = together - rises[first] - rises[second]
        return offsets, hessian
