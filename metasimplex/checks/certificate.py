"""Shows that a point is a smooth minimum, by measuring the Hessian there.

Probes that all rise show little. They may be a million times too long for their
variable, straddle a narrow valley, or lie along the axes of a saddle. So they are
rescaled and turned until the objective is quadratic over them and well conditioned
among them. Only then does a short Newton step mean that the minimum is near.
"""

from collections.abc import Callable

import numpy as np

from metasimplex.checks.line import (
    FAR,
    LEAST_GROWTH,
    MOST_GROWTH,
    bend_along_a_diagonal,
    diagonal_weights,
    extend,
    search_line,
)
from metasimplex.checks.probes import Prober
from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.simplex.tolerance import ROUNDING

MOST_ROUNDS = 8
SHORTENING = 0.03
ROUNDINGS_PER_BEND = 1e5  # a smaller second difference is not accurate enough
MOST_DISPARITY = 1e6  # between second differences; beyond it, third-order terms spoil the rest
LONGEST_IN_SCALES, SHORTEST_IN_MAGNITUDES, SHORTEST_IN_SCALES = 1e-2, 1e-10, 1e-22
LEAST_EIGENVALUE = 1e-3  # of the Hessian with a unit diagonal
# Cross terms cost N (N - 1) / 2 evaluations, so past this they are skipped if they seem absent.
ALWAYS_CROSSED = 8


def elbow_room(point: Array, prober: Prober) -> Array:
    """Return how long a probe may be, for every test here to stay within the bounds."""
    room = np.minimum(point - prober.box.lower, prober.box.upper - point)
    return np.asarray(room / (FAR * np.sqrt(len(point))))


