"""Brea's simplex: it lives in a face of the polytope, and its steps are cut at the boundary."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Search
from metasimplex.methods.noisy.sampled_simplex import Rules, SampledSimplex, Trial
from metasimplex.methods.noisy.sampler import Sampler
from metasimplex.methods.noisy.samples import Cell
from metasimplex.methods.simplex import step
from metasimplex.problem.polytope import Polytope
from metasimplex.tables.factors import Factors

ACTIVE_TOLERANCE = 1e-12  # a guard for rounding, relative to the terms of the row
DYNAMIC_CONTRACTIONS = (0.4, 0.6)  # published: Brea (2004), section 6.2.2


class Variant(NamedTuple):
    """The options of LCNM that the thesis compares."""

    saving: bool = True  # a cut expansion that lands on the reflection is not evaluated again
    reduction: bool = True  # without it, LCNM-R
    intersection: bool = True  # without it, LCNM-G
    dynamic: str = "none"  # or "expansion" or "both"
    direction: str = "none"  # or "hyperplane" or "edges"
    origin: str = "centroid"  # of a directional step; or "best"


class FaceSimplex(SampledSimplex):
    """A simplex of up to N + 1 vertices, within the faces that are active at all of them.

    The step is affine invariant, so it runs on the weights of the first simplex's edges.
    That lets a simplex of any number of vertices move in the space of all the variables.
    """

    def __init__(
        self,
        region: Polytope,
        factors: Factors,
        variant: Variant,
        sampler: Sampler,
        progress: Progress,
    ) -> None:
        rules = Rules(keeps_reflection=True, eager_expansion=True)
        super().__init__(
            factors, rules, lambda weights: region.clip(self._at(weights)), sampler, progress
        )
        self._region, self._variant = region, variant
        self.active: Any = np.zeros(len(region.faces[1]), dtype=bool)

    def start_at(self, points: Array, known: list[Cell]) -> Search[None]:
        self._origin, self._edges = points[0].copy(), points[1:] - points[0]
        self.active = self.touching(points).all(axis=0)
        return self.start(np.eye(len(points))[:, 1:].copy(), known)

    def touching(self, points: Array) -> NDArray[np.bool_]:
        """Return, for each point, which faces it is on."""
        normals, limits = self._region.faces
        sizes = np.abs(points) + np.abs(self._origin) + np.abs(self._edges).max(axis=0)
        return np.asarray(
            limits - points @ normals.T <= ACTIVE_TOLERANCE * sizes @ np.abs(normals).T
        )

    def collapse_early(self, is_on: NDArray[np.bool_]) -> Search[None]:
        """Algorithm 5.1: the centroid of the vertices on a face replaces the one that is off it."""
        centroid = self.simplex.vertices[self.simplex.order[is_on]].mean(axis=0)
        self.replace(int(np.argmin(is_on)), (yield from self._try_at(centroid)))

    def _at(self, weights: Array) -> Array:
        return np.asarray(self._origin + weights @ self._edges)

    def _try(self, move: int, tried: dict[int, Trial]) -> Search[Trial]:
        vertices, order, factors = self.simplex.vertices, self.simplex.order, self._factors
        centroid, worst = vertices[order[:-1]].mean(axis=0), vertices[order[-1]]
        if move == step.REFLECT:
            self._from, self._direction = self._search_direction(centroid, worst)
            return (yield from self._try_at(self._cut(factors.reflection)))
        reflected = tried[step.REFLECT]
        if move == step.EXPAND:
            reaches = factors.reflection * np.array([1.0, factors.expansion])
            if self._variant.dynamic != "none" and self._has_room_past(reflected.vertex):
                reaches[1] = yield from self._line_minimum(centroid, reflected, reaches)
            vertex = self._cut(reaches[1])
        else:
            end = reflected.vertex if move == step.CONTRACT_OUTSIDE else worst
            share = factors.contraction
            if self._variant.dynamic == "both" and (span := _step_length(end, centroid, worst)):
                ends = np.sort(span * np.array(DYNAMIC_CONTRACTIONS))
                share = (yield from self._line_minimum(centroid, reflected, ends)) / span
            vertex = centroid + share * (end - centroid)
        if self._variant.saving and np.array_equal(vertex, reflected.vertex):
            return reflected
        return (yield from self._try_at(vertex))

    def _has_room_past(self, vertex: Array) -> bool:
        return not np.array_equal(vertex, self._cut(2 * self._factors.reflection))

    def _cut(self, reach: float) -> Array:
        """Algorithm 3.1: go this far along the direction, or up to the first face in the way."""
        room = self._region.reach(self._at(self._from), self._direction @ self._edges, self.active)
        return np.asarray(self._from + min(reach, float(room)) * self._direction)

    def _search_direction(self, centroid: Array, worst: Array) -> tuple[Array, Array]:
        """Return where a reflection starts and its unit step, by section 3.5 or equation 6.13."""
        vertices, values = (
            each[self.simplex.order] for each in (self.simplex.vertices, self.simplex.values)
        )
        if self._variant.direction == "none" or not np.isfinite(values).all():
            return centroid, centroid - worst
        sides, changes = vertices[1:] - vertices[0], values[1:] - values[0]
        edges = sides @ self._edges
        if self._variant.direction == "hyperplane":  # equation 6.8, as a sum of the edges
            weights = np.linalg.lstsq(edges @ edges.T, changes, rcond=None)[0]
        else:  # equation 6.9
            weights = changes / (np.linalg.norm(edges, axis=1) + 1e-300)
        length = np.linalg.norm(weights @ edges)
        if not 0 < length < np.inf:
            return centroid, centroid - worst
        direction = -weights @ sides * np.linalg.norm((centroid - worst) @ self._edges) / length
        return (vertices[0] if self._variant.origin == "best" else centroid), direction

    def _line_minimum(self, centroid: Array, reflected: Trial, ends: Array) -> Search[float]:
        """Proposition 6.2: the best reach between the ends, by a parabola along the line."""
        reach = _step_length(
            reflected.vertex, centroid, self.simplex.vertices[self.simplex.order[-1]]
        )
        if reach <= 0:
            return float(ends.mean())
        middle = (yield from self._try_at(centroid)).cell.mean
        behind, ahead = self.cell(-1).mean - middle, reflected.cell.mean - middle
        curvature = (ahead / reach + behind) / (1 + reach)
        slope = curvature - behind
        if not np.isfinite(slope):
            return float(ends.mean())
        if curvature > 0:
            return float(np.clip(-slope / (2 * curvature), *ends))
        return float(ends[np.argmin(slope * ends + curvature * ends**2)])


def _step_length(vertex: Array, centroid: Array, worst: Array) -> float:
    """Return the reach of a vertex on the line from the worst through the centroid."""
    direction = centroid - worst
    return float((vertex - centroid) @ direction / (direction @ direction + 1e-300))
