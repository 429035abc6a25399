"""From bounds and linear rows to the free variables, and a region with an interior among them.

Each equality, given or forced by inequalities, makes one variable depend on the others. The free
variables are thus some of the user's own, and keep their bounds, steps and tolerances.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr
from scipy.optimize import linprog

from metasimplex.core.arrays import Array, Mask
from metasimplex.problem.bounds import Box
from metasimplex.problem.forms import Rows
from metasimplex.problem.grid import Grid
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.projection import Conflict, shortest_move
from metasimplex.problem.scaling import variable_scales

# Guards against rounding.
FIXED_ULPS = 8  # bounds this close leave no room for a simplex
ALLOWANCE = 1e-12  # of the terms of a row, by which a projection may miss it
THINNEST = 1e-9  # in scales; a thinner region counts as flat
RESIDUE = 1e-14  # in scales; a smaller coordinate is what a projection leaves of 0
DEPENDENT = 1e-10  # a smaller singular value shows a redundant equality


@dataclass(frozen=True)
class Reduction:
    """The free variables, their region, and the map from them to all the variables."""

    start: Array  # feasible
    free: Mask
    region: Box  # of the free variables
    scale: Array
    slopes: Array | None = None  # of all variables by the free ones, if any depends on them
    grid: Grid | None = None  # of the free variables, if any has an increment

    @property
    def all_slopes(self) -> Array:
        """The slopes of all variables by the free ones, whether or not any depends on them."""
        return np.eye(len(self.free))[:, self.free] if self.slopes is None else self.slopes

    def expand(self, points: Array) -> Array:
        """Return the rows with the other variables put back; with none, the same array."""
        if points.shape[1] == len(self.start):
            return points
        full = np.tile(self.start, (len(points), 1))
        if self.slopes is not None:
            # Row by row, so that a point is rounded alike in every batch.
            full += ((points - self.start[self.free])[:, np.newaxis] @ self.slopes.T)[:, 0]
        full[:, self.free] = points
        return full


@dataclass(frozen=True)
class _Inequalities:
    """normals @ x <= limits: every finite side of a bound or of a row."""

    normals: Array
    limits: Array
    names: list[str]

    def around(self, point: Array, scale: Array) -> tuple[Array, Array, Array]:
        """Return unit normals, gaps and allowances, for moves from the point in these units."""
        normals = self.normals * scale
        lengths = np.linalg.norm(normals, axis=1)
        lengths[lengths == 0] = 1.0
        terms = np.abs(self.normals) @ np.abs(point) + np.abs(self.limits)
        gaps = self.limits - self.normals @ point
        return normals / lengths[:, np.newaxis], gaps / lengths, ALLOWANCE * terms / lengths


def reduce(start: Array, box: Box, rows: Rows, preferred: Mask | None = None) -> Reduction:
    """The `preferred` variables stay free if they can: those with increments, or on a log scale."""
    clipped = box.clip(start)
    is_loose = box.widths > FIXED_ULPS * np.spacing(np.abs(clipped))
    if not len(rows.names):
        return Reduction(clipped, is_loose, box.select(is_loose), np.abs(clipped))
    faces, preferred = (
        _faces(box, rows),
        np.zeros_like(is_loose) if preferred is None else preferred,
    )
    scale = variable_scales(clipped, box, rows)
    start = _without_residues(_nearest(faces, start, scale), scale, box)
    scale = variable_scales(start, box, rows)
    is_tight, inside = _always_tight(faces, start, scale)
    normals, gaps, _ = faces.around(start, scale)
    free, slopes = _eliminate(normals[is_tight], is_loose, preferred)
    if is_tight.any():  # the projection may be off an equality by its allowance
        settle = np.linalg.lstsq(normals[is_tight][:, ~free], gaps[is_tight], rcond=DEPENDENT)[0]
        start[~free] += scale[~free] * settle * is_loose[~free]
    slopes = slopes * scale[:, np.newaxis] / scale[free]
    region = _region(faces, ~is_tight, start, free, slopes, box, scale, inside)
    start[free] = region.clip(start[free]) if free.any() else start[free]
    start = _without_residues(start, scale, box)
    return Reduction(start, free, region, scale, slopes if slopes[~free].any() else None)


def _faces(box: Box, rows: Rows) -> _Inequalities:
    dim = len(box.lower)
    matrix = np.vstack([np.eye(dim), rows.matrix])
    limits = np.concatenate([box.upper, rows.upper, -box.lower, -rows.lower])
    names = [
        name
        for side in ("upper", "lower")
        for name in (*(f"the {side} bound of x[{axis}]" for axis in range(dim)), *rows.names)
    ]
    kept = np.flatnonzero(np.isfinite(limits))
    normals = matrix[kept % len(matrix)] * np.where(kept < len(matrix), 1.0, -1.0)[:, np.newaxis]
    return _Inequalities(normals, limits[kept], [names[row] for row in kept])


def _without_residues(point: Array, scale: Array, box: Box) -> Array:
    """Return the point with 0 for what is 0 but for rounding, or a first step would follow it."""
    return box.clip(np.where(np.abs(point) < RESIDUE * scale, 0.0, point))


def _nearest(faces: _Inequalities, start: Array, scale: Array) -> Array:
    """Return the nearest feasible point, or name the rows that leave none."""
    try:
        scaled = _feasible(faces, start, scale)
    except Conflict as conflict:
        names = list(dict.fromkeys(faces.names[row] for row in conflict.rows))
        listed = ", ".join(names[:20]) + ", ..." * (len(names) > 20)
        raise ValueError(
            f"no point satisfies all the constraints; these conflict: {listed}"
        ) from None
    try:  # the user's units may be too unequal for this to work
        return _projected(faces, _projected(faces, start, np.ones(len(start))), scale)
    except Conflict:
        return scaled


def _feasible(faces: _Inequalities, point: Array, scale: Array) -> Array:
    """A needle of a region looks empty from afar, so a linear program gets a second say."""
    try:
        return _projected(faces, point, scale)
    except Conflict:
        normals, gaps, _ = faces.around(point, scale)
        found = linprog(np.zeros(len(point)), normals, gaps, bounds=(None, None))
        if not found.success:
            raise
        return _projected(faces, point + scale * found.x, scale)


def _projected(faces: _Inequalities, point: Array, scale: Array) -> Array:
    for _ in range(3):
        point = point + scale * shortest_move(*faces.around(point, scale))
    return point


def _always_tight(faces: _Inequalities, point: Array, scale: Array) -> tuple[Mask, Array]:
    """Return the faces that no feasible point leaves, and a point that leaves all the others.

    Only faces at the given point can be tight. They form a cone, which has a point at distance 1
    from every face that can be left at all, so one linear program finds both.
    """
    normals, gaps, allowance = faces.around(point, scale)
    count, dim = normals.shape
    is_near = gaps <= np.maximum(allowance, THINNEST)
    near = np.flatnonzero(is_near)
    if not len(near):
        return is_near, point
    found = linprog(
        np.append(np.zeros(dim), -np.ones(len(near))),
        np.column_stack([normals[near], np.eye(len(near))]),
        np.zeros(len(near)),
        bounds=[(-1e6, 1e6)] * dim + [(0, 1)] * len(near),
    )
    if not found.success:
        raise ValueError(f"the linear constraints are too ill-conditioned: {found.message}")
    is_tight, way = np.zeros(count, dtype=bool), found.x[:dim]
    is_tight[near] = found.x[dim:] < 0.5
    approach = np.where(is_near, 0.0, normals @ way)
    room = np.min(gaps[approach > 0] / approach[approach > 0], initial=np.inf)
    return is_tight, point + scale * way * min(room / 2, 0.5 / max(np.abs(way).max(), 1.0))


def _eliminate(equalities: Array, is_loose: Mask, preferred: Mask) -> tuple[Mask, Array]:
    """Return which variables stay free, and how all of them follow those."""
    free, loose = is_loose.copy(), np.flatnonzero(is_loose)
    matrix, dependent = equalities[:, loose], np.arange(0)
    if matrix.size and (rank := int(np.linalg.matrix_rank(matrix, tol=DEPENDENT))):
        # A dependent variable would thin out the others' grid, or lose its log scale.
        order = qr(matrix * np.where(preferred[loose], 1e-12, 1.0), mode="r", pivoting=True)[1]
        dependent = loose[order[:rank]]
    free[dependent] = False
    slopes = np.eye(len(free))[:, free]
    if len(dependent) and free.any():
        solved = np.linalg.lstsq(equalities[:, dependent], -equalities[:, free], rcond=1e-14)[0]
        slopes[dependent] = np.where(np.abs(solved) > 1e-14, solved, 0.0)
    return free, slopes


def _region(
    faces: _Inequalities,
    is_open: Mask,
    start: Array,
    free: Mask,
    slopes: Array,
    box: Box,
    scale: Array,
    inside: Array,
) -> Box:
    rows = faces.normals[is_open] @ slopes
    rows[np.abs(rows) <= 1e-14 * (np.abs(faces.normals[is_open]) @ np.abs(slopes))] = 0.0
    limits = (faces.limits - faces.normals @ (start - slopes @ start[free]))[is_open]
    lower, upper, counts = box.lower[free], box.upper[free], np.count_nonzero(rows, axis=1)
    # A row of one variable is a bound in disguise.
    for row, limit in zip(rows[counts == 1], limits[counts == 1], strict=True):
        axis = int(np.argmax(np.abs(row)))
        if row[axis] > 0:
            upper[axis] = min(upper[axis], limit / row[axis])
        else:
            lower[axis] = max(lower[axis], limit / row[axis])
    if not (counts > 1).any():
        return Box(lower, upper)
    rows, limits = rows[counts > 1], limits[counts > 1]
    # A power of two scales a row without rounding it.
    sizes = np.exp2(np.round(np.log2(np.abs(rows * scale[free]).max(axis=1))))
    return Polytope(
        lower, upper, rows / sizes[:, np.newaxis], limits / sizes, scale[free], inside[free]
    )
