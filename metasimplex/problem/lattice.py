"""Points that keep to both the increments and the linear constraints."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from metasimplex.core.arrays import Array
from metasimplex.problem.bounds import Box
from metasimplex.problem.diophantine import whole_solutions
from metasimplex.problem.forms import Rows
from metasimplex.problem.grid import SLACK, Grid
from metasimplex.problem.polytope import Polytope, as_polytope
from metasimplex.problem.reduction import Reduction, reduce

MOST_NODES = 100_000  # guard on the time of branch and bound


def reduce_on_grid(start: Array, box: Box, rows: Rows, grid: Grid) -> Reduction:
    """Return the reduction with the grid of its free variables, and a start on that."""
    box = grid.tighten(box)
    reduced = reduce(grid.snap(start), box, rows, grid.is_discrete)
    free, own = reduced.free, _free_grid(reduced, grid)
    tight, each = own.tighten(reduced.region), Grid(own.increments)
    # The elimination leaves its rounding in the region, which must not shut out a grid point.
    lower, upper = box.select(free).clip(each.snap(np.array([tight.lower, tight.upper])))
    if (lower == upper).any():  # the grid has left some variables a single value
        box.lower[free], box.upper[free] = lower, upper
        return reduce_on_grid(start, box, rows, grid)
    region = replace(reduced.region, lower=lower, upper=upper)
    if isinstance(region, Polytope) and reduced.slopes is not None:
        is_whole = ~region.rows[:, ~own.is_discrete].any(axis=1)
        slack = SLACK * is_whole * (np.abs(region.rows) @ own.increments)
        region = replace(region, limits=region.limits + slack)
    near = own.snap(Box.clip(region, reduced.start[free]))
    point = near if region.contains(near) else nearest_on_grid(near, region, own)
    if point is None:
        raise ValueError("no point was found that keeps to both the increments and the constraints")
    start = box.clip(grid.snap(reduced.expand(point[np.newaxis])[0]))
    return replace(reduced, start=start, region=region, grid=own if own.increments.any() else None)


def _free_grid(reduced: Reduction, grid: Grid) -> Grid:
    """Return the values of the free variables at which the others are on their increments too."""
    own, increments = grid.is_discrete & reduced.free, grid.increments
    slopes = np.zeros((len(own), own.sum()))
    if reduced.slopes is not None:
        slopes = reduced.slopes[:, own[reduced.free]]
    is_set = grid.is_discrete & ~reduced.free
    follows, fixed = is_set & slopes.any(axis=1), is_set & ~slopes.any(axis=1)
    counts = reduced.start / np.where(grid.is_discrete, increments, 1.0)
    if not np.allclose(counts[fixed], np.round(counts[fixed]), rtol=SLACK, atol=SLACK):
        raise ValueError("the constraints fix a variable at a value between its increments")
    if not follows.any():
        return Grid(increments[reduced.free])
    slopes = slopes[follows] * increments[own] / increments[follows, np.newaxis]
    return Grid(increments[reduced.free], *whole_solutions(slopes, counts[own], counts[follows]))


def nearest_on_grid(point: Array, box: Box, grid: Grid) -> Array | None:
    """Return the region's grid point that is nearest to this grid point, if one is found.

    It is a mixed-integer program, over the counts of the moves and the distance in each variable.
    """
    region, dim = as_polytope(box, point), len(point)
    units = np.where(grid.is_discrete, grid.increments, region.scale)
    moves = np.vstack([grid.moves(), np.diag(units)[~grid.is_discrete]]).T
    normals, limits = region.faces
    lengths, changes = np.abs(normals * units).max(axis=1), moves / units[:, np.newaxis]
    matrix = np.block(
        [
            [normals @ moves / lengths[:, np.newaxis], np.zeros((len(limits), dim))],
            [changes, -np.eye(dim)],
            [-changes, -np.eye(dim)],
        ]
    )
    found = milp(
        np.repeat([0, 1], dim),
        integrality=np.arange(2 * dim) < grid.is_discrete.sum(),
        bounds=Bounds(-np.inf, np.inf),
        constraints=LinearConstraint(
            matrix, ub=np.append(region.face_gaps(point) / lengths, np.zeros(2 * dim))
        ),
        options={"node_limit": MOST_NODES},
    )
    return None if found.x is None else Box.clip(region, grid.snap(point + moves @ found.x[:dim]))
