"""Coordinates around a point in which the constraints at it are plain bounds.

Each such constraint lends its slack to one variable, and the rest stay as they are. Everything
that works within bounds, and above all the checks at convergence, then works on any face or corner.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.optimize import nnls

from metasimplex.checks.probes import Prober
from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Answer, Evaluation, Request, Search
from metasimplex.core.relay import relay
from metasimplex.problem.bounds import Box

NEAR, TOUCHING = 1e-2, 1e-4  # in scales: as far as a check may reach, and as far as it must
INDEPENDENT = 1e-7


class Faces(NamedTuple):
    """Constraints as seen from a point, in scales: normals @ move <= gaps, with unit normals."""

    normals: Array
    gaps: Array
    is_equality: NDArray[np.bool_]

    @classmethod
    def scaled(
        cls, rows: Array, gaps: Array, is_equality: NDArray[np.bool_], scale: Array
    ) -> "Faces":
        lengths = np.linalg.norm(rows * scale, axis=1) + 1e-300
        gaps = np.where(is_equality, 0.0, np.maximum(gaps, 0.0) / lengths)
        return cls(rows * scale / lengths[:, np.newaxis], gaps, is_equality)

    def forces(self, slopes: Array) -> tuple[Array, Array]:
        """Return the multipliers that best cancel these slopes, and the way down that is left."""
        held, equal = np.flatnonzero(self.gaps <= TOUCHING), np.flatnonzero(self.is_equality)
        forces, size = np.zeros(len(self.gaps)), np.abs(slopes).max()
        if len(held) and 0 < size < np.inf:
            columns = np.vstack([self.normals[held], -self.normals[equal]]).T
            weights = size * nnls(columns, -slopes / size, maxiter=30 * (len(held) + 10))[0]
            forces[held] = weights[: len(held)]
            forces[equal] -= weights[len(held) :]
        return forces, -slopes - forces @ self.normals

    def choose(self, forces: Array | None = None) -> tuple[list[int], bool]:
        """Return independent faces, the pressed and the nearest first, and whether they are all.

        They are not at the tip of a pyramid, where more faces meet than there are variables.
        """
        is_idle = np.zeros(len(self.gaps)) if forces is None else forces == 0
        order = np.lexsort((self.gaps, is_idle, ~self.is_equality))
        chosen: list[int] = []
        basis, is_complete = np.empty((0, self.normals.shape[1])), True
        for face in order[self.gaps[order] <= NEAR]:
            rest = self.normals[face] - (basis @ self.normals[face]) @ basis
            if (length := np.linalg.norm(rest)) > INDEPENDENT:
                chosen.append(int(face))
                basis = np.vstack([basis, rest / length])
            elif self.gaps[face] <= TOUCHING and chosen:
                is_complete &= nnls(self.normals[chosen].T, self.normals[face])[1] < INDEPENDENT
        return chosen, bool(is_complete)


class Chart:
    def __init__(self, centre: Array, faces: Faces, chosen: list[int], prober: Prober) -> None:
        scale, box, normals = prober.scale(centre), prober.box, faces.normals[chosen]
        # A bound needs no help, unless it is one only by the shape of its row.
        ahead = np.where(normals.sum(axis=0) > 0, box.upper - centre, centre - box.lower) / scale
        is_bound = (np.count_nonzero(normals, axis=1) == 1) & ~faces.is_equality[chosen]
        is_bound &= np.isclose(
            np.where(normals != 0, ahead, 0).sum(axis=1), faces.gaps[chosen], 0, 1e-14
        )
        rows = np.array(chosen, dtype=int)[~is_bound]
        pivots = _pivots(faces.normals[rows], normals[is_bound].any(axis=0))
        forward = np.eye(len(centre))
        forward[pivots] = -faces.normals[rows]
        backward = np.eye(len(centre))
        backward[pivots] = np.linalg.inv(forward)[pivots]
        lower, upper, self._kept = box.lower.copy(), box.upper.copy(), np.ones(len(centre), bool)
        lower[pivots], upper[pivots] = centre[pivots] - scale[pivots] * faces.gaps[rows], np.inf
        self._kept[pivots[faces.is_equality[rows]]] = False
        self._origin, self.centre = centre, centre[self._kept]
        self.jacobian = (backward * scale[:, np.newaxis] / scale)[:, self._kept]
        self.prober = _restricted(prober, Box(lower, upper), self._kept, scale)

    def points(self, places: Array) -> Array:
        return self._origin + (places - self.centre) @ self.jacobian.T

    def carry(
        self,
        asking: Search[Answer],
        evaluate: Callable[[Array], Search[list[float] | None]],
        progress: Progress,
    ) -> Search[Answer | None]:
        """Run part of a method in the chart. `evaluate` may return None to quit."""
        outside = progress.simplex

        def relayed(request: Request) -> Search[Evaluation]:
            progress.simplex = outside
            if (values := (yield from evaluate(self.points(request.points)))) is None:
                raise LookupError
            return Evaluation.of(values)

        try:
            return (yield from relay(asking, relayed))
        except LookupError:
            return None
        finally:
            progress.simplex = outside


def _pivots(normals: Array, is_taken: NDArray[np.bool_]) -> NDArray[np.intp]:
    spare = np.flatnonzero(~is_taken)
    if not len(normals):
        return spare[:0]
    return np.asarray(spare[qr(normals[:, spare], mode="r", pivoting=True)[1][: len(normals)]])


def _restricted(prober: Prober, box: Box, kept: NDArray[np.bool_], scale: Array) -> Prober:
    tolerance = prober.tolerance
    tolerance = tolerance._replace(size=tolerance.size[kept], floor=tolerance.floor[kept])
    steps = np.minimum(np.abs(prober.steps), scale)[kept]
    return Prober(box.select(kept), steps, tolerance, prober.idle_at_start)