class Certificate:
    """`directions` are rows that keep clear of the bounds; the search leaves them calibrated.

    `is_beaten` says whether any evaluation so far has made real progress on the centre.
    """

    def __init__(
        self, centre: Sample, directions: Array, prober: Prober, is_beaten: Callable[[], bool]
    ) -> None:
        self.directions, self.is_recalibrated = directions, False
        self._centre, self._box, self._is_beaten = centre, prober.box, is_beaten
        self._rounding = ROUNDING * abs(centre.value)
        self._least_bend = ROUNDINGS_PER_BEND * self._rounding
        tolerance = prober.tolerance
        self._negligible_gain = 2 * tolerance.slack * tolerance.spread_at(centre.value)
        scale = prober.scale(centre.point)
        room = np.minimum(LONGEST_IN_SCALES * scale, elbow_room(centre.point, prober))
        self._longest = np.where(room > 0, room, np.inf)  # no direction moves those on a bound
        self._shortest = SHORTEST_IN_MAGNITUDES * np.abs(centre.point) + SHORTEST_IN_SCALES * scale

    def holds(self, rises: Array) -> Search[bool]:
        """Take the rises along, then against, the directions, and return the verdict."""
        for _ in range(MOST_ROUNDS):
            if self._is_beaten() or not np.isfinite(rises).all():
                return False
            verdict = yield from self._judge(*rises.reshape(2, -1))
            if verdict is not None:
                return verdict and not self._is_beaten()
            self.is_recalibrated = True
            if self._is_beaten():
                return False
            rises = yield from self._rises_at(np.vstack([self.directions, -self.directions]))
        return False

    def _judge(self, along: Array, against: Array) -> Search[bool | None]:
        """Return the verdict, or None after changing the directions for another round."""
        bends = along + against
        if not len(bends):
            return True
        if self._rescale(self._calibration(np.abs(bends))):
            return None
        if np.abs(bends).min() <= 100 * self._rounding:
            return False  # level as far as a probe may reach, so there is no Hessian to trust
        bend, growth = yield from bend_along_a_diagonal(self._centre, self.directions, self._box)
        if not growth >= LEAST_GROWTH:
            return False
        if growth > MOST_GROWTH and np.abs(bends).min() > 1e3 * self._least_bend:
            return self._shorten()
        hessian = np.diag(bends)
        mismatch = abs(bend - diagonal_weights(len(bends)) ** 2 @ bends)
        if len(bends) <= ALWAYS_CROSSED or not mismatch <= 1e-4 * bends.min():
            hessian += yield from self._cross_terms(along)
        if not np.isfinite(hessian).all():
            return False
        return (yield from self._follow_hessian((along - against) / 2, hessian))

    def _shorten(self) -> bool | None:
        """Ask for another round with shorter probes, or give up if there can be none."""
        return None if self._rescale(np.full(len(self.directions), SHORTENING)) else False

    def _calibration(self, bends: Array) -> Array:
        """Return the factors that would make every second difference accurate and comparable."""
        faint = bends <= self._least_bend
        lowest = bends[~faint].min(initial=np.inf)
        lengthen = np.minimum(np.sqrt(100 * self._least_bend / bends), 1e3)
        shorten = np.where(bends > MOST_DISPARITY * lowest, np.sqrt(100 * lowest / bends), 1.0)
        return np.where(faint, np.nan_to_num(lengthen, nan=1e3), shorten)

    def _rescale(self, factors: Array) -> bool:
        """Scale the directions as far as their limits allow. Return whether that was worthwhile."""
        factors = self._within_limits(self.directions, factors)
        if np.abs(np.log10(factors)).max(initial=0) < 0.5:
            return False
        self._set_directions(self.directions * factors[:, np.newaxis])
        return True

    def _within_limits(self, directions: Array, factors: Array) -> Array:
        least = 1 / (np.abs(directions) / self._shortest).max(axis=1)
        most = 1 / (np.abs(directions) / self._longest).max(axis=1)
        return np.asarray(np.minimum(np.maximum(factors, least), most))

    def _set_directions(self, directions: Array) -> None:
        # Rounded so that adding them to the centre is exact.
        self.directions = (self._centre.point + directions) - self._centre.point

    def _rises_at(self, offsets: Array) -> Search[Array]:
        values = yield from values_at(self._box.clip(self._centre.point + offsets))
        return np.asarray(np.subtract(values, self._centre.value))

    def _cross_terms(self, rises: Array) -> Search[Array]:
        directions = self.directions
        first, second = np.triu_indices(len(directions), 1)
        together = yield from self._rises_at(directions[first] + directions[second])
        terms = np.zeros((len(directions), len(directions)))
        terms[first, second] = terms[second, first] = together - rises[first] - rises[second]
        return terms

    def _follow_hessian(self, slopes: Array, hessian: Array) -> Search[bool | None]:
        """Try the Newton step and any negative curvature, then turn to the eigenvectors."""
        sizes = np.sqrt(np.abs(hessian.diagonal()))
        curvatures, axes = np.linalg.eigh(hessian / np.outer(sizes, sizes))
        bends = np.maximum(np.abs(curvatures), 1e-12)
        # Along each of these rows, the second difference is that of the least probe.
        turned = (axes.T / sizes) @ self.directions * (sizes.min() / np.sqrt(bends))[:, None]
        slopes = (slopes / sizes) @ axes / np.sqrt(bends)
        if slopes @ slopes > 2 * self._rounding:
            yield from search_line(self._centre, -slopes @ turned / sizes.min(), self._box)
        for sign in (FAR, -FAR) if curvatures[0] < -LEAST_EIGENVALUE else ():
            yield from extend(self._centre, sign * turned[0], self._box)
        if curvatures[0] > LEAST_EIGENVALUE:
            # A gain that was predicted but not found means that f is not quadratic here.
            is_explained = slopes @ slopes / 2 <= self._negligible_gain or self._is_beaten()
            return True if is_explained else self._shorten()
        turned *= self._within_limits(turned, np.ones(len(turned)))[:, np.newaxis]
        self._set_directions(turned)
        return None
